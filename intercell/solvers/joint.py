"""A global search for the greatest achieved rate: over a few power levels, then local ascent."""

import zlib
from collections.abc import Callable, Sequence

import numpy as np

from intercell.arrays import Floats
from intercell.solvers.achieved import RateProblem, ascend
from intercell.solvers.dual import grid_optimum
from intercell.solvers.waterfilling import within_budget

_GAP = 1e-3  # for two cells, an answer this near the dual ends the search
_LEVELS = (0.0, 0.03, 0.12, 0.4, 1.0, 2.0)  # of P/N, that a cell tries on each subcarrier
_FACTORS = (1.0, 0.6, 1.5)  # and of its present power there
_FINE_FACTORS = (1.0, 0.5, 0.7, 0.85, 0.94, 1.06, 1.18, 1.4, 2.0)
_PRICES = np.append(np.geomspace(1e-6, 1.0, 40), 1e30)  # of the steepest gain from a watt
_WORK = 3e5  # gains in all starts together: large networks get fewer
_MOST_STARTS, _LEAST_COLD_STARTS, _LEAST_WARM_STARTS = 32, 8, 4
_SWEEPS, _ASCENTS = 4, 8


def maximize(problem: RateProblem, plan: Floats, last: Floats | None = None) -> Floats:
    """Return the best watts [cell, subcarrier] found. The search is the same on every call.

    `plan` is a split of the band, which on flat channels no rule finds that treats subcarriers one
    by one. `last` is the answer to a similar problem, if there is one.
    """
    cells, _, subcarriers = problem.own.shape
    found, model = [], problem.model
    for tilt in (0.0, 0.2) if cells == 2 and not model.bounded else ():
        power, _, dual = grid_optimum(problem, tilt=tilt)
        found.append(ascend(problem, within_budget(power, problem.budget)))
        if not tilt and found[0][1] >= (1 - _GAP) * dual:
            return found[0][0]
    alone = np.arange(subcarriers) % cells == np.arange(cells)[:, None]
    starts = [problem.equal_power(), plan, alone * problem.budget / alone.sum(1)[:, None].clip(1)]
    starts += [] if last is None else [last]
    if cells == 2 and model.bounded:
        starts.append(within_budget(grid_optimum(problem)[0], problem.budget))
    starts.sort(key=lambda start: -problem.best_users(start)[1])
    count = min(_WORK // problem.cross.size, _MOST_STARTS, 2**cells + 2)
    count = int(max(count, _LEAST_COLD_STARTS if last is None else _LEAST_WARM_STARTS))
    # Other random starts in each slot let the answer leave a local optimum that it has carried on.
    seed = 0 if last is None else zlib.crc32((last > 0).tobytes())
    on = np.random.default_rng(seed).random((count, cells, subcarriers)) < 0.4
    starts = starts[: max(count - 2, 2)]
    if count > cells + len(starts):
        on[:cells] = np.eye(cells, dtype=bool)[:, :, None]
    tried = np.array([*starts, *on * (problem.budget / subcarriers)][:count])
    nats = model.envelope if model.bounded else _fast_log1p
    searched = _search(problem, tried, _FACTORS, nats, _SWEEPS + 2 * (last is None))
    if not model.bounded:
        found += [ascend(problem, searched, _ASCENTS), ascend(problem, starts[0], 1)]
    elif model.exact:  # it pays to sit just above the thresholds
        fine = _search(problem, np.array([searched, starts[0]]), _FINE_FACTORS, model.nats, 3)
        found = [(power, problem.best_users(power)[1]) for power in (fine, searched, starts[0])]
    else:
        return searched
    return max(found, key=lambda result: result[1])[0]


def _fast_log1p(sinr: Floats) -> Floats:
    """Several times faster than NumPy's own, and exact enough to compare levels."""
    return np.log(1 + sinr)


def _search(
    problem: RateProblem,
    starts: Floats,
    factors: Sequence[float],
    nats: Callable[[Floats], Floats],
    sweeps: int,
) -> Floats:
    """Return the watts [cell, subcarrier] that one cell at a time reaches from [start, cell, n].

    A cell takes the levels with the greatest sum rate of all cells, within its budget. Before the
    last sweep the starts merge: at the budgets' prices, each subcarrier takes its best one.
    """
    cells, _, subcarriers = problem.own.shape
    equal = problem.budget / subcarriers  # the unit of power here, in single precision for speed
    own, cross = (
        np.minimum(x * equal, 1e25).astype(np.float32) for x in (problem.own, problem.cross)
    )
    weight = (problem.weight / problem.weight.mean()).astype(np.float32)[:, :, None]
    power, price = (starts / equal).astype(np.float32), np.zeros((cells, 1))
    scaled, levels = (np.array(x, np.float32)[:, None, None] for x in (factors, _LEVELS))
    for sweep in range(sweeps):
        if sweep == sweeps - 1:
            disturbance = 1 + np.einsum("jckn,sjn->sckn", cross, power)
            net = (weight * nats(own * power[:, :, None] / disturbance)).max(2) - price * power
            power = power[net.sum(1).argmax(0), :, np.arange(subcarriers)].T[None].copy()
        disturbance = 1 + np.einsum("jckn,sjn->sckn", cross, power)
        for cell in range(cells):
            now = power[:, cell]
            # [level, start, subcarrier]
            tried = np.minimum(np.concatenate([scaled * now, levels + 0 * now]), subcarriers)
            moved = np.maximum(disturbance + cross[cell] * (tried - now)[:, :, None, None], 1)
            sinr = own * power[:, :, None] / moved
            sinr[:, :, cell] = own[cell] / disturbance[:, cell] * tried[:, :, None]
            best, price[cell] = _within_budget(tried, (weight * nats(sinr)).max(3).sum(2))
            disturbance = np.maximum(disturbance + cross[cell] * (best - now)[:, None, None], 1)
            power[:, cell] = best
    return within_budget(power[0].astype(np.float64) * equal, problem.budget)


def _within_budget(tried: Floats, value: Floats) -> tuple[Floats, float]:
    """Return the levels [start, subcarrier] of greatest value that average at most 1, and λ.

    Both arguments are [level, start, subcarrier]. Each subcarrier maximizes value − λ·level, for
    the least λ of a grid that meets the budget. What is left of it goes to those who wanted more.
    """
    gain = value - value[-len(_LEVELS)]  # over silence
    price = _PRICES * max(float((gain / np.maximum(tried, 1e-3)).max()), 1e-30)
    spent = np.take_along_axis(tried, (gain - price[:, None, None, None] * tried).argmax(1), 0)
    budget, start = tried.shape[2] * (1 + 1e-6), np.arange(tried.shape[1])
    place = (spent.sum(2) <= budget).argmax(0)
    least, more = spent[place, start], spent[np.maximum(place - 1, 0), start]
    affordable = (more - least).cumsum(1) <= budget - least.sum(1, keepdims=True)
    return np.where(affordable, more, least), float(np.median(price[place]))
