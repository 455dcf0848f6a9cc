"""Two cells: the Lagrangian dual of the achieved rate, and the upper bound that it gives.

For any prices λ ≥ 0, Σₙ max over both powers of [rate(n) − λ·p] + (λA + λB)·P is at least the
rate of every allocation within the budgets (weak duality; Yu and Lui 2006). A power grid finds
good prices. Each subcarrier's maximum is then bounded by branch and bound, since a maximum over a
grid is no bound.
"""

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.solvers.achieved import RateProblem
from intercell.solvers.pairing import unbeaten

_TOLERANCE = 2e-4  # of the mean value of a subcarrier; it only ever raises the bound
_MOST_SPLITS = 24
_MOST_BOXES = 200_000
_FEW_USERS = 12


def grid_optimum(
    network: RateProblem, levels: int = 20, tilt: float = 0.0
) -> tuple[Floats, Floats, float]:
    """Return powers [cell, subcarrier], prices [cell] (nats per watt) and value of the grid's dual.

    Equal subcarriers all answer a price alike, and so miss the budgets. A `tilt`, in nats at equal
    power, favors B at one end of the band and A at the other, so that they change one at a time.
    """
    budget, subcarriers = network.budget, network.own.shape[2]
    grid = np.append(0.0, np.geomspace(budget / subcarriers / 300, budget, levels))
    sides = []
    for cell in (0, 1):
        gamma = network.own[cell] / (1 + network.cross[1 - cell, cell] * grid[:, None, None])
        weight = network.weight[cell][:, None]
        if (weight == weight[0]).all():
            gamma, weight = gamma.max(1, keepdims=True), weight[:1]
        sides.append(
            np.array([(weight * network.model.envelope(power * gamma)).max(1) for power in grid])
        )
    table = sides[0] + sides[1].swapaxes(0, 1)  # [A's power, B's power, subcarrier]
    if tilt:
        slope = np.linspace(-tilt, tilt, subcarriers) * subcarriers / budget
        table += (
            np.subtract.outer(*[np.minimum(grid, 2 * budget / subcarriers)] * 2)[:, :, None] * slope
        )

    # No watt is worth more than this; zoom in on the least dual value below it.
    top = network.weight.max() * subcarriers / budget
    top = min(top, max(float((network.own * network.weight[:, :, None]).max()), 1e-100 / budget))
    log_price, span = np.full(2, np.log(top) - 5.0), 6.0
    for _ in range(7):
        first, second = np.exp(log_price[:, None] + np.linspace(-span, span, 7))
        inner = (table - (second[:, None] * grid)[:, None, :, None]).max(2)
        dual = (inner - (first[:, None] * grid)[:, None, :, None]).max(2).sum(2)
        dual += (first[:, None] + second) * budget
        row, column = divmod(int(dual.argmin()), 7)
        price = np.array([first[row], second[column]])
        log_price, span = np.log(price), span / 2.4
    net = table - (price[0] * grid[:, None] + price[1] * grid)[:, :, None]
    chosen = np.array(np.divmod(net.reshape(-1, subcarriers).argmax(0), len(grid)))
    return grid[chosen], price, float(dual.min())


def upper_bound(network: RateProblem) -> float:
    """Return a rate in nats that no choice of users and powers exceeds, under the rate model."""
    if network.own.shape[1] > _FEW_USERS and (network.weight == 1).all():
        network = _without_beaten_users(network)
    power, price, _ = grid_optimum(network, levels=32)
    subcarriers = network.own.shape[2]
    at = np.arange(subcarriers)  # the subcarrier of each box
    attained = _Boxes(network, price, at, power, power).at_middle()
    slack = _TOLERANCE * (attained.sum() + price.sum() * network.budget) / subcarriers
    low, high = np.zeros((2, subcarriers)), np.full((2, subcarriers), network.budget)
    bound = attained.copy()
    for splits_left in range(_MOST_SPLITS, -1, -1):
        boxes = _Boxes(network, price, at, low, high)
        np.maximum.at(attained, at, boxes.at_middle())
        ceiling = np.minimum(boxes.monotone_ceiling(), boxes.affine_ceiling())
        done = (ceiling <= attained[at] + slack) | (not splits_left or len(at) > _MOST_BOXES)
        np.maximum.at(bound, at[done], ceiling[done])
        if done.all():
            break
        at, low, high = boxes.quarters(np.flatnonzero(~done))
    # The margin covers rounding in the sums.
    return float((bound.sum() + price.sum() * network.budget) * (1 + 1e-9))


