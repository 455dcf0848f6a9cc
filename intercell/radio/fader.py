"""The fast fading that a scenario asks for, on top of any mean gains."""

from collections.abc import Callable
from functools import partial

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.errors import InputError
from intercell.radio import fading
from intercell.radio.channel import Drop, budgets_w, stream
from intercell.radio.combining import Combiner
from intercell.radio.phones import Phones
from intercell.scenario import Scenario

MOST_SINUSOIDS = 200_000_000  # of one drop, at 8 bytes each

# Takes each user's cell, mean gains [user, cell] and the number of a drop, and returns that drop.
Fader = Callable[[Indices, Floats, int], Drop]


def fader(scenario: Scenario, name: str, links: int | None = None) -> Fader:
    """`links` counts the pairs of a user and a cell, where `[network]` does not give them."""
    receiver, subcarriers = scenario.receiver, scenario.radio.subcarriers
    fading_of = _one_antenna(scenario, name, links)

    def faded(serving: Indices, mean_gain: Floats, drop: int) -> Drop:
        rng = partial(stream, scenario.seed, drop)
        first = fading_of(mean_gain, rng("fading"))
        if not receiver.combines:
            taps = first if isinstance(first, fading.TapFading) else None
            return Drop(serving, first.gains, taps=taps)
        others = [fading_of(mean_gain, rng(f"fading {n}")) for n in range(1, receiver.antennas)]
        power_w = np.array(budgets_w(scenario, mean_gain.shape[1])) / subcarriers
        combiner = Combiner(receiver, scenario.radio.noise_w, tuple(power_w.tolist()))
        key = rng("covariance").integers(2**64, size=len(serving), dtype=np.uint64)
        phones = Phones([[own] for own in (first, *others)], combiner, serving, key, subcarriers)
        return Drop(serving, phones.gains, phones=phones)

    return faded


def _one_antenna(
    scenario: Scenario, name: str, links: int | None
) -> Callable[[Floats, np.random.Generator], fading.Fading]:
    radio, channel, subcarriers = scenario.radio, scenario.channel, scenario.radio.subcarriers
    if name in ("none", "iid"):
        kind = fading.NoFading if name == "none" else fading.IndependentFading
        return lambda mean_gain, rng: kind(mean_gain, subcarriers, rng)
    delay_s, power = fading.delay_profile(name, channel.delay_spread_ns)
    links = links or scenario.network.user_count * scenario.network.cell_count
    sinusoids = fading.sinusoids_per_tap(power)
    most_links = MOST_SINUSOIDS // (sinusoids * len(power) * scenario.receiver.antennas)
    if links > most_links:
        fewer = "users, cells or antennas" if scenario.receiver.combines else "users or cells"
        raise InputError(
            f"channel.fading: '{name}' takes at most {most_links:,} pairs of a user and a cell, "
            f"not {links:,}; use fewer {fewer}, or 'iid'"
        )
    frequency_hz = radio.subcarrier_bandwidth_hz * np.arange(subcarriers, dtype=np.float64)
    response = fading.tap_response(delay_s, power, frequency_hz)
    doppler = fading.doppler_hz(channel.speed_kmh, radio.carrier_ghz) * scenario.slot_ms / 1000
    return lambda mean_gain, rng: fading.TapFading(mean_gain, response, sinusoids, doppler, rng)


def fading_bytes(scenario: Scenario, links: int | None = None) -> int:
    """Return the memory of one drop's sinusoids."""
    network, channel = scenario.network, scenario.channel
    if channel.fading in ("none", "iid") or (network.layout == "symmetric" and not links):
        return 0
    _, power = fading.delay_profile(channel.fading, channel.delay_spread_ns)
    sinusoids = fading.sinusoids_per_tap(power) * len(power) * scenario.receiver.antennas
    return 8 * sinusoids * (links or network.user_count * network.cell_count)
