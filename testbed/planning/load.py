"""How hard a scenario's traffic loads its cells.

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
