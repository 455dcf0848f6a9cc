"""Channel reports: what a station is told of its users' gains and interference."""

from collections import deque
from collections.abc import Callable

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.scenario.link import Csi


class Reports:
    """The newest report of each user: measured once a period, late, by subband and in steps.

    A report is worked out only when a station needs it, so an idle user costs nothing.
    """

    def __init__(
        self, csi: Csi, first_scored: int, serving: Indices, gain: Callable[[int, Indices], Floats]
    ) -> None:
        """`gain` returns the true gains [user, cell, subcarrier] of some users in a slot."""
        self._csi, self._first, self._serving, self._gain = csi, first_scored, serving, gain
        self._powers_w: deque[Floats] = deque(maxlen=csi.oldest_slots + 1)  # of the last slots
        self._key: tuple[int, bytes] | None = None
        self._report: tuple[Floats, Floats | None] = np.empty(0), None

    def hear(self, power_w: Floats) -> None:
        """Take the watts [cell, subcarrier] of the slot that has just ended."""
        self._powers_w.append(power_w)

    def latest(self, slot: int, users: Indices) -> tuple[Floats, Floats | None]:
        """Return their gains, and their interference [user, subcarrier] if any has been heard."""
        measured, heard = self._csi.measured_in(slot, self._first)
        if self._key != (key := (measured, users.tobytes())):
            interference_w = None
            if slot - heard <= len(self._powers_w):
                power_w = self._powers_w[heard - slot]
                foreign = self._serving[users, None] != np.arange(len(power_w))
                received_w = np.einsum(
                    "kcn,cn,kc->kn", self._gain(heard, users), power_w, 1.0 * foreign
                )
                interference_w = self._coarse(received_w)
            self._key, self._report = (
                key,
                (self._coarse(self._gain(measured, users)), interference_w),
            )
        return self._report

    def _coarse(self, values: Floats) -> Floats:
        """Return the mean of each subband, to the nearest step in dB. Zero stays zero."""
        subcarriers, subband, step = values.shape[-1], self._csi.subband, self._csi.step_db / 10
        if subband > 1:
            starts = np.arange(0, subcarriers, subband)
            values = np.add.reduceat(values, starts, -1) / np.diff(starts, append=subcarriers)
        if step > 1e-12:
            steps = np.rint(np.log10(np.maximum(values, 1e-300)) / step)
            values = 10 ** (steps * step) * (values > 0)
        return values.take(np.arange(subcarriers) // subband, -1) if subband > 1 else values
