"""The one interface between a scheme and the engines that run it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from intercell.arrays import Floats, Indices
from intercell.scenario import limits
from intercell.scenario.section import Section, one_of
from intercell.schemes.fields import Round
from intercell.solvers.limited import caps_for
from intercell.solvers.rate_models import RATE_MODELS, RateModel, rate_model
from intercell.solvers.waterfilling import useful_fill

Positive = Annotated[float, Field(gt=0)]

Values = dict[str, NDArray[Any]]  # one message as decoded, by field
Messages = Mapping[int, Mapping[str, ArrayLike]]  # receiver -> field -> values


class Setup(BaseModel):
    """What an operator would configure in every station. It holds no channel knowledge.

    A cell with no users takes part as if it had one with no gain, so that schemes need no special
    case for it; nothing that it decides goes on the air.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    subcarriers: int = Field(ge=1, le=limits.SUBCARRIERS)
    power_w: Positive  # the budget P of this station; at the coordinator, the greatest
    budgets_w: tuple[Positive, ...] = ()  # per cell; left out, all are `power_w`
    noise_w: Positive  # σ² on one subcarrier
    limit_w: Positive  # I
    gap: Positive  # Γ, linear
    users: tuple[Annotated[int, Field(ge=1, le=limits.USERS)], ...] = Field(
        min_length=1, max_length=limits.CELLS
    )
    neighbors: tuple[tuple[int, ...], ...]  # per cell
    bands: tuple[Annotated[int, Field(ge=0, lt=limits.CELLS)], ...]  # per cell: its reuse band
    weighted: bool = False  # whether users have weights
    exact: bool = True  # whether reports are exact, and rates picked after the fact
    traffic: bool = False  # whether users can be idle
    period: int = Field(1, ge=1)  # slots from one exchange to the next
    rate_model: Annotated[str, one_of(*RATE_MODELS)] = "shannon"
    irc: bool = False  # whether phones adapt their antennas' weights to the interference
    slot_ms: float = Field(1.0, ge=1e-3, le=1e4)
    sites: tuple[int, ...] = ()  # per cell, where the sectors of a site talk with no backhaul

    @model_validator(mode="before")
    @classmethod
    def _equal_budgets(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("users"), list | tuple):
            return {"budgets_w": (table.get("power_w"),) * len(table["users"]), **table}
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        edges = {(cell, other) for cell, near in enumerate(self.neighbors) for other in near}
        if {*map(len, (self.neighbors, self.bands, self.budgets_w))} != {self.cells}:
            raise ValueError("users, neighbors, bands and budgets need one entry per cell")
        if len(self.sites) not in (0, self.cells):
            raise ValueError("sites needs one entry per cell, or none")
        if any(cell == other or (other, cell) not in edges for cell, other in edges):
            raise ValueError("the neighbor graph must be symmetric")
        return self

    @property
    def cells(self) -> int:
        return len(self.users)

    @property
    def equal_power_w(self) -> float:
        """P/N: the budget spread evenly."""
        return self.power_w / self.subcarriers

    @property
    def equal_powers_w(self) -> Floats:
        """P/N of every cell, [cell, subcarrier]."""
        return np.outer(self.budgets_w, np.ones(self.subcarriers)) / self.subcarriers

    def at(self, cell: int) -> Self:
        """Return the setup as that cell's station has it."""
        own_w = self.budgets_w[cell]
        return self if own_w == self.power_w else self.model_copy(update={"power_w": own_w})

    @property
    def rates(self) -> RateModel:
        return rate_model(self.rate_model, self.exact)

    def allowance_w(self, cell: int) -> float:
        """I/M: the interference that `cell` allows each of its M neighbors."""
        return self.limit_w / max(len(self.neighbors[cell]), 1)


class Options(Section):
    """The keys under `[options.<scheme>]`. A scheme with options subclasses this."""


