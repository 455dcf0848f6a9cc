"""How hard a scenario's traffic loads its cells, and how long a drop must therefore be.

This is a queueing estimate from the gains of pilot drops. It sets lengths, and never a result.
"""

import math
from typing import NamedTuple

import numpy as np

from intercell.radio.channel import Channel, Drop
from intercell.scenario import Scenario, limits
from intercell.solvers.rate_models import RATE_MODELS

_PILOT_DROPS = 4
_SAMPLES, _MOST_SLOTS, _SLOTS_APART = 100, 16, 50  # of each link's fading
_ITERATIONS = 8
_HIGHEST_LOAD = 0.9  # beyond it the settling time has no useful bound
# Of the rate of each subcarrier's best user with no interference. Uneven powers can add to that.
_HOPELESS_LOAD = 2.0
_TAIL_FILE_TIMES = 10  # the tail ends sooner once the last scored file has


class Load(NamedTuple):
    """A cell's queue under `reuse-1`."""

    share: float  # ρ: the share of the time that its files need
    file_s: float  # S: a file's time when it has the cell alone, weighted by that time
    least_share: float  # ρ if there were no interference, and each subcarrier had its best user


def estimate_load(scenario: Scenario, channel: Channel) -> Load:
    """Return the median over the users of each figure of their cells."""
    pilots = (_users_cells(scenario, channel, channel.drop(-1 - n)) for n in range(_PILOT_DROPS))
    loads = [load for pilot in pilots for load in pilot]
    return Load(*np.median(loads, axis=0).tolist()) if loads else Load(0.0, 0.0, 0.0)


def _users_cells(scenario: Scenario, channel: Channel, drop: Drop) -> list[Load]:
    """Return for each user who can be reached the load of its cell.

    A cell interferes for the share of the time that it is busy, so the loads are a fixed point.
    """
    radio, traffic, serving = scenario.radio, scenario.traffic, drop.serving
    count = min(math.ceil(_SAMPLES / channel.subcarriers), _MOST_SLOTS)
    slots = [n * _SLOTS_APART % (channel.trace_slots or limits.SLOTS) for n in range(count)]
    gain = np.concatenate([drop.gains(slot, 1)[0] for slot in slots], axis=2)
    equal_w = np.array(channel.budgets_w) / channel.subcarriers
    signal_w = gain[np.arange(len(serving)), serving] * equal_w[serving, None]
    foreign = serving[:, None] != np.arange(channel.cells)
    band_hz = channel.subcarriers * radio.subcarrier_bandwidth_hz * (1 - scenario.link.overhead)
    band_hz *= 1 - scenario.link.target_bler * scenario.link.olla
    files_per_s = traffic.files_per_s * channel.cells / len(serving)  # of each user
    rates, share = RATE_MODELS[radio.rate_model], np.zeros(channel.cells)
    for _ in range(_ITERATIONS):
        others_w = np.einsum("kcn,kc->kn", gain, foreign * equal_w * np.minimum(share, 1.0))
        sinr = signal_w / (radio.gap * (radio.noise_w + others_w))
        rate_bps = band_hz * rates.efficiency(sinr).mean(1)
        # A file that would take longer is dropped, and a user out of reach takes no time.
        least_bps = 8 * traffic.file_bytes / traffic.drop_after_s
        file_s = 8 * traffic.file_bytes / np.maximum(rate_bps, least_bps) * (rate_bps > 0)
        share[:] = files_per_s * np.bincount(serving, file_s, channel.cells)
    squares = files_per_s * np.bincount(serving, file_s**2, channel.cells)
    best_w = np.zeros((channel.cells, gain.shape[2]))
    np.maximum.at(best_w, serving, signal_w)
    most_bps = band_hz * rates.efficiency(best_w / (radio.gap * radio.noise_w)).mean(1)
    offered_bps = 8 * traffic.file_bytes * files_per_s * np.bincount(serving, None, channel.cells)
    return [
        Load(share[cell], squares[cell] / share[cell], offered_bps[cell] / most_bps[cell])
        for cell in serving[file_s > 0]
    ]


def fitted_to_load(scenario: Scenario, load: Load) -> Scenario:
    """Return the scenario with the lengths that it leaves out raised to what the load needs.

    An M/G/1 queue has the time scale T = ρ·S/(1 − ρ)². As reflected Brownian motion from zero, its
    mean backlog comes within 6 % of the steady one in 2T. A file takes S/(1 − ρ) on average.
    """
    traffic, link, slot_s = scenario.traffic, scenario.link, scenario.slot_ms / 1000
    # What no scheme could carry has no steady state that would be worth the wait.
    share = 0.0 if load.least_share > _HOPELESS_LOAD else min(load.share, _HIGHEST_LOAD)
    settling_s = share * load.file_s / (1 - share) ** 2
    waits_s = (1 + link.ack_delay_slots * link.olla) * slot_s
    tail_s = _TAIL_FILE_TIMES * (load.file_s / (1 - share) + waits_s)

    def slots(seconds: float, most: int) -> int:
        # No file stays longer than `drop_after_s`, so a queue remembers little from before that.
        return min(100 * math.ceil(min(seconds, traffic.drop_after_s) / slot_s / 100), most)

    return scenario.with_lengths(
        warm_up_slots=max(slots(2 * settling_s, limits.WARM_UP_SLOTS), scenario.warm_up_slots),
        slots=max(slots(4 * settling_s, limits.DEFAULT_SLOTS), scenario.slots),
        tail_s=round(slots(tail_s, limits.DEFAULT_SLOTS) * slot_s, 9),
    )