def _without_beaten_users(network: RateProblem) -> RateProblem:
    """Leave out, per subcarrier, the users whom another beats in both own and cross gain."""
    subcarrier, gains = np.arange(network.own.shape[2]), []
    for cell in (0, 1):
        own, cross = network.own[cell], network.cross[1 - cell, cell]
        user = unbeaten(own, -cross)
        pair = [own[user, subcarrier], cross[user, subcarrier]]
        gains.append(np.stack(pair[::-1] if cell else pair, axis=1))
    return RateProblem.of(gains, [None, None], 1.0, network.budget, network.model)


class _Boxes:
    """Rectangles low ≤ (pA, pB) ≤ high, [cell, box], each on one subcarrier."""

    def __init__(
        self, network: RateProblem, price: Floats, at: Indices, low: Floats, high: Floats
    ) -> None:
        self.at, self.low, self.high, self.price = at, low, high, price[:, None]
        self.own = network.own[:, :, at]  # [cell, user, box]
        self.cross = network.cross[[1, 0], [0, 1]][:, :, at]
        self.model, self.weight = network.model, network.weight[:, :, None]
        # Rates vary with the logarithm of a power, down to where that power is lost in the noise.
        reach = np.maximum(self.own.max(1), self.cross.max(1)[::-1])
        knee = 1 / np.maximum(reach, 1 / network.budget)
        self.middle = np.clip(np.sqrt((low + knee) * (high + knee)) - knee, low, high)

    def at_middle(self) -> Floats:
        power = self.middle[:, None]
        rate = self.weight * self.model.envelope(self.own * power / (1 + self.cross * power[::-1]))
        value: Floats = (rate.max(1) - self.price * self.middle).sum(0)
        return value

    def monotone_ceiling(self) -> Floats:
        """Give each cell the least interference in the box; its own best power is then exact."""
        gamma = self.own / (1 + self.cross * self.low[::-1, None])
        price = self.price[:, None]
        wanted = self.model.attenuation * self.weight / price - 1 / np.maximum(gamma, 1e-200)
        wanted = np.minimum(wanted, self.model.useful_w(gamma))
        power = np.clip(wanted, self.low[:, None], self.high[:, None])
        ceiling: Floats = (
            (self.weight * self.model.envelope(gamma * power) - price * power).max(1).sum(0)
        )
        return ceiling

    def affine_ceiling(self) -> Floats:
        """Bound each rate, ln(1 + g·p + x·q) − ln(1 + x·q), by a plane.

        The concave term lies below its tangent and the convex one below its chord. A maximum of
        planes is convex, so it peaks in a corner. The error falls with the box's size squared.
        """
        middle = self.middle[:, None]
        received = self.own * middle + self.cross * middle[::-1]
        ends = np.array([self.low, self.high])[:, :, None]  # [end, cell, 1, box]
        mine = np.log1p(received) + self.own * (ends - middle) / (1 + received)
        theirs = self.cross * (ends - middle)[:, ::-1] / (1 + received)
        theirs -= np.log1p(self.cross * ends[:, ::-1])
        planes = (self.model.attenuation * self.weight * (mine[:, None] + theirs)).max(3)
        if self.model.bounded:  # for a cell near the ceiling, that constant is the better bound
            top = self.weight.max(1) * self.model.envelope(np.array(np.inf))
            planes = np.where(planes.mean((0, 1)) > top, top, planes)
        net = planes - self.price * ends[:, None, :, 0]
        ceiling: Floats = (net[:, :, 0] + net[:, :, 1].swapaxes(0, 1)).max((0, 1))
        return ceiling

    def quarters(self, keep: Indices) -> tuple[Indices, Floats, Floats]:
        edges = np.array([self.low, self.middle, self.high])[:, :, keep]
        corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
        low, high = (np.concatenate(list(edges[corners + side, [0, 1]]), axis=1) for side in (0, 1))
        return np.tile(self.at[keep], 4), low, high
