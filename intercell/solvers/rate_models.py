"""Rate models: what a subcarrier carries at an SINR that is already divided by the SNR gap."""

import math
from collections.abc import Callable
from dataclasses import dataclass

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

    The standard gives no SINR thresholds. With a gap of 7.43 dB, this is ns-3's Shannon rule.
    """
    return CQI_EFFICIENCY[CQI_EFFICIENCY.searchsorted(shannon(sinr), "right") - 1]


@dataclass(frozen=True)
class RateModel:
    """The rule that scores a transmission, and by which schemes choose their users."""

    efficiency: Callable[[Floats], Floats]  # bit/s/Hz
    floor: float = 0.0  # the least SINR that carries anything

    def nats(self, sinr: Floats) -> Floats:
        """Return the efficiency in the solvers' unit."""
        return np.log1p(sinr) if self is SHANNON else self.efficiency(sinr) * math.log(2)

    def best_user(self, sinr: Floats, weight: Floats | None) -> Indices:
        """Return per subcarrier the user of greatest weighted rate, or of best SINR if all have 0.

        sinr: [..., user, subcarrier]. weight: [..., user].
        """
        user: Indices = sinr.argmax(-2)
        if weight is None:
            return user
        merit = weight[..., None] * self.nats(sinr)
        return np.where(merit.any(-2), merit.argmax(-2), user)


SHANNON = RateModel(shannon)
RATE_MODELS = {
    "shannon": SHANNON,
    "attenuated-shannon": RateModel(attenuated_shannon, 0.1),
    "lte-cqi": RateModel(lte_cqi, 2 ** CQI_EFFICIENCY[1] - 1),
}
