"""The achieved-rate problem, and a way to climb it from a given start."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.solvers.rate_models import SHANNON, RateModel
from intercell.solvers.waterfilling import priced_fill


@dataclass(frozen=True)
class RateProblem:
    """Maximize Σ w·ln(1 + own·p / (1 + Σ cross·p)) over users and powers, within each budget.

    Gains are over the noise, per watt, and `own` is also over the SNR gap. Cells with fewer users
    are padded with users that have no gain.
    """

    own: Floats  # [cell, user, subcarrier]
    cross: Floats  # [from cell, cell, user, subcarrier]; zero from a user's own cell
    weight: Floats  # [cell, user]
    budget: float  # watts per cell
    model: RateModel = SHANNON  # by which users are chosen, and answers compared

    @classmethod
    def of(
        cls,
        gains: Sequence[Floats],
        weights: Sequence[Floats | None],
        gap: float,
        budget: float,
        model: RateModel = SHANNON,
    ) -> Self:
        """Build it from each cell's gains over the noise, [user, cell, subcarrier]."""
        cells, users = len(gains), max(1, *(len(gain) for gain in gains))
        cross = np.zeros((cells, cells, users, gains[0].shape[2]))
        weight = np.ones((cells, users))
        for cell, (gain, cell_weight) in enumerate(zip(gains, weights, strict=True)):
            cross[:, cell, : len(gain)] = gain.swapaxes(0, 1)
            if cell_weight is not None:
                weight[cell, : len(gain)] = cell_weight
        diagonal = np.arange(cells)
        own = cross[diagonal, diagonal] / gap
        cross[diagonal, diagonal] = 0.0
        return cls(own, cross, weight, budget, model)

    def disturbance(self, power: Floats) -> Floats:
        """Return noise plus interference [..., cell, user, subcarrier] for power [..., cell, n]."""
        total: Floats = 1 + np.einsum("jckn,...jn->...ckn", self.cross, power)
        return total

    def rates(self, power: Floats, disturbance: Floats) -> Floats:
        """Return each user's weighted rate in nats if it had the subcarrier."""
        sinr = self.own * power[..., None, :] / disturbance
        rate: Floats = self.weight[:, :, None] * self.model.nats(sinr)
        return rate

    def best_users(self, power: Floats) -> tuple[Indices, float]:
        """Return the best users [cell, subcarrier] for these powers, and their sum rate in nats."""
        rate = self.rates(power, disturbance := self.disturbance(power))
        # Of users at the same step of a rate table, prefer the one with most to spare.
        merit = rate * (1 + 1e-9 * np.log1p(self.own / disturbance)) if self.model.bounded else rate
        # Where no user gets anything, prefer the one who would gain most from a little power.
        user = np.where(
            rate.any(1), merit.argmax(1), (self.own * self.weight[:, :, None]).argmax(1)
        )
        return user, float(rate.max(1).sum())

    def links(self, user: Indices) -> tuple[Floats, Floats, Floats]:
        """Return own [cell, n], cross [from cell, cell, n] and weight [cell, n] of these users."""
        cell, subcarrier = np.arange(len(user))[:, None], np.arange(user.shape[1])
        own = self.own[cell, user, subcarrier]
        return own, self.cross[:, cell, user, subcarrier], self.weight[cell, user]

    def equal_power(self) -> Floats:
        cells, _, subcarriers = self.own.shape
        return np.full((cells, subcarriers), self.budget / subcarriers)


def ascend(network: RateProblem, power: Floats, sweeps: int = 30) -> tuple[Floats, float]:
    """Return the powers and the rate (nats) that one cell at a time reaches from `power`.

    The other cells' rates are convex in one cell's power, so their tangent lies below them, and
    water-filling against that price never lowers the sum.
    """
    power = power.copy()
    user, rate = network.best_users(power)
    for _ in range(sweeps):
        own, cross, weight = network.links(user)
        disturbance = 1 + np.einsum("jcn,jn->cn", cross, power)
        for cell in range(len(power)):
            signal = own * power
            price = (cross[cell] * weight * signal / (disturbance * (signal + disturbance))).sum(0)
            filled = priced_fill(own[cell] / disturbance[cell], network.budget, price, weight[cell])
            disturbance = np.maximum(disturbance + cross[cell] * (filled - power[cell]), 1.0)
            power[cell] = filled
        last_rate, (user, rate) = rate, network.best_users(power)
        if rate - last_rate <= 2e-5 * rate:
            break
    return power, rate
