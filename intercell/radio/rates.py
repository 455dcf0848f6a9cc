"""From what was transmitted to what users receive: interference, SINR and rates."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from intercell.arrays import Floats, Indices

# Bits per symbol of CQI 0 (out of range) to 15: TS 36.213, the 4-bit CQI table.
CQI_EFFICIENCY = np.array([
    0.0, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766,
    1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
])  # fmt: skip


def shannon(sinr: Floats) -> Floats:
    """Return log2(1 + SINR) in bit/s/Hz."""
    efficiency: Floats = np.log1p(sinr) / np.log(2)
    return efficiency


def attenuated_shannon(sinr: Floats) -> Floats:
    """Return 0 below −10 dB, else min(0.6·log2(1 + SINR), 4.4) bit/s/Hz (TR 36.942, downlink)."""
    return np.where(sinr < 0.1, 0.0, np.minimum(0.6 * shannon(sinr), 4.4))


def lte_cqi(sinr: Floats) -> Floats:
    """Return the highest CQI efficiency within log2(1 + SINR), in bit/s/Hz.

    The standard gives no SINR thresholds; this choice is the one that ns-3 makes.
    """
    return CQI_EFFICIENCY[CQI_EFFICIENCY.searchsorted(shannon(sinr), "right") - 1]


# Each takes the SINR already divided by the SNR gap.
RATE_MODELS: dict[str, Callable[[Floats], Floats]] = {
    "shannon": shannon,
    "attenuated-shannon": attenuated_shannon,
    "lte-cqi": lte_cqi,
}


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
