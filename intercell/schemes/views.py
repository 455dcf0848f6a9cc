"""What many stations know in a slot, as arrays: the `View` and the `Inbox` of each, side by side.

In the shapes, a row is an active user, and a station is one that has any. The axis of neighbors is
as long as the most that any cell has, and holds zeros past a cell's own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from intercell.arrays import Flags, Floats, Indices
from intercell.schemes.interface import Decision, Inbox, Setup, View
from intercell.schemes.rows import Array, Rows, Users
from intercell.solvers.limited import caps_for
from intercell.solvers.waterfilling import useful_fill

Fields = dict[str, NDArray[Any]]


class Plan:
    """What the setup tells each of some stations, by station."""

    def __init__(self, setup: Setup, cells: Indices) -> None:
        own = np.arange(setup.cells)
        width = max(map(len, setup.neighbors))
        # A cell stands in for the neighbors that it lacks.
        neighbors = own[:, None].repeat(width, 1)
        for row, near in zip(neighbors, setup.neighbors, strict=True):
            row[: len(near)] = near
        self.setup, self.cell, self.neighbors = setup, cells, neighbors[cells]
        self.width = width
        self.is_neighbor: Flags = self.neighbors != cells[:, None]
        self.budget_w = np.array(setup.budgets_w)[cells, None]
        self.allowance_w: Floats = setup.limit_w / self.is_neighbor.sum(1, keepdims=True).clip(1)
        # P/N by station and cell: of all other cells, of the neighbors, and of the rest.
        self.others_w = (own != cells[:, None]) * np.array(setup.budgets_w) / setup.subcarriers
        self.near_w = np.take_along_axis(self.others_w, self.neighbors, 1)
        self.far_w = self.others_w.copy()
        np.put_along_axis(self.far_w, self.neighbors, 0.0, 1)


@lru_cache(maxsize=256)
def _plan_of_one(setup: Setup, cell: int) -> Plan:
    return Plan(setup, np.array([cell]))


@dataclass
class Views:
    """The reports of many stations' own users. No method here mixes two stations' rows."""

    plan: Plan
    slot: int
    rows: Rows
    gain: Floats  # [row, cell, subcarrier], linear power gains from every cell
    weight: Floats | None = None  # [row]; None where all users count alike
    interference_w: Floats | None = None  # [row, subcarrier] as last reported, if it `measures`
    backlog_bits: Floats | None = None  # [row], under traffic

    @classmethod
    def of(cls, view: View) -> "Views":
        """Return one station's view as a batch. An idle one keeps a row, with no gain."""
        active = np.arange(len(view.gain))
        if view.backlog_bits is not None:
            active = view.backlog_bits.nonzero()[0] if view.backlog_bits.any() else active[:1]
        parts = (view.weight, view.interference_w, view.backlog_bits)
        return cls(
            _plan_of_one(view.setup, view.cell),
            view.slot,
            Users([len(view.gain)]).rows(active),
            view.gain[active],
            *(None if part is None else part[active] for part in parts),
        )

    @property
    def setup(self) -> Setup:
        return self.plan.setup

    @property
    def station(self) -> Indices:
        """[station]: its number in the batch, by which a scheme keeps its state."""
        return self.rows.station

    @property
    def user(self) -> Indices:
        """[row]: the user's number in the batch."""
        return self.rows.user

    @cached_property
    def cell(self) -> Indices:
        """[station]."""
        return self.plan.cell[self.station]

    @cached_property
    def neighbors(self) -> Indices:
        """[station, neighbor]: cells. Past a station's own neighbors stands its own cell."""
        return self.plan.neighbors[self.station]

    @cached_property
    def is_neighbor(self) -> Flags:
        """[station, neighbor]."""
        return self.plan.is_neighbor[self.station]

    @cached_property
    def budget_w(self) -> Floats:
        """P: [station, 1]."""
        return self.plan.budget_w[self.station]

    @cached_property
    def equal_power_w(self) -> Floats:
        """P/N: [station, 1]."""
        return self.budget_w / self.setup.subcarriers

    @property
    def neighbor_power_w(self) -> Floats:
        """P/N of each neighbor: [station, neighbor, 1]."""
        return self.plan.near_w[self.station, :, None]

    @property
    def allowance_w(self) -> Floats:
        """I/M, the interference that a station allows each of its M neighbors: [station, 1]."""
        return self.plan.allowance_w[self.station]

    @cached_property
    def own_gain(self) -> Floats:
        """g: [row, subcarrier]."""
        return self.gain[np.arange(len(self.rows)), self.per_row(self.cell)]

    @cached_property
    def cross_gain(self) -> Floats:
        """x: [row, neighbor, subcarrier]."""
        cross = self.gain[np.arange(len(self.rows))[:, None], self.per_row(self.neighbors)]
        cross[~self.per_row(self.is_neighbor)] = 0.0
        return cross

    def per_row(self, values: Array) -> Array:
        """Return values [station, ...] repeated for each of the station's rows."""
        return values.take(self.rows.owner, 0)  # type: ignore[return-value]

    def max(self, values: Array) -> Array:
        """Return [station, ...]: the greatest of values [row, ...] among each station's rows."""
        return self.rows.reduce(np.maximum, values)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return [station, ...]: the sum of values [row, ...] over each station's rows."""
        return self.rows.reduce(np.add, values)

    def argmax(self, values: Floats) -> Indices:
        """Return [station, subcarrier] the row with the greatest of values [row, subcarrier]."""
        places = [block.argmax(1) for block in self.rows.blocks(values)]
        row: Indices = np.concatenate(places) + self.rows.first[:, None]
        return row

    def gamma(self, interference_w: Floats | float) -> Floats:
        """Return γ = g / (Γ(σ² + interference)): SINR per watt, [row, subcarrier]."""
        gamma: Floats = self.own_gain / (self.setup.gap * (self.setup.noise_w + interference_w))
        return gamma

    def interference(self, power_w: Floats | None = None) -> Floats:
        """Return the watts [row, subcarrier] that arrive if the other cells send `power_w`.

        That is [cell, subcarrier], or [station, cell, subcarrier] as each station expects it; the
        last axis may have length 1. Left out, each cell spreads its own budget evenly.
        """
        if power_w is None:
            return self._at_equal_power_w
        foreign = self.cell[:, None] != np.arange(self.setup.cells)
        return self._received_w(self.gain, power_w * foreign[..., None])

    @cached_property
    def _at_equal_power_w(self) -> Floats:
        return self._received_w(self.gain, self.plan.others_w[self.station, :, None])

    def from_neighbors(self, power_w: Floats) -> Floats:
        """Return the watts [row, subcarrier] that arrive of power_w [station, neighbor, ...]."""
        return self._received_w(self.cross_gain, power_w)

    @cached_property
    def from_far_cells_w(self) -> Floats:
        """The watts [row, subcarrier] from the cells that are no neighbors, at equal power."""
        return self._received_w(self.gain, self.plan.far_w[self.station, :, None])

    def _received_w(self, gain: Floats, power_w: Floats) -> Floats:
        # Not a matrix product, whose bits can depend on the number of rows.
        power_w = self.per_row(power_w)
        flat = power_w.shape[2] == 1
        received_w: Floats = (
            np.einsum("kcn,kc->kn", gain, power_w[:, :, 0])
            if flat
            else np.einsum("kcn,kcn->kn", gain, power_w)
        )
        return received_w

    def unless_idle(self, interference_w: Floats) -> Floats:
        """Return the watts of cells that may be idle: under traffic, at most as last reported."""
        if not self.setup.traffic or self.interference_w is None:
            return interference_w
        return np.minimum(interference_w, self.interference_w)

    def weighted(self, rate: Floats) -> Floats:
        """Return rates [row, ...] times their users' weights."""
        return rate if self.weight is None else (rate.T * self.weight).T

    def rate(self, sinr: Floats) -> Floats:
        """Return the weighted rate in nats, by the rate model. sinr: [row, ...]."""
        return self.weighted(self.setup.rates.nats(sinr))

    def best_user(self, sinr: Floats) -> Indices:
        """Return [station, subcarrier] the row of greatest weighted rate. sinr: by row."""
        if self.weight is None:
            return self.argmax(sinr)
        rows, places = self.rows, []
        for block, weight in zip(rows.blocks(sinr), rows.blocks(self.weight), strict=True):
            if block.shape[1] == 1:
                places.append(np.zeros(block[:, 0].shape, np.int64))
            else:
                places.append(self.setup.rates.best_user(block, weight))
        row: Indices = np.concatenate(places) + rows.first[:, None]
        return row

    def weight_of(self, user: Indices) -> Floats | None:
        """Return the weights of the chosen rows, as `fill` takes them."""
        return None if self.weight is None else self.weight[user]

    def fill(self, gamma: Floats, weight: Floats | None, cap: Floats | float = math.inf) -> Floats:
        """Return each station's water-filling, as `View.fill`. All are [station, subcarrier]."""
        return useful_fill(gamma, self.budget_w, cap, weight, self.setup.rates)

    def cross_gain_of(self, user: Indices) -> Floats:
        """Return the chosen rows' gains from their neighbors: [station, neighbor, subcarrier]."""
        _, neighbors, subcarriers = self.cross_gain.shape
        within_row = np.arange(neighbors * subcarriers).reshape(neighbors, subcarriers)
        return self.cross_gain.take(user[:, None] * within_row.size + within_row)

    def caps_of(self, user: Indices) -> Floats:
        """Return the caps I/(M·x) that protect the chosen rows: [station, neighbor, subcarrier]."""
        return caps_for(self.cross_gain_of(user), self.allowance_w[:, None])

    def only(self, stations: Flags) -> "Views":
        """Return the views of some of the stations."""
        if stations.all():
            return self
        rows, kept = self.rows.only(stations)
        parts = (self.weight, self.interference_w, self.backlog_bits)
        chosen = (None if part is None else part[kept] for part in parts)
        return Views(self.plan, self.slot, rows, self.gain[kept], *chosen)

    def overruled(self, decision: Decision, stations: Flags, by: Decision) -> Decision:
        """Return `decision`, but for some stations the one that was made for `only(stations)`."""
        if stations.all():
            return by
        kept = self.per_row(stations)
        user = np.array(decision.user)
        power_w = np.array(decision.power_w, np.float64)
        user[stations] = np.append(kept.nonzero()[0], -1)[by.user]
        power_w[stations] = by.power_w
        return Decision(
            user,
            power_w,
            _merged(decision.interference_w, kept, by.interference_w, math.nan),
            _merged(decision.neighbor_caps_w, stations, by.neighbor_caps_w, math.inf),
        )


