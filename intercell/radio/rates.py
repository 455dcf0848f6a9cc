"""From what was transmitted to what users receive: signal and interference."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intercell.arrays import Floats, Indices


class Reception(NamedTuple):
    """Watts at each chosen user, [slot, cell, subcarrier]; zero where there is no user."""

    signal_w: Floats
    interference_w: Floats  # from all other cells
    coordinated_w: Floats  # from the cell's neighbors alone


class Air:
    """Sums what reaches the chosen users, given who coordinates with whom."""

    def __init__(self, neighbors: Sequence[Sequence[int]]) -> None:
        own = np.eye(len(neighbors))
        near = np.zeros_like(own)
        for cell, others in enumerate(neighbors):
            near[cell, list(others)] = 1.0
        # Masks, not differences of sums: weak interference must survive beside a strong signal.
        self._masks = np.stack((own, 1 - own, near), axis=-1)  # [cell, from cell, part]

    def receive(self, gain: Floats, user: Indices, power_w: Floats) -> Reception:
        """gain: [slot, user, cell, subcarrier]. user and power_w: [slot, cell, subcarrier]."""
        slot, subcarrier = np.arange(len(user))[:, None, None], np.arange(user.shape[2])
        arriving = gain[slot, user, :, subcarrier]  # [slot, cell, subcarrier, from cell]
        arriving *= power_w.swapaxes(1, 2)[:, None]
        parts = (arriving @ self._masks) * (user >= 0)[..., None]
        return Reception(parts[..., 0], parts[..., 1], parts[..., 2])


def interference_at_users(gain: Floats, serving: Indices, power_w: Floats) -> Floats:
    """Return the watts [user, subcarrier] from other cells. gain: [user, cell, subcarrier]."""
    foreign = serving[:, None] != np.arange(len(power_w))
    received: Floats = np.einsum("kcn,cn,kc->kn", gain, power_w, foreign.astype(np.float64))
    return received
