"""The centralized solver: users chosen jointly on the Lagrangian of the power budgets.

With a water level μ = 1/λ per cell, a user's share of the Lagrangian on one subcarrier is
w·ln(1 + γ·p) − p/μ with p = min((w·μ − 1/γ)⁺, cap) (Hosseini Andargoli and Mohamed-pour 2013,
eq. 72). The rule that chooses users by it, and the search over levels, are ours.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.solvers.limited import Cell, Solution, greedy_users, solve_powers

_GAP = 1e-3  # the search ends once the answer is certified to within this share
_MOST_STEPS = 12
_FEW_USERS = 12  # up to here, trying every pair costs less than pruning

Rule = Callable[[Floats, Indices], tuple[Indices, float]]  # (levels, users) -> (users, bound)


def centralize(cells: Sequence[Cell], budget: float) -> Solution:
    """Return the best assignment seen from the distributed one on; for two cells, with a bound."""
    start = solve_powers(cells, greedy_users(cells, budget), budget)
    paired = len(cells) == 2 and cells[0].neighbors
    rule = _Pairs(cells, budget).best if paired else _OneAtATime(cells, budget).improve
    return _search(cells, budget, rule, start, start)


def centralize_literally(cells: Sequence[Cell], budget: float) -> Solution:
    """Return the best assignment that eq. 80-81, as printed, choose in the same search."""
    start = solve_powers(cells, greedy_users(cells, budget), budget)
    return _search(cells, budget, _Pairs(cells, budget, prune=False).literal, start, None)


def _search(
    cells: Sequence[Cell], budget: float, rule: Rule, start: Solution, best: Solution | None
) -> Solution:
    """Alternate between choosing users at given levels and water-filling for those users.

    Left alone the levels can cycle, or jump to infinity when the caps bind first. So they move in
    the logarithm, by steps that halve at every change of direction.
    """
    subcarriers = start.user.shape[1]
    log_level = np.log(np.minimum(start.level, _typical_level(cells, budget, start)))
    reach, last_move = np.full(len(cells), 2.0), np.zeros(len(cells))
    found, bound = start, math.inf
    for _ in range(_MOST_STEPS if subcarriers > 1 else 2 * _MOST_STEPS):
        user, dual = rule(np.exp(log_level), found.user)
        bound = min(bound, dual)
        settled = np.array_equal(user, found.user)
        if not settled:
            found = solve_powers(cells, user, budget)
        if best is None or found.rate > best.rate:
            best = found
        if best.rate >= (1 - _GAP) * bound:
            break
        move = np.log(found.level) - log_level
        if settled and (np.abs(move) < 1e-9).all():
            break
        reach = np.where(move * np.sign(last_move + 1e-300) < 0, reach / 2, reach * 1.2)
        last_move = np.clip(move, -reach, reach)
        log_level += last_move
    assert best is not None
    return replace(best, bound=bound)


def _typical_level(cells: Sequence[Cell], budget: float, start: Solution) -> Floats:
    """Return where to start a level that the distributed users leave infinite or very high."""
    subcarriers = start.user.shape[1]
    strongest = np.array([cell.gamma.max() for cell in cells])
    level = 4 * budget / subcarriers + 1 / np.maximum(strongest, 1e-12 / budget)
    return level / [1.0 if cell.weight is None else cell.weight.mean() for cell in cells]


def _wanted(gamma: Floats, weight: Floats | float, level: Floats | float, budget: float) -> Floats:
    """Return the power that a user takes at a water level if no cap is in the way."""
    floor = np.reciprocal(np.maximum(gamma, 1e-100 / budget))
    wanted: Floats = np.minimum(np.maximum(weight * level - floor, 0.0), budget)
    return wanted


class _Pairs:
    """Two cells: every pair of users on every subcarrier."""

    def __init__(self, cells: Sequence[Cell], budget: float, prune: bool = True) -> None:
        self.budget = budget
        self.subcarrier = np.arange(cells[0].gamma.shape[1])
        self.weighted = cells[0].weight is not None
        sides = [_candidates(cell, prune) for cell in cells]
        self.count = max(len(side[0]) for side in sides)
        # Repeating the last candidate gives both cells one shape: [cell, candidate, subcarrier].
        self.user, self.gamma, self.cap, self.weight = (
            np.array([_padded(array, self.count) for array in arrays])
            for arrays in zip(*sides, strict=True)
        )

    def _powers(self, level: Floats) -> Floats:
        """Return eq. 72 as [cell, own candidate, the other cell's candidate, subcarrier]."""
        wanted = _wanted(self.gamma, self.weight, level[:, None, None], self.budget)
        power: Floats = np.minimum(wanted[:, :, None], self.cap[::-1, None])
        return power

    def best(self, level: Floats, _: Indices) -> tuple[Indices, float]:
        """Return the pairs that maximize the Lagrangian, and its value, which bounds the rate."""
        power = self._powers(level)
        share = self.gamma[:, :, None] * power
        np.log1p(share, out=share)
        if self.weighted:
            share *= self.weight[:, :, None]
        power *= np.reciprocal(level)[:, None, None, None]
        share -= power
        both = (share[0] + share[1].swapaxes(0, 1)).reshape(self.count**2, -1)
        pair = both.argmax(0)
        dual = both[pair, self.subcarrier].sum() + (self.budget / level).sum()
        return self._users(*np.divmod(pair, self.count)), float(dual)

    def literal(self, level: Floats, _: Indices) -> tuple[Indices, float]:
        """Return each cell's user from its own maximum over pairs, as eq. 80-81 are printed."""
        power = self._powers(level)
        snr, weight = self.gamma[:, :, None] * power, self.weight[:, :, None]
        own = weight * (np.log1p(snr) - snr / (1 + snr))
        other = power / level[:, None, None, None] - weight * snr / (1 + snr)
        merit = own + other[::-1].swapaxes(1, 2)
        return self._users(*merit.max(2).argmax(1)), math.inf

    def _users(self, first: Indices, second: Indices) -> Indices:
        return np.array(
            [self.user[0, first, self.subcarrier], self.user[1, second, self.subcarrier]]
        )


def _candidates(cell: Cell, prune: bool) -> tuple[Indices, Floats, Floats, Floats]:
    """Return user, γ, cap and weight of those who can win, each [candidate, subcarrier or 1].

    At equal weights, a user that another beats on both γ and cap cannot; about ln(users) remain.
    """
    users, subcarriers = cell.gamma.shape
    cap = cell.cap[:, 0]
    if not prune or users <= _FEW_USERS or cell.weight is not None:
        weight = np.ones(users) if cell.weight is None else cell.weight
        return (
            np.arange(users).repeat(subcarriers).reshape(users, -1),
            cell.gamma,
            cap,
            weight[:, None],
        )
    subcarrier = np.arange(subcarriers)
    order = np.argsort(-cell.gamma, axis=0)
    record = np.maximum.accumulate(cap[order, subcarrier], axis=0)
    beaten = np.concatenate((np.zeros((1, subcarriers), bool), record[1:] == record[:-1]))
    count = users - beaten.sum(0).min()
    user = order[np.argsort(beaten, axis=0, kind="stable")[:count], subcarrier]
    return user, cell.gamma[user, subcarrier], cap[user, subcarrier], np.ones((count, 1))


def _padded(array: Floats | Indices, count: int) -> Floats | Indices:
    return array if len(array) == count else array.take(np.arange(count), axis=0, mode="clip")


class _OneAtATime:
    """Any number of cells: each in turn takes its best users while the others keep theirs."""

    def __init__(self, cells: Sequence[Cell], budget: float) -> None:
        self.cells, self.budget = cells, budget
        self.subcarrier = np.arange(cells[0].gamma.shape[1])
        self.weights = [np.ones(len(c.gamma)) if c.weight is None else c.weight for c in cells]

    def improve(self, level: Floats, start: Indices) -> tuple[Indices, float]:
        user, count = start.copy(), len(self.cells)
        gamma, weight = np.empty(user.shape), np.empty(user.shape)
        imposed = np.full((count, *user.shape), math.inf)  # [on cell, by cell, subcarrier]

        def adopt(index: int) -> None:
            cell, chosen = self.cells[index], user[index]
            gamma[index] = cell.gamma[chosen, self.subcarrier]
            weight[index] = self.weights[index][chosen]
            imposed[list(cell.neighbors), index] = cell.cap[chosen, :, self.subcarrier].T

        for index in range(count):
            adopt(index)
        for index, cell in enumerate(self.cells):
            near = list(cell.neighbors)
            imposed[near, index] = math.inf
            own_weight, own_cap = self.weights[index][:, None], imposed[index].min(0)
            own = self._share(cell.gamma, own_weight, level[index], own_cap)
            cap = np.minimum(cell.cap, imposed[near].min(1))
            others = self._share(gamma[near], weight[near], level[near, None], cap)
            user[index] = (own + others.sum(1)).argmax(0)
            adopt(index)
        return user, math.inf

    def _share(self, gamma: Floats, weight: Floats, level: Floats, cap: Floats) -> Floats:
        power = np.minimum(_wanted(gamma, weight, level, self.budget), cap)
        share: Floats = weight * np.log1p(gamma * power) - power / level
        return share
