"""Channel reports: what a station is told of its users' gains and interference."""

from collections import deque
from collections.abc import Callable

import numpy as np

from channel_server.batch import Batch
from intercell.arrays import Floats, Indices
from intercell.scenario.link import Csi


class Reports:
    """The newest report of each user: measured once a period, late, by subband and in steps.

    A report is worked out only when a station needs it, so an idle user costs nothing.
    """

    def __init__(self, csi: Csi, first_scored: int, batch: Batch) -> None:
        self._csi, self._first, self._batch = csi, first_scored, batch
        self._powers_w: deque[Floats] = deque(maxlen=csi.oldest_slots + 1)  # of the last slots
        self._true, self._gain, self._interference = (_Kept(len(batch.users)) for _ in range(3))

    def hear(self, power_w: Floats) -> None:
        """Take the watts [drop, cell, subcarrier] of the slot that has just ended."""
        self._powers_w.append(power_w)

    def latest(self, slot: int, users: Indices) -> tuple[Floats, Floats | None]:
        """Return their gains, and their interference [user, subcarrier] if any has been heard."""
        measured, heard = self._csi.measured_in(slot, self._first)
        batch, interference_w = self._batch, None

        def interference_of(heard: int, users: Indices) -> Floats:
            power_w = self._powers_w[heard - slot][batch.drop[users]]
            power_w[np.arange(len(users)), batch.cell[users]] = 0.0
            gain = self._true.of(heard, users, batch.gains)
            return self._coarse(np.einsum("kcn,kcn->kn", gain, power_w))

        def gain_of(measured: int, users: Indices) -> Floats:
            return self._coarse(self._true.of(measured, users, batch.gains))

        if slot - heard <= len(self._powers_w):
            interference_w = self._interference.of(heard, users, interference_of)
        return self._gain.of(measured, users, gain_of), interference_w

    def _coarse(self, values: Floats) -> Floats:
        """Return the mean of each subband, to the nearest step in dB. Zero stays zero."""
        subcarriers, subband, step = values.shape[-1], self._csi.subband, self._csi.step_db / 10
        if subband > 1:
            sums = values[..., ::subband].copy()
            for place in range(1, subband):  # several times quicker than a sum over short runs
                part = values[..., place::subband]
                sums[..., : part.shape[-1]] += part
            values = sums / np.minimum(subcarriers - np.arange(0, subcarriers, subband), subband)
        if step > 1e-12:
            steps = np.rint(np.log10(np.maximum(values, 1e-300)) / step)
            values = 10 ** (steps * step) * (values > 0)
        return values.take(np.arange(subcarriers) // subband, -1) if subband > 1 else values


class _Kept:
    """Some users' values of one slot, so that those who are asked for again cost nothing."""

    def __init__(self, users: int) -> None:
        self._slot: int | None = None
        self._users, self._values = np.empty(0, np.int64), np.empty(0)
        self._row = np.full(users, -1)

    def of(self, slot: int, users: Indices, work_out: Callable[[int, Indices], Floats]) -> Floats:
        if slot == self._slot and users is self._users:
            return self._values
        if slot != self._slot or not len(self._users):
            values = work_out(slot, users)
        else:
            self._row[self._users] = np.arange(len(self._users))
            row = self._row[users]
            self._row[self._users] = -1
            values = self._values.take(row, 0)
            if (new := row < 0).any():
                values[new] = work_out(slot, users[new])
        self._slot, self._users, self._values = slot, users, values
        return values
