"""HARQ at the station: a lost block goes again before anything new, on the scheme's powers."""

from typing import Any

import numpy as np

from bs_agent.handing_on import Schedule
from intercell.arrays import Flags, Floats, Indices
from intercell.schemes import Views, of_user


def with_retries(
    views: Views, gamma: Floats, schedule: Schedule, size: Indices, may_take: Any
) -> tuple[Schedule, Flags]:
    """Return the schedule with the retries in it, and [station, subcarrier] where those are.

    `size` [row] is the subcarriers of each user's retry, or 0. `may_take` [row, subcarrier] says
    who can have a subcarrier that the scheme meant for another.

    No power changes, so the scheme's word to its neighbors holds. A retry takes the subcarriers
    that its user was given, and then those of others on which its SINR is best. If too few have
    power, it is cut short. A user has one block a slot, so the rest of what it was given is handed
    on, or muted.
    """
    user = schedule.user.copy()
    power_w = schedule.power_w
    rows = views.rows
    chosen = views.per_row(user) == np.arange(len(rows))[:, None]
    sinr = gamma * views.per_row(power_w) * (chosen | may_take)
    retried, waiting = np.zeros(user.shape, bool), size.nonzero()[0]
    while len(waiting):  # one retry of each station at a time
        station, first = np.unique(rows.owner[waiting], return_index=True)
        row, waiting = waiting[first], np.delete(waiting, first)
        usable = (sinr[row] > 0) & ~retried[station]
        best_first = np.lexsort((-sinr[row], ~chosen[row], ~usable))
        taken = usable & (best_first.argsort(1) < size[row, None])
        user[station] = np.where(taken, row[:, None], user[station])
        retried[station] |= taken
    in_retry = np.zeros(len(rows) + 1, bool)  # the last stands for no user
    in_retry[user[retried]] = True
    if (spare := in_retry[user] & ~retried).any():
        candidates = sinr * ~in_retry[:-1, None]
        taker = views.best_user(candidates)
        user = np.where(spare, taker, user)
        power_w = power_w * ~(spare & (of_user(candidates, taker) == 0))
    return Schedule(user, power_w), retried
