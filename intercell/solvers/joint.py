"""A global search for the greatest achieved rate: which cells to mute, then local ascent."""

import numpy as np

from intercell.arrays import Flags, Floats
from intercell.solvers.achieved import RateProblem, ascend
from intercell.solvers.dual import grid_optimum
from intercell.solvers.waterfilling import within_budget

_GAP = 1e-3  # for two cells, an answer this near the dual ends the search
_MOST_STARTS = 32
_WORK = 2e7  # gains touched per sweep over all starts; large networks get fewer starts


def maximize(network: RateProblem, plan: Floats) -> Floats:
    """Return the best powers [cell, subcarrier] found. The search is the same on every call.

    `plan` is one more start, a split of the band: on flat channels no rule that treats subcarriers
    one by one finds such a split.
    """
    cells, _, subcarriers = network.own.shape
    found = []
    for tilt in (0.0, 0.2) if cells == 2 else ():
        power, _, dual = grid_optimum(network, tilt=tilt)
        found.append(ascend(network, within_budget(power, network.budget)))
        if not tilt and found[0][1] >= (1 - _GAP) * dual:
            return found[0][0]
    found += [ascend(network, start) for start in (network.equal_power(), plan)]
    if cells > 3:  # where all are strongly coupled, each cell is best alone
        own = np.arange(subcarriers) % cells == np.arange(cells)[:, None]
        found.append(ascend(network, own * network.budget / np.maximum(own.sum(1)[:, None], 1)))
    on = _starts(network)
    level, cost = network.equal_power()[:, 0], np.zeros(cells)
    for _ in range(1 if subcarriers == 1 else 3):
        pattern = _switch(network, on, level, cost)
        # What a cell saves by muting, it spends where it stays on.
        level = network.budget / np.maximum(pattern.sum(1), 1)
        found.append(ascend(network, pattern * level[:, None]))
        cost = _power_price(network, found[-1][0]) * level
    return max(found, key=lambda result: result[1])[0]


def _starts(network: RateProblem) -> Flags:
    """Return on/off patterns [start, cell, subcarrier]: all on, then cells alone or random sets."""
    cells, _, subcarriers = network.own.shape
    count = int(np.clip(_WORK / network.cross.size, 2, min(_MOST_STARTS, 2**cells - 1) + 1))
    on = np.random.default_rng(0).random((count, cells, subcarriers)) < 0.4
    if count > cells:
        on[1 : cells + 1] = np.eye(cells, dtype=bool)[:, :, None]
    on[0] = True
    return on


def _switch(network: RateProblem, on: Flags, level: Floats, cost: Floats) -> Flags:
    """Flip cells in `on`, in place, while that pays; return each subcarrier's best pattern.

    A cell that is on sends `level` [cell] watts and is charged `cost` [cell] nats for it.
    """
    equal_weights = bool((network.weight == 1).all())

    def worth(power: Floats, disturbance: Floats) -> Floats:
        if equal_weights:  # the best user first, so that only its logarithm is taken
            rate = network.model.nats((network.own / disturbance).max(2) * power)
        else:
            rate = network.rates(power, disturbance).max(2)
        net: Floats = (rate - (power > 0) * cost[:, None]).sum(1)
        return net

    for _ in range(8):
        power = on * level[:, None]
        disturbance = network.disturbance(power)
        value, before = worth(power, disturbance), on.copy()
        for cell in range(len(level)):
            step = np.where(on[:, cell], -level[cell], level[cell])
            power[:, cell] += step
            moved = np.maximum(disturbance + network.cross[cell] * step[:, None, None], 1.0)
            flipped = worth(power, moved)
            better = flipped > value + 1e-9 * np.abs(value)
            on[:, cell] ^= better
            power[:, cell] = on[:, cell] * level[cell]
            np.copyto(disturbance, moved, where=better[:, None, None])
            np.copyto(value, flipped, where=better)
        if np.array_equal(on, before):
            break
    return on[value.argmax(0), :, np.arange(on.shape[2])].T


def _power_price(network: RateProblem, power: Floats) -> Floats:
    """Return each budget's multiplier λ [cell], in nats per watt, at a stationary point."""
    own, cross, weight = network.links(network.best_users(power)[0])
    signal, disturbance = own * power, 1 + np.einsum("jcn,jn->cn", cross, power)
    earned = weight * signal / (signal + disturbance)
    taken = power * np.einsum("jcn,cn->jn", cross, earned / disturbance)
    price: Floats = np.maximum((earned - taken).sum(1), 0.0) / network.budget
    return price