@dataclass(slots=True)
class View:
    """All that a station knows of a slot by itself: its own users' reports."""

    setup: Setup
    cell: int
    slot: int
    gain: Floats  # [user, cell, subcarrier], linear power gains from every cell
    weight: Floats | None = None  # [user]; None where all users count alike
    interference_w: Floats | None = None  # [user, subcarrier] as last reported, if it `measures`
    backlog_bits: Floats | None = None  # [user] under traffic; a user with none shows no gain

    @property
    def neighbors(self) -> tuple[int, ...]:
        return self.setup.neighbors[self.cell]

    @property
    def own_gain(self) -> Floats:
        """g: [user, subcarrier]."""
        return self.gain[:, self.cell]

    def gamma(self, interference_w: Floats | float) -> Floats:
        """Return γ = g / (Γ(σ² + interference)): SINR per watt, [user, subcarrier]."""
        if interference_w is None:
            raise TypeError(
                "the interference is None, as `view.interference_w` is before the first report "
                "and without `measures = True`; use `view.interference()` then"
            )
        gamma: Floats = self.own_gain / (self.setup.gap * (self.setup.noise_w + interference_w))
        return gamma

    def interference(self, power_w: Floats | float | None = None) -> Floats:
        """Return the watts [user, subcarrier] that arrive if the other cells send `power_w`.

        `power_w` is one number, or [cell, subcarrier]; this cell's row plays no part. Left out,
        each cell spreads its own budget evenly.
        """
        if power_w is None:
            others = np.array(self.setup.budgets_w) / self.setup.subcarriers
        else:
            others = np.full(self.gain.shape[1 : 3 if np.ndim(power_w) else 2], power_w, np.float64)
        others[self.cell] = 0.0
        received: Floats = (
            others @ self.gain if others.ndim == 1 else np.einsum("kcn,cn->kn", self.gain, others)
        )
        return received

    def expected(self, power_w: Floats, known: Sequence[int]) -> Floats:
        """Return `interference(power_w)`, of which only the `known` cells are sure to be on.

        Under traffic, the others count as no more than the users last reported.
        """
        if not self.setup.traffic or self.interference_w is None:
            return self.interference(power_w)
        if not (known := list(known)):
            return np.minimum(self.interference(power_w), self.interference_w)
        parts_w = np.zeros((2, *power_w.shape))  # of the sure cells, and of the others
        parts_w[0, known], parts_w[1] = power_w[known], power_w
        parts_w[1, known] = parts_w[:, self.cell] = 0.0
        sure_w, unsure_w = np.einsum("kcn,pcn->pkn", self.gain, parts_w)
        expected_w: Floats = sure_w + np.minimum(unsure_w, self.interference_w)
        return expected_w

    def fill(self, gamma: Floats, weight: Floats | None, cap: Floats | float = math.inf) -> Floats:
        """Return this cell's watts [subcarrier], wasting none past the rate model's bounds."""
        return useful_fill(gamma, self.setup.power_w, cap, weight, self.setup.rates)

    def best_user(self, sinr: Floats) -> Indices:
        """Return per subcarrier the user of greatest weighted rate. sinr: [user, subcarrier]."""
        return self.setup.rates.best_user(sinr, self.weight)

    def weight_of(self, user: Indices) -> Floats | None:
        """Return the weights of the chosen users, as `water_fill` takes them."""
        return None if self.weight is None else self.weight[user]

    def caps_of(self, user: Indices) -> Floats:
        """Return the caps I/(M·x) that protect the chosen users: watts [neighbor, subcarrier]."""
        cross = self.gain[user, :, np.arange(len(user))].T[list(self.neighbors)]
        return caps_for(cross, self.setup.allowance_w(self.cell))

    def rate(self, sinr: Floats) -> Floats:
        """Return the weighted rate in nats, by the rate model. sinr: [user, ..., subcarrier]."""
        rate = self.setup.rates.nats(sinr)
        return rate if self.weight is None else (rate.T * self.weight).T


def of_user(array: Floats, user: Indices) -> Floats:
    """Return each subcarrier's entry for its chosen user. array: [user, subcarrier]."""
    return array[user, np.arange(np.shape(user)[-1])]


