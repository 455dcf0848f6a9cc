"""Water-filling: the best powers for fixed users, under caps or under interference prices."""

import math
from functools import cache
from typing import Any

import numpy as np

from intercell.arrays import Floats
from intercell.solvers.rate_models import RateModel

# Below this SNR at full power, 1/γ + p cannot hold p in a float; such gains count as equal.
_LEAST_SNR = 1e-12


def water_fill(
    gamma: Floats,
    budget: Floats | float,
    cap: Floats | float = math.inf,
    weight: Floats | None = None,
) -> Floats:
    """Return the powers that maximize Σ w·log(1 + γ·p) subject to Σ p ≤ budget and p ≤ cap.

    p = min((w·μ − 1/γ)⁺, cap), or p = cap where the caps sum to less than the budget (Hosseini
    Andargoli and Mohamed-pour 2013, eq. 46). A subcarrier with γ = 0 gets no power.

    gamma: [..., subcarrier], SINR per watt. budget, cap and the result: watts. Caps may be
    infinite. weight: positive, shaped like gamma. Leading axes hold separate problems, which may
    have budgets [..., 1] of their own.
    """
    return fill_to_level(gamma, budget, cap, weight)[0]


def useful_fill(
    gamma: Floats, budget: Any, cap: Floats | float, weight: Floats | None, rates: RateModel
) -> Floats:
    """Return `water_fill`'s watts, but none that are wasted past the rate model's bounds.

    Power stops at the ceiling, and leaves subcarriers that stay below the floor, the worse half of
    them at a time. gamma: [subcarrier], or [cell, subcarrier] with budgets [cell, 1].
    """
    if not rates.bounded:
        return water_fill(gamma, budget, cap, weight)
    cap = np.minimum(cap, rates.useful_w(gamma))
    gamma = gamma * (gamma * np.minimum(cap, budget) >= rates.floor)
    power = water_fill(gamma, budget, cap, weight)
    short = (power > 0) & (gamma * power < rates.floor)
    if short.any():
        cells: Any = short.any(1) if short.ndim == 2 else ...
        short, gamma = short[cells], gamma[cells]
        rank = np.where(short, gamma, math.inf).argsort(kind="stable").argsort()
        gamma = gamma * (rank >= (short.sum(-1, keepdims=True) + 1) // 2)
        own_weight = None if weight is None else weight[cells]
        power[cells] = useful_fill(gamma, np.asarray(budget)[cells], cap[cells], own_weight, rates)
    return power


def fill_to_level(
    gamma: Floats, budget: Any, cap: Floats | float, weight: Floats | None
) -> tuple[Floats, Floats]:
    """Return the powers of `water_fill` and their water level μ [...], infinite if caps bind first.

    The power spent is piecewise linear in μ, with a breakpoint where a subcarrier opens and one
    where it meets its cap, so μ follows exactly from the sorted breakpoints.
    """
    floor = np.reciprocal(np.maximum(gamma, _LEAST_SNR / budget))
    room = np.minimum(cap, np.sign(gamma) * budget)
    points = np.concatenate((floor, floor + room), -1)
    if weight is None:
        steps = _unit_steps(gamma.shape[-1])
    else:
        steps = np.concatenate((weight, -weight), -1)
        points /= np.abs(steps)
    level = (_level if gamma.ndim == 1 else _levels)(points, steps, budget)
    power = (level if weight is None else level * weight) - floor
    np.minimum(np.maximum(power, 0.0, out=power), room, out=power)
    return within_budget(power, budget), level[..., 0]


@cache
def _unit_steps(subcarriers: int) -> Floats:
    return np.repeat([1.0, -1.0], subcarriers)


def _level(points: Floats, steps: Floats, budget: float) -> Floats:
    """Return [μ], given the breakpoints and the change at each in the slope of the power spent."""
    order = points.argsort()
    points = points[order]
    slope = np.add.accumulate(steps[order[:-1]])
    spent = np.add.accumulate((points[1:] - points[:-1]) * slope)  # at the end of each segment
    k = spent.searchsorted(budget, "right")
    if k == len(spent):
        return np.array([math.inf])
    # Where all are at their caps, rounding leaves a slope near zero, and μ could leave the segment.
    level = points.item(k + 1) - (spent.item(k) - budget) / slope.item(k)
    return np.array([max(level, points.item(k))])


def _levels(points: Floats, steps: Floats, budget: Floats | float) -> Floats:
    """`_level` for many problems at once, [..., 1]. For one, this would take twice as long."""
    shape, width = points.shape[:-1], points.shape[-1]
    order = points.reshape(-1, width).argsort()
    row = np.arange(len(order))
    flat = order + row[:, None] * width
    points = points.take(flat)
    slope = np.add.accumulate(steps.take(order if steps.ndim == 1 else flat), 1)
    spent = np.add.accumulate((points[:, 1:] - points[:, :-1]) * slope[:, :-1], 1)
    spent -= np.reshape(budget, (-1, 1))
    k = (spent > 0).argmax(1)
    excess = spent[row, k]
    level: Floats = points[row, k + 1] - excess / np.maximum(slope[row, k], 1e-100)
    np.maximum(level, points[row, k], out=level)
    level[excess <= 0] = math.inf
    return level.reshape(*shape, 1)


def within_budget(power: Floats, budget: Floats | float) -> Floats:
    """Scale `power` [..., subcarrier] down where its sum is over the budget."""
    if power.ndim == 1:
        total = np.add.reduce(power)
        return power * (budget / total) if total > budget * (1 + 1e-13) else power
    scaled: Floats = power * (budget / np.maximum(power.sum(-1, keepdims=True), budget))
    return scaled


def priced_fill(gamma: Floats, budget: float, price: Floats, weight: Floats) -> Floats:
    """Return the powers that maximize Σ w·ln(1 + γ·p) − price·p subject to Σ p ≤ budget.

    p = (w / (λ + price) − 1/γ)⁺ (Huang, Berry and Honig 2006). All arrays are [subcarrier]; the
    price is in nats per watt. Newton's method on 1/Σ(p + 1/γ), which is concave in λ, rises to the
    root without overshooting.
    """
    floor = np.reciprocal(np.maximum(gamma, _LEAST_SNR / budget))
    weight = weight * np.sign(gamma)
    # At this λ no single power is over the budget; the last term keeps 0/0 out.
    charge = price + max(float((weight / (budget + floor) - price).max()), 0.0) + 1e-100 / budget
    for _ in range(100):
        level = weight / charge
        power: Floats = np.maximum(level - floor, 0.0)
        excess = power.sum() - budget
        if excess <= 1e-9 * budget:
            break
        level *= power > 0
        total = level.sum()
        charge += excess / (level / charge).sum() * total / (total - excess)
    return within_budget(power, budget)
