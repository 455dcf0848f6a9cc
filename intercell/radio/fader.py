"""The fast fading that a scenario asks for, on top of any mean gains."""

from collections.abc import Callable
from functools import partial

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.errors import InputError
from intercell.radio import fading
from intercell.radio.channel import Drop, stream
from intercell.scenario import Scenario

MOST_SINUSOIDS = 200_000_000  # of one drop, at 8 bytes each

# Takes each user's cell, mean gains [user, cell] and the number of a drop, and returns that drop.
Fader = Callable[[Indices, Floats, int], Drop]


def fader(scenario: Scenario, name: str, links: int | None = None) -> Fader:
    """`links` counts the pairs of a user and a cell, where `[network]` does not give them."""
    radio, channel, subcarriers = scenario.radio, scenario.channel, scenario.radio.subcarriers
    rng = partial(stream, scenario.seed, purpose="fading")
    if name == "none":
        return lambda cell, mean, _: Drop(cell, fading.NoFading(mean, subcarriers).gains)
    if name == "iid":
        return lambda cell, mean, drop: Drop(
            cell, fading.IndependentFading(mean, subcarriers, rng(drop)).gains
        )
    delay_s, power = fading.delay_profile(name, channel.delay_spread_ns)
    links = links or scenario.network.user_count * scenario.network.cell_count
    sinusoids = fading.sinusoids_per_tap(power)
    most_links = MOST_SINUSOIDS // (sinusoids * len(power))
    if links > most_links:
        raise InputError(
            f"channel.fading: '{name}' takes at most {most_links:,} pairs of a user and a cell, "
            f"not {links:,}; use fewer users or cells, or 'iid'"
        )
    frequency_hz = radio.subcarrier_bandwidth_hz * np.arange(subcarriers, dtype=np.float64)
    response = fading.tap_response(delay_s, power, frequency_hz)
    doppler = fading.doppler_hz(channel.speed_kmh, radio.carrier_ghz) * scenario.slot_ms / 1000

    def faded(serving: Indices, mean_gain: Floats, drop: int) -> Drop:
        taps = fading.TapFading(mean_gain, response, sinusoids, doppler, rng(drop))
        return Drop(serving, taps.gains, taps=taps)

    return faded


def fading_bytes(scenario: Scenario, links: int | None = None) -> int:
    """Return the memory of one drop's sinusoids."""
    network, channel = scenario.network, scenario.channel
    if channel.fading in ("none", "iid") or (network.layout == "symmetric" and not links):
        return 0
    _, power = fading.delay_profile(channel.fading, channel.delay_spread_ns)
    sinusoids = fading.sinusoids_per_tap(power) * len(power)
    return 8 * sinusoids * (links or network.user_count * network.cell_count)
