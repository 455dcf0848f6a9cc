"""Fitting a scheme's decision to the queues: what one user does not need goes to the next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.schemes import Decision, View, of_user

_ROUNDING = 1e-9  # the share by which interference may pass the limit through float rounding


class Schedule(NamedTuple):
    """A slot's plan in one cell. All are [subcarrier]."""

    user: Indices
    power_w: Floats
    efficiency: Floats  # the bit/s/Hz that the station counts on


def fit_to_queues(
    view: View,
    schedule: Schedule,
    sinr: Floats,
    efficiency_of: Callable[[Indices, Floats], Floats],
    symbols: float,
    may_take: Callable[[], Flags],
) -> Schedule:
    """Leave each user the best of its subcarriers that its queue needs, and hand on the others.

    A spare subcarrier keeps its power, and goes to the waiting user of greatest weighted rate on
    it. It is muted only if no user with bits left can take it. `sinr`, at the schedule's watts,
    and `may_take()` are [user, subcarrier]. `efficiency_of` rates other users and watts.
    """
    assert view.backlog_bits is not None
    (user, power_w, efficiency), backlog_bits = schedule, view.backlog_bits
    waiting, usable_sinr = backlog_bits > 0, None
    spare = (power_w > 0) & ~waiting[user]
    unsettled = (power_w > 0) & ~spare  # with a user whose queue may not be covered yet
    while True:
        bits = efficiency * symbols * unsettled
        granted_bits = np.bincount(user * unsettled, bits, len(waiting))
        for covered in np.flatnonzero(granted_bits > backlog_bits):
            own = np.flatnonzero(unsettled & (user == covered))
            own = own[np.argsort(-sinr[covered, own], kind="stable")]
            spare[own[bits[own].cumsum() - bits[own] >= backlog_bits[covered] + 1]] = True
            waiting[covered] = unsettled[own] = False
        if not (spare.any() and waiting.any()):
            break
        if usable_sinr is None:
            usable_sinr = sinr * (may_take() & (view.setup.rates.efficiency(sinr) > 0))
        candidates = usable_sinr * waiting[:, None]
        taker = view.best_user(candidates)
        taken = spare & (of_user(candidates, taker) > 0)
        if not taken.any():
            break
        user, spare, unsettled = np.where(taken, taker, user), spare & ~taken, unsettled | taken
        # A block has one rate, so more subcarriers change that of the taker's others too.
        efficiency = np.where(unsettled, efficiency_of(user, power_w * unsettled), efficiency)
    return Schedule(user, power_w * ~spare, efficiency * ~spare)


def within_limit(view: View, decision: Decision, silent: set[int]) -> Flags:
    """Return [user, subcarrier] who is sure to receive no more than the limit I.

    That holds for a user who would stay within I if each neighbor sent all that it may. It also
    holds for one who hears no neighbor better than the chosen user does, whom the scheme protects.
    `silent` are the neighbors known to send nothing in this slot.
    """
    setup, near = view.setup, list(view.neighbors)
    cross = view.gain[:, near] * np.array([cell not in silent for cell in near])[:, None]
    most_w = np.array(setup.budgets_w)[near, None]
    if decision.neighbor_caps_w is not None:
        most_w = np.minimum(most_w, decision.neighbor_caps_w)
    chosen = cross[decision.user, :, np.arange(setup.subcarriers)].T
    under_caps = (cross * most_w).sum(1) <= setup.limit_w * (1 + _ROUNDING)
    safe: Flags = under_caps | (cross <= chosen).all(1)
    return safe
