"""Whether the queues of a drop grow because their cells cannot keep up, or only fill."""

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.scenario.link import Traffic

_LEAST_FILES = 3  # by which a cell must fall behind; one slow user's file says nothing


class Growth:
    """What each cell delivered in the scored slots, against what it is offered.

    A queue that starts too empty grows for a while at any load. An overloaded cell is one that
    delivers less than it is offered even in the slots in which it has more to send than fits.
    """

    def __init__(self, traffic: Traffic, slot_s: float, serving: Indices, cells: int) -> None:
        self._serving, self._cells, self._file_bits = serving, cells, 8 * traffic.file_bytes
        share = np.bincount(serving, minlength=cells) * cells / len(serving)
        self._offered_bits = share * traffic.offered_mbps * 1e6 * slot_s  # [cell], in a slot
        self._behind_bits, self._delivered_bits, self._full_slots = np.zeros((3, cells))
        self._reached = np.zeros(len(serving), bool)

    def add(self, arrived_bits: Indices, delivered_bits: Indices, left_waiting: Flags) -> None:
        """Take in one slot. All are [user]; `left_waiting` had more to receive than was sent."""
        self._behind_bits += self._by_cell(arrived_bits - delivered_bits)
        self._delivered_bits += self._by_cell(delivered_bits)
        # A user out of reach waits at any load.
        self._reached |= delivered_bits > 0
        self._full_slots += self._by_cell(left_waiting & self._reached) > 0

    @property
    def overload_bits(self) -> int:
        """The bits by which the overloaded cells have fallen behind."""
        too_slow = self._delivered_bits < self._offered_bits * self._full_slots
        behind = self._behind_bits >= _LEAST_FILES * self._file_bits
        return int(self._behind_bits[too_slow & behind].sum())

    def _by_cell(self, values: Indices | Flags) -> Floats:
        return np.bincount(self._serving, values, self._cells).astype(np.float64)