def _merged(values: Any, places: Flags, others: Any, unstated: float) -> Floats | None:
    if values is None and others is None:
        return None
    merged = np.full((len(places), *np.shape(others if values is None else values)[1:]), unstated)
    if values is not None:
        merged[~places] = values[~places]
    if others is not None:
        merged[places] = others
    return merged


@dataclass
class Inboxes:
    """The newest usable message from each neighbor of many stations, as decoded.

    `inboxes[field]` is [station, neighbor, ...], with zeros where none is `heard`.
    """

    heard: Flags  # [station, neighbor]
    idle: Flags  # [station, neighbor]: the message says that its sender has nothing to transmit
    age: Indices  # [station, neighbor]: the slots since it left
    fields: Fields = field(default_factory=dict)
    # For a scheme that `reads_sent`: each station's own messages that crossed those, as decoded.
    sent: Fields = field(default_factory=dict)

    @classmethod
    def of(
        cls, view: View, inbox: Inbox, zeros: Callable[[tuple[int, ...]], Fields] = lambda _: {}
    ) -> "Inboxes":
        """Return one station's inbox as a batch. `zeros` makes the arrays of the wanted fields."""
        shape = (1, _plan_of_one(view.setup, view.cell).width)
        heard, idle = np.zeros((2, *shape), bool)
        found = cls(heard, idle, np.zeros(shape, np.int64), zeros(shape))
        for place, cell in enumerate(view.neighbors):
            if cell in inbox:
                heard[0, place], idle[0, place] = True, cell in inbox.idle
                found.age[0, place] = inbox.age.get(cell, 0)
                for name, values in found.fields.items():
                    values[0, place] = inbox[cell][name]
        return found

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.fields[name]

    def only(self, stations: Flags) -> "Inboxes":
        """Return the inboxes of some of the stations."""
        if stations.all():
            return self
        return Inboxes(
            self.heard[stations],
            self.idle[stations],
            self.age[stations],
            {name: values[stations] for name, values in self.fields.items()},
            {name: values[stations] for name, values in self.sent.items()},
        )
