"""Channel reports: what a station is told of its users' gains and interference."""

from collections import deque
from collections.abc import Callable

import numpy as np

from channel_server.batch import Batch
from intercell.arrays import Floats, Indices
from intercell.radio.combining import own_vector
from intercell.scenario.link import Csi

_ROUNDING = 1e-12  # a smaller share of the noise is no interference


class ChannelReports:
    """The newest report of each user: measured once a period, late, by subband and in steps.

    A report is worked out only when a station needs it, so an idle user costs nothing.
    """

    def __init__(self, csi: Csi, first_scored: int, batch: Batch) -> None:
        self._csi, self._first, self._batch = csi, first_scored, batch
        self._powers_w: deque[Floats] = deque(maxlen=csi.oldest_slots + 1)  # of the last slots
        users = len(batch.users)
        self._vectors, self._true, self._gain, self._interference = (_Kept(users) for _ in range(4))

    def hear(self, power_w: Floats) -> None:
        """Take the watts [drop, cell, subcarrier] of the slot that has just ended."""
        self._powers_w.append(power_w)

    def latest(self, slot: int, users: Indices) -> tuple[Floats, Floats | None]:
        """Return their gains, and their interference [user, subcarrier] if any has been heard."""
        measured, heard = self._csi.measured_in(slot, self._first)
        batch, interference_w = self._batch, None

        def interference_of(heard: int, users: Indices) -> Floats:
            power_w = self._powers_w[heard - slot][batch.drop[users]]
            return self._coarse(self._interference_w(heard, users, power_w))

        def gain_of(measured: int, users: Indices) -> Floats:
            return self._coarse(self._true.of(measured, users, self._true_gains))

        if slot - heard <= len(self._powers_w):
            interference_w = self._interference.of(heard, users, interference_of)
        return self._gain.of(measured, users, gain_of), interference_w

    def _true_gains(self, slot: int, users: Indices) -> Floats:
        batch = self._batch
        if batch.combiner is None:
            return batch.gains(slot, users)
        return batch.combiner.gains(self._vectors.of(slot, users, batch.vectors), batch.cell[users])

    def _interference_w(self, slot: int, users: Indices, power_w: Floats) -> Floats:
        """Return the watts [user, subcarrier] that arrive of power_w [user, cell, subcarrier].

        With several antennas, they are those that turn the reported gain into the SINR that the
        real combiner has, or zero if it does better than even that.
        """
        batch = self._batch
        own = (np.arange(len(users)), self._batch.cell[users])
        gain = self._true.of(slot, users, self._true_gains)
        if batch.combiner is None:
            power_w[own] = 0.0
            arriving_w: Floats = np.einsum("kcn,kcn->kn", gain, power_w)
            return arriving_w
        vectors = self._vectors.of(slot, users, batch.vectors)
        cell = batch.cell[users]
        covariance = batch.combiner.covariance(vectors, cell, power_w)
        sinr_per_w = batch.combiner.sinr_per_w(own_vector(vectors, cell), covariance)
        sinr_per_w *= batch.kept_share(slot, users)
        total_w = gain[own] / np.where(sinr_per_w > 0, sinr_per_w, 1.0)
        arriving_w = total_w - batch.combiner.noise_w
        return np.where(arriving_w > _ROUNDING * total_w, arriving_w, 0.0)

    def _coarse(self, values: Floats) -> Floats:
        """Return the mean of each subband, to the nearest step in dB. Zero stays zero."""
        subcarriers = values.shape[-1]
        subband = self._csi.subband
        step = self._csi.step_db / 10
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
