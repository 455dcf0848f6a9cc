"""Rates and violations, from the true gains and from what was really transmitted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from channel_server.batch import Batch
from intercell.arrays import Floats, Indices
from intercell.scenario.radio import Radio
from intercell.schemes import Setup, caps_for
from intercell.schemes.rows import Rows
from intercell.solvers.achieved import RateProblem
from intercell.solvers.dual import upper_bound
from intercell.solvers.rate_models import RATE_MODELS


class Received(NamedTuple):
    """The watts that reach each busy station's chosen users. All are [station, subcarrier]."""

    signal_w: Floats
    interference_w: Floats
    from_neighbors_w: Floats


class Listeners:
    """The active users of a batch. Only the busy stations of its own drop can reach one.

    A pair is a busy station, and one that its users hear: itself too.
    """

    def __init__(self, batch: Batch, setup: Setup) -> None:
        self._batch = batch
        self._rows: Rows | None = None
        self._near = np.zeros((setup.cells, setup.cells))
        for cell, others in enumerate(setup.neighbors):
            self._near[cell, list(others)] = 1.0

    def receive(
        self, slot: int, rows: Rows, user: Indices, power_w: Floats, gain: Floats | None
    ) -> Received:
        """Return what arrives. user, power_w: [station, subcarrier], with no power for no user.

        `gain` [row, cell, subcarrier] holds the rows' true gains, if those are at hand.
        """
        batch, subcarriers = self._batch, user.shape[1]
        if rows is not self._rows:
            self._pair_up(rows)
        if gain is None and not batch.fades_by_link:
            gain = batch.gains(slot, rows.user)
        if gain is None:
            # A row's links are those of its station's pairs, in their order.
            count = self._heard_count[rows.owner]
            first_link, column = count.cumsum() - count, self._rank
            pair = np.arange(count.sum()) + (self._first_pair[rows.owner] - first_link).repeat(
                count
            )
            gain = batch.link_gains(slot, rows.user.repeat(count), self._heard_cell[pair])
        else:
            first_link = np.arange(len(rows)) * batch.cells
            column = self._heard_cell
        chosen = first_link[np.where(user < 0, rows.first[:, None], user)] * subcarriers
        chosen += np.arange(subcarriers)
        places = chosen.repeat(self._heard_count, 0)
        places += column[:, None] * subcarriers
        arriving_w = gain.take(places)
        arriving_w *= power_w.take(self._heard, 0)
        # Left out, not subtracted: weak interference must survive beside a strong signal.
        signal_w, arriving_w[self._own_pair] = arriving_w[self._own_pair], 0.0
        interference_w = np.add.reduceat(arriving_w, self._first_pair)
        arriving_w *= self._is_near
        return Received(signal_w, interference_w, np.add.reduceat(arriving_w, self._first_pair))

    def _pair_up(self, rows: Rows) -> None:
        self._rows = rows
        drop, cell = divmod(rows.station, self._batch.cells)
        by_number, in_drop = rows.station.argsort(), np.bincount(drop)
        count = self._heard_count = in_drop[drop]
        self._first_pair = count.cumsum() - count
        listener = np.arange(len(count)).repeat(count)
        self._rank = np.arange(len(listener)) - self._first_pair[listener]
        self._heard = by_number[(in_drop.cumsum() - in_drop)[drop[listener]] + self._rank]
        self._heard_cell = cell[self._heard]
        self._own_pair = (self._heard == listener).nonzero()[0]
        self._is_near = self._near[cell[listener], self._heard_cell, None]


def true_caps(gain: Floats, user: Indices, setup: Setup) -> Floats:
    """Return the watts [cell, subcarrier] that the neighbors' chosen users allow in one slot.

    gain: [user, cell, subcarrier]. user: [cell, subcarrier], or −1 for none.
    """
    cap = np.full(user.shape, math.inf)
    subcarrier = np.arange(user.shape[1])
    for cell, near in enumerate(map(list, setup.neighbors)):
        cross = gain[user[cell], :, subcarrier].T[near] * (user[cell] >= 0)
        cap[near] = np.minimum(cap[near], caps_for(cross, setup.allowance_w(cell)))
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
