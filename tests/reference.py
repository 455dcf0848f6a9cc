"""The model's formulas, written out plainly and apart from the source, to check it against."""

import numpy as np

import intercell
import testbed
from channel_server.batch import Batch
from intercell.radio.channel import Drop
from intercell.radio.source import open_channel


def run(changes=None, engine="inline", **options):
    """Run the default scenario with dotted changes, on 2 drops of 5 slots unless they say more."""
    scenario = intercell.load_scenario(None, {"drops": 2, "slots": 5, **(changes or {})})
    return testbed.run(scenario, engine=engine, **options)


def slots_of(results):
    """Yield the gains [user, cell, subcarrier] and serving cells of each scored slot, in order."""
    scenario = results.scenario
    channel = open_channel(scenario)
    for number in range(scenario.drops):
        drop = channel.drop(number)
        for gain in drop.gains(0, scenario.slots):
            yield gain, drop.serving


def interference(gain, user, power):
    """Return the watts [cell, subcarrier] that each chosen user gets from all other cells."""
    cells, subcarriers = user.shape
    received = np.zeros(user.shape)
    for cell, n, other in np.ndindex(cells, subcarriers, cells):
        if other != cell and user[cell, n] >= 0:
            received[cell, n] += gain[user[cell, n], other, n] * power[other, n]
    return received


def rates(gain, user, power, noise, limit=None, gap=1.0):
    """Return bit/s/Hz [cell, subcarrier]: achieved, or guaranteed if a limit is given."""
    disturbance = noise + (interference(gain, user, power) if limit is None else limit)
    own = gain[user, np.arange(len(user))[:, None], np.arange(user.shape[1])] * (user >= 0)
    return np.log2(1 + own * power / (gap * disturbance))


def random_network(rng, users, subcarriers):
    """Return gains near 1e-12 and serving cells, in shuffled order, for `users` per cell."""
    serving = rng.permutation(np.repeat(np.arange(len(users)), users))
    mean = np.where(serving[:, None] == np.arange(len(users)), 1e-12, 3e-13)
    mean = mean * 10 ** rng.normal(0, 0.5, mean.shape)
    return mean[:, :, None] * rng.exponential(size=(*mean.shape, subcarriers)), serving


RADIO = {"power_w": 10.0, "noise_w": 1e-14, "limit_w": 1e-13}


def plain_batch(cells, users_per_cell=1):
    """Return one drop whose users have no gains, for parts of the server that need none."""
    return Batch([Drop(np.arange(cells).repeat(users_per_cell), None)], cells, 1)


SEEDED = [lambda _: np.random.default_rng(0)]  # the streams of such a batch
