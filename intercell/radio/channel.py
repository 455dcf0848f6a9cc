"""What the channel server needs from a channel, be it drawn from a model or read from a trace."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.errors import InputError
from intercell.radio.fading import TapFading
from intercell.radio.phones import Phones
from intercell.scenario import Scenario
from intercell.units import from_dbm

_BLOCK_GAINS = 2**19


@dataclass(frozen=True)
class Drop:
    """One placement of users, with its fading.

    `gains(first, count)` returns linear power gains [slot, user, cell, subcarrier] as C-ordered
    float64, for `count` slots from slot `first`. A slot's gains are the same to the last bit in
    whichever range they are asked for. Negative slots are warm-up; a trace repeats its first.
    Never write to the result: without fast fading it is a read-only broadcast view, not C-ordered.
    """

    serving: Indices  # [user]: the cell of each user
    gains: Callable[[int, int], Floats]
    user_xy_m: Floats | None = None  # [user, 2]
    user_labels: tuple[str, ...] | None = None
    taps: TapFading | None = None  # if it fades so, it can give single links
    phones: Phones | None = None  # with several antennas; `gains` are then those that they report

    def blocks(self, first: int, end: int) -> Iterator[Floats]:
        """Yield the gains of the slots from `first` up to `end`, a few megabytes at a time."""
        count = 1
        while first < end:
            block = self.gains(first, min(count, end - first))
            first = first + len(block)
            count = max(1, _BLOCK_GAINS // block[0].size)
            yield block


@dataclass(frozen=True)
class Channel:
    """The cells of a run, and the source of its drops. Negative drops are the pilot drops."""

    cells: int
    subcarriers: int
    neighbors: tuple[tuple[int, ...], ...]  # per cell, ascending; the graph is symmetric
    bands: tuple[int, ...]  # per cell, its part of a static reuse plan: 0, 1, ...
    drop: Callable[[int], Drop]
    trace_slots: int | None = None  # None for a drawn channel, which has no end
    cell_xy_m: Floats | None = None  # [cell, 2]
    boresight_deg: Floats | None = None  # [cell], counterclockwise from the x axis
    cell_labels: tuple[str, ...] | None = None
    budgets_w: tuple[float, ...] = ()  # per cell; `open_channel` fills it in
    kinds: tuple[str, ...] | None = None
    sites: tuple[int, ...] = ()  # per cell; left out, each has a site of its own

    def share_a_site(self, cell: int, other: int) -> bool:
        return bool(self.sites) and self.sites[cell] == self.sites[other]


def budgets_w(scenario: Scenario, cells: int) -> tuple[float, ...]:
    """Return each cell's power budget. Only a trace can have other `cells` than `[network]`."""
    power_dbm = scenario.network.per_cell("power_dbm", scenario.radio.power_dbm)
    if len(power_dbm) != cells:
        if {*power_dbm} != {scenario.radio.power_dbm}:
            raise InputError(
                f"network: gives the powers of {len(power_dbm)} cells, and the trace has {cells}"
            )
        power_dbm = power_dbm[:1] * cells
    return tuple(map(from_dbm, power_dbm))


def stream(seed: int, drop: int, purpose: str) -> np.random.Generator:
    """Return the generator for one purpose in one drop. Negative drops are the pilot drops."""
    key = (int(drop < 0), abs(drop), zlib.crc32(purpose.encode()))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def users_per_cell(serving: Indices, cells: int) -> tuple[int, ...]:
    """Return each cell's count of users, with one that stands in where it has none."""
    return tuple(np.bincount(serving, minlength=cells).clip(1).tolist())
