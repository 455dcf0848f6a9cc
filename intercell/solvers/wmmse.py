"""WMMSE: its published iteration, a faster climb along it, and the best of a few starts."""

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.solvers.achieved import RateProblem
from intercell.solvers.waterfilling import within_budget

_LONGEST_LEAP = 0.5  # in ln(power); longer ones mute subcarriers too early, and end lower
_SEED = 1e-3  # of P/N, where a start mutes a cell: the iteration never leaves zero


def wmmse(network: RateProblem, plan: Floats, iterations: int) -> Floats:
    """Return the best watts [cell, subcarrier] that `climb` reaches from three starts.

    They are equal power; `plan`, the watts of a split of the band; and each subcarrier given to the
    cell that would get the most from it alone.
    """
    equal = network.equal_power()
    alone = network.rates(equal, np.ones(1)).max(1)
    best = alone == alone.max(0)
    subcarriers = best.shape[1]
    best &= best.cumsum(0) - 1 == np.arange(subcarriers) * best.sum(0) // subcarriers  # split ties
    greedy = best * network.budget / np.maximum(best.sum(1, keepdims=True), 1)
    muting = [within_budget(start + _SEED * equal, network.budget) for start in (plan, greedy)]
    found = [climb(network, start, iterations) for start in (equal, *muting)]
    if network.model.bounded:  # the iteration knows of no ceiling, and may end below its start
        found += [(start, network.best_users(start)[1]) for start in (equal, plan)]
    return max(found, key=lambda result: result[1])[0]


def climb(network: RateProblem, power: Floats, iterations: int) -> tuple[Floats, float]:
    """Return the watts [cell, subcarrier] and the rate (nats) that WMMSE reaches from `power`.

    At high SNR an iteration barely moves. So after each step from p to q we try q·(q/p)^stride, and
    keep it if the rate is higher; the stride grows while that works. Users are chosen anew each
    time. Neither lowers the rate or changes the fixed points.
    """
    user, rate = network.best_users(power)
    stride, past = 1.0, []
    for _ in range(iterations):
        past.append(rate)
        last, power = power, step(network, power, user)
        user, rate = network.best_users(power)
        drift = np.log(np.maximum(power, 1e-300)) - np.log(np.maximum(last, 1e-300))
        leap = power * np.exp(np.clip(stride * drift, -_LONGEST_LEAP, _LONGEST_LEAP))
        leap = within_budget(leap, network.budget)
        leap_user, leap_rate = network.best_users(leap)
        if leap_rate > rate:
            power, user, rate, stride = leap, leap_user, leap_rate, min(4 * stride, 1e12)
        elif len(past) >= 5 and rate - past[-5] <= 1e-4 * rate:
            break  # a small gain alone may be a slow start, but there a leap pays
        else:
            stride = max(stride / 4, 1.0)
    return power, rate


def step(network: RateProblem, power: Floats, user: Indices) -> Floats:
    """Return the watts [cell, subcarrier] after one iteration, for users [cell, subcarrier].

    Shi, Razaviyayn, Luo and He 2011, table I, for single antennas: with amplitudes h = √own and
    v = √p, u = h·v / (h²v² + disturbance), W = 1 + SINR, and v = w·W·u·h / (Σ w·W·u²·gain + μ).
    """
    own, cross, weight = network.links(user)
    signal, disturbance = own * power, 1 + np.einsum("jcn,jn->cn", cross, power)
    cost = weight * signal / (disturbance * (signal + disturbance))  # w·W·u²
    pull = weight * own * np.sqrt(power) / disturbance  # w·W·u·h
    push = cost * own + np.einsum("jcn,cn->jn", cross, cost)
    return _fit_budget(pull, np.maximum(push, 1e-100 / network.budget), network.budget)


def _fit_budget(pull: Floats, push: Floats, budget: float) -> Floats:
    """Return (pull / (push + μ))² with each cell's least μ ≥ 0 that meets the budget.

    Newton's method on (Σ p)^(−1/2), which is concave and nearly linear in μ.
    """
    push = push + np.maximum(pull / np.sqrt(budget) - push, 0.0).max(1, keepdims=True)
    for _ in range(50):
        power = (pull / push) ** 2
        total = power.sum(1, keepdims=True)
        excess = np.maximum(np.sqrt(total / budget) - 1, 0.0)
        if excess.max() < 1e-9:
            break
        push += excess * total / np.maximum((power / push).sum(1, keepdims=True), 1e-300)
    return within_budget(power, budget)
