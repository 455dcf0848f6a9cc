"""Fitting a scheme's decision to the queues: what one user does not need goes to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.slot import ROUNDING
from intercell.schemes import Views, of_user

# Rates the subcarriers of some stations, given γ [row, subcarrier], their rows and their watts.
Rater = Callable[[Views, Floats, Indices, Floats], Floats]


class Schedule(NamedTuple):
    """A slot's plan. All are [station, subcarrier]."""

    user: Indices  # a row; power with none was meant for a user who is idle
    power_w: Floats
    efficiency: Floats | None = None  # the bit/s/Hz that the station counts on


def fit_to_queues(
    views: Views,
    gamma: Floats,
    schedule: Schedule,
    rater: Rater,
    symbols: float,
    may_take: Callable[[Views, Flags, Indices], Any],
) -> Schedule:
    """Leave each user the best of its subcarriers that its queue needs, and hand on the others.

    A spare subcarrier keeps its power, and goes to the waiting user of greatest weighted rate on
    it. It is muted only if no user with bits left can take it. `may_take` is given some stations
    and their chosen rows, and returns [row, subcarrier] who may.
    """
    user, power_w, efficiency = schedule
    assert efficiency is not None
    assert views.backlog_bits is not None
    spare = (power_w > 0) & (user < 0)
    covered = _granted_bits(views, user, efficiency * symbols) > views.backlog_bits
    some = np.any(spare, 1)
    some[views.rows.owner[covered]] = True
    if not some.any():
        return schedule
    # The few stations that have anything to hand on go on alone, with their rows counted anew.
    few, row_shift = views.only(some), views.rows.first[some, None]
    row_shift = row_shift - few.rows.first[:, None]
    own = np.where(user[some] < 0, -1, user[some] - row_shift)
    before = Schedule(own, power_w[some], efficiency[some])
    allowed = may_take(few, some, own)
    after = _handed_on(few, gamma[views.per_row(some)], before, rater, symbols, allowed)
    user = user.copy()
    power_w = power_w.copy()
    efficiency = efficiency.copy()
    user[some] = np.where(after.user < 0, -1, after.user + row_shift)
    power_w[some], efficiency[some] = after.power_w, after.efficiency
    return Schedule(user, power_w, efficiency)


def _handed_on(
    views: Views, gamma: Floats, schedule: Schedule, rater: Rater, symbols: float, allowed: Any
) -> Schedule:
    (user, power_w, efficiency), backlog_bits = schedule, views.backlog_bits
    assert efficiency is not None
    assert backlog_bits is not None
    sinr = gamma * views.per_row(power_w)
    waiting = np.ones(len(views.rows), bool)
    usable_sinr = sinr * (allowed & (views.setup.rates.efficiency(sinr) > 0))
    spare = (power_w > 0) & (user < 0)
    unsettled = (power_w > 0) & ~spare  # with a user whose queue may not be covered yet
    while True:
        bits = efficiency * symbols * unsettled
        covered = (_granted_bits(views, user, bits) > backlog_bits).nonzero()[0]
        station = views.rows.owner[covered]
        own = unsettled[station] & (user[station] == covered[:, None])
        by_sinr = np.arange(len(covered))[:, None], (-sinr[covered]).argsort(kind="stable")
        ranked_bits = (bits[station] * own)[by_sinr]
        needless = np.empty_like(own)
        needless[by_sinr] = ranked_bits.cumsum(1) - ranked_bits >= backlog_bits[covered, None] + 1
        at, subcarrier = own.nonzero()
        spare[station[at], subcarrier] = needless[own]
        waiting[covered] = unsettled[station[at], subcarrier] = False
        if not (spare.any() and waiting.any()):
            break
        candidates = usable_sinr * waiting[:, None]
        taker = views.best_user(candidates)
        taken = spare & (of_user(candidates, taker) > 0)
        if not taken.any():
            break
        user = np.where(taken, taker, user)
        spare = spare & ~taken
        unsettled = unsettled | taken
        # A block has one rate, so more subcarriers change that of the taker's others too.
        changed = unsettled & taken.any(1, keepdims=True)
        efficiency = np.where(changed, rater(views, gamma, user, power_w * unsettled), efficiency)
    return Schedule(user, power_w * ~spare, efficiency * ~spare)


def _granted_bits(views: Views, user: Indices, bits: Floats) -> Floats:
    """Return [row] the sum of bits [station, subcarrier] over each user's subcarriers."""
    return np.bincount(user.ravel() + 1, bits.ravel(), len(views.rows) + 1)[1:]  # type: ignore[return-value]


def within_limit(views: Views, user: Indices, caps_w: Floats | None, silent: Flags | None) -> Flags:
    """Return [row, subcarrier] who is sure to receive no more than the limit I.

    That holds for a user who would stay within I if each neighbor sent all that it may. It also
    holds for one who hears no neighbor better than the chosen user does, whom the scheme protects.
    `silent` [station, neighbor] are known to send nothing in this slot.
    """
    cross = views.cross_gain
    most_w = np.array(views.setup.budgets_w)[views.neighbors, None]
    if silent is not None:
        cross = cross * views.per_row(~silent)[..., None]
    if caps_w is not None:
        most_w = np.minimum(most_w, caps_w)
    chosen = views.per_row(views.cross_gain_of(np.maximum(user, 0)) * (user >= 0)[:, None])
    under_caps = (cross * views.per_row(most_w)).sum(1) <= views.setup.limit_w * (1 + ROUNDING)
    safe: Flags = under_caps | (cross <= chosen).all(1)
    return safe