class Inbox(dict[int, Values]):
    """The newest usable message of the last round from each sender, as decoded.

    `next_round` is the number of the round now to be sent; it is 0 while the inbox is still empty.
    `idle` holds the senders whose message says that they have nothing to transmit, and `age` the
    slots since each sender's message left.
    """

    def __init__(self, next_round: int, recall: Callable[[int], Values]) -> None:
        self.next_round, self._recall = next_round, recall
        self.idle: set[int] = set()
        self.age: dict[int, int] = {}

    def sent(self, neighbor: int) -> Values:
        """Return this station's message to `neighbor` that crossed the one received, as decoded."""
        return self._recall(neighbor)


@dataclass(slots=True)
class Decision:
    """What a station transmits: per subcarrier, one of its users (−1 for none) and watts."""

    user: Indices
    power_w: Floats
    interference_w: Floats | float | None = None  # that it expects; rates go by it under "olla"
    # [neighbor, subcarrier], of a scheme that keeps the limit: the most that each may be sending.
    # It tells the station which other users can take a subcarrier that a queue does not need.
    neighbor_caps_w: Floats | None = None


class Scheme:
    """An allocation rule, with no I/O. Every node gets its own instance for every drop.

    In a slot, the `rounds` go out in order: `send` at stations, `coordinate` at the coordinator.
    Then each station calls `decide`. None is called while a sender has no usable message; the
    station then falls back to `decide_in_outage`.
    """

    rounds: Sequence[Round] = ()
    keeps_limit: ClassVar[bool] = False  # it promises the limit I, and so a guaranteed rate
    measures: ClassVar[bool] = False  # it reads `view.interference_w`
    settling_slots: int = 0  # warm-up that it needs before it is at its best
    random: np.random.Generator  # this node's own stream for the drop; set after `__init__`
    data_files: ClassVar[Sequence[str]] = ()  # that it reads, as paths from its own file's folder
    data: Mapping[str, bytes]  # their contents, by those paths; already there in `__init__`
    Options: ClassVar[type[Options]] = Options
    slots_per_frame: ClassVar[int] = 1  # what `signaling.period` counts in
    # Set after `__init__`: given a slot, those whose gains and whose interference its view holds.
    report_slots: Callable[[int], tuple[int, int]]
    waits_for_messages: ClassVar[bool] = True  # else it decides with those that it has, if any
    quiet_slots: int = 0  # for which it may leave a neighbor out; its messages serve so much longer
    # Whether its messages are promises for a fixed time: none stands while its station is idle, and
    # none outlives its period unless the link loses some. `lease_ages` then gives, by neighbor, the
    # ages in slots at which that neighbor may be acting on one.
    sends_leases: ClassVar[bool] = False
    lease_ages: Mapping[int, range]
    table_note = ""  # for the reader of a table
    working_bytes = 0.0  # that a slot takes, where that is far more than its gains

    def __init__(self, setup: Setup, options: Any) -> None:
        """Raise InputError for a setup that the scheme is not defined for."""
        self.setup, self.options = setup, options

    def send(self, view: View, inbox: Inbox) -> Messages:
        """Return this station's messages of the next round. A receiver may be left out."""
        raise NotImplementedError("a scheme with rounds needs a method `send`")

    def coordinate(self, inbox: Inbox) -> Messages:
        """Return the coordinator's answer to the stations."""
        raise NotImplementedError("a round from the coordinator needs a method `coordinate`")

    def decide(self, view: View, inbox: Inbox) -> Decision:
        """Return this station's users and powers."""
        raise NotImplementedError("a scheme needs a method `decide`")

    def decide_in_outage(self, view: View, inbox: Inbox) -> Decision:
        """Return the fallback, by default that of `reuse-1`. The inbox lacks some senders."""
        return equal_power(view)


def equal_power(view: View) -> Decision:
    """Return P/N everywhere, for the user with the best SINR if all other cells do the same.

    It states no interference, so as a fallback among other schemes its rates go by the reports.
    """
    setup = view.setup
    expected_w = view.expected(setup.equal_powers_w, ())
    user = view.best_user(view.gamma(expected_w) * setup.equal_power_w)
    return Decision(user, np.full(len(user), setup.equal_power_w))
