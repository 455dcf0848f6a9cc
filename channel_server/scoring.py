"""Rates and violations, from the true gains and from what was really transmitted."""

import math
from collections.abc import Sequence

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.protocol.air import Transmission
from intercell.results.drops import SlotResult
from intercell.scenario.radio import Radio
from intercell.schemes import Setup, caps_for
from intercell.solvers.achieved import RateProblem
from intercell.solvers.dual import upper_bound
from intercell.solvers.rate_models import RATE_MODELS

_ROUNDING = 1e-9  # the share by which interference may pass the limit through float rounding


class Scorer:
    """The receivers of one drop: what reaches each chosen user, and what that carries."""

    def __init__(self, setup: Setup, bandwidth_hz: float, users: int, promises: bool) -> None:
        self._setup, self._bandwidth_hz, self._users = setup, bandwidth_hz, users
        self._promises = promises
        own, near = np.eye(setup.cells), np.zeros((setup.cells, setup.cells))
        for cell, others in enumerate(setup.neighbors):
            near[cell, list(others)] = 1.0
        # Masks, not differences of sums: weak interference must survive beside a strong signal.
        self._masks = np.stack((own, 1 - own, near), axis=-1)  # [cell, from cell, part]

    def score(
        self,
        first: int,
        gain: Floats,
        user: Indices,
        power_w: Floats,
        sent: Sequence[Sequence[Transmission]],
    ) -> list[SlotResult]:
        """Score slots with each rate picked after the fact, and with full buffers.

        gain: of the chosen users, [slot, cell, subcarrier, from cell]. user, power_w: [slot, cell,
        subcarrier].
        """
        setup, powered, slots = self._setup, power_w > 0, len(gain)
        arriving_w = gain * power_w.swapaxes(1, 2)[:, None]
        signal_w, interference_w, from_neighbors_w = (arriving_w @ self._masks).transpose(
            3, 0, 1, 2
        )
        sinr = signal_w / (setup.gap * (setup.noise_w + interference_w))
        efficiency = setup.rates.efficiency(sinr)
        place = user + 1 + (self._users + 1) * np.arange(slots)[:, None, None]
        by_user = np.bincount(place.ravel(), efficiency.ravel(), slots * (self._users + 1))
        user_rate_bps = by_user.reshape(slots, -1)[:, 1:] * self._bandwidth_hz
        fallback = np.array([[station.fallback for station in slot] for slot in sent])
        over = powered & (from_neighbors_w > setup.limit_w * (1 + _ROUNDING))
        columns = [user_rate_bps.sum(1), powered.sum((1, 2)), over.sum((1, 2))]
        columns += [np.full(slots, setup.cells), fallback.sum(1)]
        columns.append(np.array([any(station.affected for station in slot) for slot in sent]))
        if self._promises:  # but a station that has fallen back promises nothing
            assured = signal_w / (setup.gap * (setup.noise_w + setup.limit_w))
            promised = setup.rates.efficiency(assured) * ~fallback[:, :, None]
            broken = efficiency < promised * (1 - _ROUNDING)
            parts = (promised * self._bandwidth_hz, promised > 0, broken)
            columns += [part.sum((1, 2)) for part in parts]
        arrays = (range(first, first + slots), gain, user, power_w, sinr, efficiency, user_rate_bps)
        return [*map(SlotResult, *arrays, *(column.tolist() for column in columns))]


def true_caps(result: SlotResult, setup: Setup) -> Floats:
    """Return the watts [cell, subcarrier] that the neighbors' chosen users allow in one slot."""
    cap = np.full(result.user.shape, math.inf)
    for cell, near in enumerate(setup.neighbors):
        cross = result.gain[cell].T[list(near)] * (result.user[cell] >= 0)
        cap[list(near)] = np.minimum(cap[list(near)], caps_for(cross, setup.allowance_w(cell)))
    return cap


def bound_bps(
    gain: Floats, serving: Indices, radio: Radio, bandwidth_hz: float, budgets_w: Sequence[float]
) -> float:
    """Return a sum rate that no allocation of two cells exceeds in one slot."""
    share = np.array(budgets_w)[:, None] / max(budgets_w)  # less power is as less gain
    gains = [gain[serving == cell] * share / radio.noise_w for cell in (0, 1)]
    rates = RATE_MODELS[radio.rate_model]
    nats = upper_bound(RateProblem.of(gains, [None, None], radio.gap, max(budgets_w), rates))
    return min(nats / math.log(2), 2.0 * gain.shape[2] * rates.highest) * bandwidth_hz
