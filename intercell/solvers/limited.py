"""The limited-interference problem: the greatest guaranteed rate while every cap holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.solvers.rate_models import SHANNON, RateModel
from intercell.solvers.waterfilling import fill_to_level


@np.errstate(divide="ignore", over="ignore")
def caps_for(cross_gain: Floats, allowance_w: Floats | float) -> Floats:
    """Return allowance / x in watts: the most that a neighbor may send. Infinite where x = 0."""
    return allowance_w / cross_gain


@dataclass(frozen=True)
class LimitedCell:
    """One cell's part of the problem. It has at least one user, if only one with no gain."""

    gamma: Floats  # [user, subcarrier]: g / (Γ(σ² + I)), per watt
    cap: Floats  # [user, neighbor, subcarrier]: the cap that this user forces there, in watts
    neighbors: Sequence[int]
    weight: Floats | None = None  # [user]; None in all cells or in none
    rates: RateModel = SHANNON  # by which users are chosen; the same in all cells


@dataclass(frozen=True)
class Solution:
    """An assignment of users, with its best powers."""

    user: Indices  # [cell, subcarrier], counted within each cell
    power: Floats  # [cell, subcarrier], watts
    level: Floats  # [cell]: the water level μ = 1/λ, watts
    rate: Floats  # Σ w·ln(1 + γ·p) over cells and subcarriers, nats
    bound: float = math.inf  # no assignment has a greater rate


def greedy_users(cells: Sequence[LimitedCell], budget: float) -> Indices:
    """Return each cell's own best users [cell, subcarrier], whatever they cost others (eq. 58)."""
    equal = budget / cells[0].gamma.shape[1]
    return np.array([cell.rates.best_user(cell.gamma * equal, cell.weight) for cell in cells])


def solve_powers(cells: Sequence[LimitedCell], user: Indices, budget: float) -> Solution:
    """Return the optimal powers for `user` [..., cell, subcarrier] (subclass 1, eq. 46-47).

    Leading axes hold separate assignments, and reappear in every array of the solution.
    """
    subcarrier = np.arange(user.shape[-1])
    gamma, cap = np.empty(user.shape), np.full(user.shape, math.inf)
    weight = None if cells[0].weight is None else np.empty(user.shape)
    for index, cell in enumerate(cells):
        chosen = user[..., index, :]
        gamma[..., index, :] = cell.gamma[chosen, subcarrier]
        if weight is not None and cell.weight is not None:
            weight[..., index, :] = cell.weight[chosen]
        for place, neighbor in enumerate(cell.neighbors):
            held = cap[..., neighbor, :]
            np.minimum(held, cell.cap[:, place][chosen, subcarrier], out=held)
    if cells[0].rates.bounded:
        np.minimum(cap, cells[0].rates.useful_w(gamma), out=cap)
    power, level = fill_to_level(gamma, budget, cap, weight)
    rate = cells[0].rates.nats(gamma * power)
    return Solution(user, power, level, (rate if weight is None else weight * rate).sum((-2, -1)))


def search_all(cells: Sequence[LimitedCell], budget: float) -> Solution:
    """Return the optimum, by water-filling every assignment."""
    subcarriers = cells[0].gamma.shape[1]
    choices = np.repeat([len(cell.gamma) for cell in cells], subcarriers)
    strides = np.cumprod(choices) // choices
    count = math.prod(choices.tolist())
    batch = max(1, 2**15 // len(choices))
    best_rate, best = -1.0, greedy_users(cells, budget)
    for first in range(0, count, batch):
        numbers = np.arange(first, min(first + batch, count))
        user = (numbers[:, None] // strides % choices).reshape(-1, len(cells), subcarriers)
        rate = solve_powers(cells, user, budget).rate
        if rate.max() > best_rate:
            best_rate, best = float(rate.max()), user[rate.argmax()]
    return solve_powers(cells, best, budget)
