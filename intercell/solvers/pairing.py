"""The centralized solver: users chosen jointly on the Lagrangian of the power budgets.

With a water level μ = 1/λ per cell, a user's share of the Lagrangian on one subcarrier is
w·ln(1 + γ·p) − p/μ with p = min((w·μ − 1/γ)⁺, cap) (Hosseini Andargoli and Mohamed-pour 2013,
eq. 72). The rule that chooses users by it, and the search over levels, are ours.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.solvers.limited import LimitedCell, Solution, greedy_users, solve_powers

_GAP = 2e-3  # the search ends once the answer is certified to within this share
_MOST_STEPS = 16
_DAMPING = 0.7  # new users answer a new level, so a full step overshoots
_FEW_USERS = 12  # up to here, trying every pair costs less than pruning

Rule = Callable[[Floats, Indices], tuple[Indices, float]]  # (levels, users) -> (users, bound)


def centralize(cells: Sequence[LimitedCell], budget: float) -> Solution:
    """Return the best assignment seen from the distributed one on; for two cells, with a bound."""
    start = solve_powers(cells, greedy_users(cells, budget), budget)
    paired = len(cells) == 2 and cells[0].neighbors
    rule = _Pairs(cells, budget).best if paired else _OneAtATime(cells, budget).improve
    return _search(cells, budget, rule, start, start)


def centralize_literally(cells: Sequence[LimitedCell], budget: float) -> Solution:
    """Return the best assignment that eq. 80-81, as printed, choose in the same search."""
    start = solve_powers(cells, greedy_users(cells, budget), budget)
    return _search(cells, budget, _Pairs(cells, budget, prune=False).literal, start, None)


def _search(
    cells: Sequence[LimitedCell], budget: float, rule: Rule, start: Solution, best: Solution | None
) -> Solution:
    """Alternate between choosing users at given levels and water-filling for those users.

    Left alone the levels can cycle, or jump to infinity when the caps bind first. So they move in
    the logarithm, by steps that halve at every change of direction.
    """
    guess = np.minimum(start.level, [_typical_level(cell, budget) for cell in cells])
    level = guess.tolist()
    reach, move = [1.5] * len(cells), [0.0] * len(cells)
    found, bound = start, math.inf
    for _ in range(_MOST_STEPS):
        user, dual = rule(np.array(level), found.user)
        bound = min(bound, dual)
        settled = user.tobytes() == found.user.tobytes()
        if not settled:
            found = solve_powers(cells, user, budget)
        if best is None or found.rate > best.rate:
            best = found
        wanted = [
            _DAMPING * math.log(new / old)
            for new, old in zip(found.level.tolist(), level, strict=True)
        ]
        if best.rate >= (1 - _GAP) * bound or (settled and max(map(abs, wanted)) < 1e-3):
            break
        for cell, step in enumerate(wanted):
            reach[cell] = reach[cell] / 2 if step * move[cell] < 0 else min(reach[cell] * 1.2, 3.0)
            move[cell] = min(max(step, -reach[cell]), reach[cell])
            level[cell] *= math.exp(move[cell])
    assert best is not None
    return Solution(best.user, best.power, best.level, best.rate, bound)


def _typical_level(cell: LimitedCell, budget: float) -> float:
    """Return where to start a level that the distributed users leave infinite or very high."""
    floor = 1 / max(float(cell.gamma.max()), 1e-12 / budget)
    weight = 1.0 if cell.weight is None else float(cell.weight.mean())
    return float(3 * budget / cell.gamma.shape[1] + floor) / weight


def _floor(gamma: Floats, budget: float) -> Floats:
    return np.reciprocal(np.maximum(gamma, 1e-100 / budget))


class _Pairs:
    """Two cells: every pair of users on every subcarrier."""

    def __init__(self, cells: Sequence[LimitedCell], budget: float, prune: bool = True) -> None:
        self.budget, self.rates = budget, cells[0].rates
        self.subcarrier = np.arange(cells[0].gamma.shape[1])
        self.count = max(len(cell.gamma) for cell in cells)
        # Candidates are [cell, candidate, subcarrier]; None stands for all users in their order.
        self.user: Indices | None = None
        gamma, cap = [cell.gamma for cell in cells], [cell.cap[:, 0] for cell in cells]
        weight = np.ones((2, self.count, 1))
        pruned = prune and self.count > _FEW_USERS and cells[0].weight is None
        if pruned or len(gamma[0]) != len(gamma[1]):
            users = [
                unbeaten(g, c) if pruned else np.indices(g.shape)[0]
                for g, c in zip(gamma, cap, strict=True)
            ]
            self.count = max(map(len, users))
            # Repeating the last candidate gives both cells one shape.
            self.user = np.array(
                [u.take(np.arange(self.count), axis=0, mode="clip") for u in users]
            )
            gamma = [g[u, self.subcarrier] for g, u in zip(gamma, self.user, strict=True)]
            cap = [c[u, self.subcarrier] for c, u in zip(cap, self.user, strict=True)]
        for side, cell in enumerate(cells):
            if cell.weight is not None:
                weight[side, :, 0] = cell.weight.take(np.arange(self.count), mode="clip")
        # From here on: [cell, own candidate, the other cell's candidate, subcarrier].
        self.gamma, self.weight = np.array(gamma)[:, :, None], weight[:, : self.count, None]
        self.floor, self.cap = _floor(self.gamma, budget), np.minimum(cap[::-1], budget)[:, None]
        if self.rates.bounded:
            self.cap = np.minimum(self.cap, self.rates.useful_w(self.gamma))

    def _wanted(self, level: Floats) -> Floats:
        """Return eq. 72 before the cap, which alone depends on the other cell's user."""
        return np.maximum(self.weight * level[:, None, None, None] - self.floor, 0.0)

    def _rate(self, power: Floats) -> Floats:
        return self.weight * self.rates.nats(self.gamma * power)

    @cached_property
    def _rate_at_cap(self) -> Floats:
        return self._rate(self.cap)

    def best(self, level: Floats, _: Indices) -> tuple[Indices, float]:
        """Return the pairs that maximize the Lagrangian, and its value, which bounds the rate."""
        wanted, price = self._wanted(level), np.reciprocal(level)[:, None, None, None]
        # The rate rises with the power, so a new level needs a logarithm a user, not one a pair.
        share = np.minimum(self._rate(wanted), self._rate_at_cap)
        share -= np.minimum(wanted * price, self.cap * price)
        both = (share[0] + share[1].swapaxes(0, 1)).reshape(self.count**2, -1)
        pair = both.argmax(0)
        charge = sum(self.budget / mu for mu in level.tolist())
        dual = float(np.add.reduce(both[pair, self.subcarrier])) + charge
        return self._users(np.array(np.divmod(pair, self.count))), dual

    def literal(self, level: Floats, _: Indices) -> tuple[Indices, float]:
        """Return each cell's user from its own maximum over pairs, as eq. 80-81 are printed."""
        power = np.minimum(self._wanted(level), self.cap)
        snr, weight = self.gamma * power, self.weight
        own = weight * (np.log1p(snr) - snr / (1 + snr))
        other = power / level[:, None, None, None] - weight * snr / (1 + snr)
        merit = own + other[::-1].swapaxes(1, 2)
        return self._users(merit.max(2).argmax(1)), math.inf

    def _users(self, candidate: Indices) -> Indices:
        return candidate if self.user is None else self.user[[[0], [1]], candidate, self.subcarrier]


def unbeaten(gamma: Floats, cap: Floats) -> Indices:
    """Return [candidate, subcarrier]: all users that no other beats on both γ and cap.

    At equal weights only they can win, and they are about ln(users).
    """
    subcarrier = np.arange(gamma.shape[1])
    order = np.argsort(-gamma, axis=0)
    record = np.maximum.accumulate(cap[order, subcarrier], axis=0)
    beaten = np.concatenate((np.zeros((1, len(subcarrier)), bool), record[1:] == record[:-1]))
    count = len(gamma) - beaten.sum(0).min()
    return order[np.argsort(beaten, axis=0, kind="stable")[:count], subcarrier]


class _OneAtATime:
    """Any number of cells: each in turn takes its best users while the others keep theirs."""

    def __init__(self, cells: Sequence[LimitedCell], budget: float) -> None:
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
        cap = np.minimum(cap, self.cells[0].rates.useful_w(gamma))
        power = np.clip(
            weight * level - _floor(gamma, self.budget), 0.0, np.minimum(cap, self.budget)
        )
        share: Floats = weight * self.cells[0].rates.nats(gamma * power) - power / level
        return share
