"""Whether the queues of a drop grow because their cells cannot keep up, or only fill."""

import numpy as np

from channel_server.batch import Batch
from intercell.arrays import Flags, Indices
from intercell.scenario.link import Traffic
from intercell.schemes.rows import Rows

_LEAST_FILES = 3  # by which a cell must fall behind; one slow user's file says nothing


class Growth:
    """What each cell delivered in the scored slots, against what it is offered.

    A queue that starts too empty grows for a while at any load. An overloaded cell is one that
    delivers less than it is offered even in the slots in which it has more to send than fits.
    """

    def __init__(self, traffic: Traffic, slot_s: float, batch: Batch) -> None:
        self._cells = batch.cells
        self._file_bits = 8 * traffic.file_bytes
        stations = batch.users.count
        users = np.bincount(batch.users.station[batch.of_drop.ravel()], minlength=len(stations))
        share = users * batch.cells / batch.of_drop.shape[1]
        self._offered_bits = share * traffic.offered_mbps * 1e6 * slot_s  # [station], in a slot
        self._files, self._delivered_bits, self._full_slots = np.zeros((3, len(stations)))
        self._reached = np.zeros(len(batch.users), bool)

    def add(self, arrivals: Indices, rows: Rows, bits: Indices, left_waiting: Flags) -> None:
        """Take in one slot: the station of each file that arrived, and the rows' delivered bits.

        `left_waiting` [row] had more to receive than was sent.
        """
        np.add.at(self._files, arrivals, 1)
        self._delivered_bits[rows.station] += np.bincount(rows.owner, bits)
        # A user out of reach waits at any load.
        self._reached[rows.user] |= bits > 0
        waiting = left_waiting & self._reached[rows.user]
        self._full_slots[rows.station] += np.bincount(rows.owner, waiting) > 0

    @property
    def overload_bits(self) -> Indices:
        """[drop]: the bits by which its overloaded cells have fallen behind."""
        behind_bits = self._files * self._file_bits - self._delivered_bits
        too_slow = self._delivered_bits < self._offered_bits * self._full_slots
        behind_bits *= too_slow & (behind_bits >= _LEAST_FILES * self._file_bits)
        return behind_bits.reshape(-1, self._cells).sum(1).astype(np.int64)  # type: ignore[no-any-return]
