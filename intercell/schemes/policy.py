"""A learned policy as a scheme, and the observations and actions that it is trained on.

The learning environment uses the same `PolicyAdapter`, so a policy meets no difference in a run.
"""

import math
from typing import Any

import numpy as np
import pydantic
from numpy.typing import ArrayLike, NDArray

from intercell.arrays import Flags, Floats, Indices
from intercell.errors import InputError
from intercell.scenario import limits
from intercell.scenario.section import validate
from intercell.schemes.bands import own_bands
from intercell.schemes.batch import BatchScheme
from intercell.schemes.fields import Field, Round
from intercell.schemes.interface import Decision, Inbox, Messages, Options, Scheme, Setup, View
from intercell.schemes.views import Inboxes, Views

Observation = dict[str, NDArray[np.float32]]

_SUBBANDS = 6  # by default: its edges hold those of two and of three reuse bands
_MOST_DECADES = 20.0  # at which an observed level is cut off, so that its space has a bound
_BITS = 8  # of a message's value, unless the scenario sets its own


class Sizes(Options):
    """What fixes the shapes of a policy's observations and actions. None follows the network."""

    subbands: int | None = pydantic.Field(ge=1)
    users: int = pydantic.Field(ge=1, le=limits.USERS)
    neighbors: int | None = pydantic.Field(ge=1, le=limits.CELLS)
    message_values: int = pydantic.Field(ge=0, le=limits.SUBCARRIERS)

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _from_numpy(cls, value: Any) -> Any:
        return value.item() if isinstance(value, np.integer) else value


class PolicyAdapter(BatchScheme):
    """Stations as a policy sees and steers them: it reads `observe`, and then sets `actions`.

    B is the number of subbands, K of user rows, M of neighbor rows and V of a message's values.
    An action is B shares of the budget and then, if V > 0, for each of the M rows whether to send
    and the V values. A message leaves at the start of the slot after its action.
    """

    Options = Sizes
    measures = True
    waits_for_messages = False
    actions: Floats  # [station, action], checked

    def __init__(self, setup: Setup, sizes: Sizes) -> None:
        super().__init__(setup, sizes)
        subcarriers = setup.subcarriers
        most = max(map(len, setup.neighbors))
        self._users, self._values = sizes.users, sizes.message_values
        self.subbands = sizes.subbands or min(_SUBBANDS, subcarriers)
        self._neighbors = sizes.neighbors or max(most, 1)
        if self.subbands > subcarriers:
            raise InputError(f"subbands: there are only {subcarriers} subcarriers")
        if self._neighbors < most:
            raise InputError(
                f"neighbors: a cell has {most}, which {self._neighbors} rows cannot hold; raise "
                "it, or lower network.neighbors"
            )
        self._widths = np.diff(np.arange(self.subbands + 1) * subcarriers // self.subbands)
        self.action_size = self.subbands + self._neighbors * (1 + self._values) * (self._values > 0)
        # [subcarrier, subband]: a product with it averages over each subband.
        self._mean = np.repeat(np.diag(1 / self._widths), self._widths, axis=0)
        field = Field(scale="linear", axes=(self._values,))
        self.rounds = (Round("policy", {"values": field}, bits=_BITS),) if self._values else ()
        # A period until the first message leaves, and a slot until users report on its effect.
        self.settling_slots = setup.period * len(self.rounds) + 1

    def start(self, cells: Indices, users: int) -> None:
        setup = self.setup
        stations = len(cells)
        most = max(map(len, self.setup.neighbors))
        # (P/N)/σ² of the cells in each of a user's rows: its own, the far ones, and M neighbors.
        rows = np.zeros((setup.cells, 2 + self._neighbors, setup.cells))
        for cell, near in enumerate(setup.neighbors):
            row = np.ones(setup.cells, np.int64)
            row[[cell, *near]] = [0, *range(2, 2 + len(near))]
            rows[cell, row, np.arange(setup.cells)] = setup.equal_powers_w[:, 0] / setup.noise_w
        self._rows = rows[cells]
        self._band = np.minimum(own_bands(setup) @ self._mean, 1.0)[cells].astype(np.float32)
        # Of each station's last action, by neighbor: whether to send, and the values.
        self._to_send = np.zeros((stations, most, 1 + self._values))
        self._told_idle = np.zeros((stations, most), bool)

    @property
    def bounds(self) -> dict[str, tuple[tuple[int, ...], float]]:
        """The shape and the greatest value of each part of an observation. The least is 0."""
        b, k, m = self.subbands, self._users, self._neighbors
        levels = {"snr": (k, b), "inr": (m, k, b), "far_inr": (k, b), "measured_inr": (k, b)}
        levels |= {"weight": (k,), "backlog": (k,)}
        shares: dict[str, tuple[int, ...]] = {"band": (b,), "neighbor": (m,)}
        if self._values:
            levels["age"] = (m,)
            shares |= {"message": (m, self._values), "heard": (m,), "idle": (m,)}
        found = {name: (shape, _MOST_DECADES) for name, shape in levels.items()}
        return dict(sorted((found | {name: (s, 1.0) for name, s in shares.items()}).items()))

    def observe(self, views: Views, inboxes: Inboxes) -> Observation:
        """Return new arrays [station, ...], as in `bounds`. A level x is shown as log10(1 + x).

        Users come in falling order of w·Σ log(1 + SINR) over the subbands, with all cells at equal
        power. Rows are zero past the last user who has something to receive.
        """
        stations, owner = len(views.station), views.rows.owner
        ratio = self._rows[views.per_row(views.station)] @ (views.gain @ self._mean)
        merit = views.weighted(np.log1p(ratio[:, 0] / (1 + ratio[:, 1:].sum(1))).sum(1))
        order = np.lexsort((-merit, owner))
        rank = np.arange(len(owner)) - views.rows.first[owner]
        listed = (rank < self._users) & (merit[order] != 0)
        shown, station, rank = order[listed], owner[listed], rank[listed]
        levels = np.zeros((stations, ratio.shape[1] + 1, self._users, self.subbands), np.float32)
        levels[station, :-1, rank] = _decades(ratio[shown])
        if views.interference_w is not None:
            measured_w = (views.interference_w[shown, None] @ self._mean)[:, 0]
            levels[station, -1, rank] = _decades(measured_w / self.setup.noise_w)
        weight, backlog = np.zeros((2, stations, self._users), np.float32)
        weight[station, rank] = _decades(1.0 if views.weight is None else views.weight[shown])
        if views.backlog_bits is not None:
            backlog[station, rank] = _decades(views.backlog_bits[shown])
        seen = {"snr": levels[:, 0], "far_inr": levels[:, 1], "inr": levels[:, 2:-1]}
        seen |= {"measured_inr": levels[:, -1], "weight": weight, "backlog": backlog}
        seen |= {"band": self._band[views.station], "neighbor": self._padded(views.is_neighbor)}
        if self._values:
            # The codec's highest step can end just above the greatest value sent.
            seen["message"] = self._padded(np.minimum(inboxes["values"], 1))
            seen |= {"heard": self._padded(inboxes.heard), "idle": self._padded(inboxes.idle)}
            seen["age"] = self._padded(np.log10(1 + inboxes.age))
        return dict(sorted(seen.items()))  # the order in which Gymnasium flattens a Dict

    def _padded(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """Return values [station, neighbor, ...] with all M rows."""
        padded = np.zeros((len(values), self._neighbors, *values.shape[2:]), np.float32)
        padded[:, : values.shape[1]] = values
        return padded

    def checked(self, action: ArrayLike, *copies: int) -> Floats:
        """Return a copy clipped to 0 to 1, or raise an InputError. `copies` lead its shape."""
        try:
            given = np.asarray(action)
        except (TypeError, ValueError) as error:
            raise InputError(f"an action must be one array of numbers: {error}") from None
        if given.dtype.kind not in "fiub":
            raise InputError(f"an action must be an array of real numbers, not {action!r:.60}")
        if given.shape != (shape := (*copies, self.action_size)):
            parts = f"{self.subbands} subbands"
            if self._values:
                parts += f", then {self._neighbors} × (1 + {self._values}) for messages"
            raise InputError(f"an action needs shape {shape}, not {given.shape}: {parts}")
        if not (finite := np.isfinite(given)).all():
            where = ", ".join(map(str, np.argwhere(~finite)[0]))
            raise InputError(f"an action holds {given[~finite][0]} at index {where}")
        clipped: Floats = np.minimum(np.maximum(given, 0, dtype=np.float64), 1)
        return clipped

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        """Return the decision for the `actions`, and keep their messages for the next slot.

        A subcarrier of a subband with share a asks for a·P/⌊N/B⌋ watts, and all are scaled down
        alike if that passes P. Each goes to the user of greatest weighted rate at the interference
        last reported, or before the first report at that of equal powers.
        """
        action = self.actions[views.station]
        share = action[:, : self.subbands]
        asked = (share * self._widths).sum(1, keepdims=True)
        spread = np.maximum(asked, self.setup.subcarriers // self.subbands)
        power_w = (share * (views.budget_w / spread)).repeat(self._widths, 1)
        reported_w = views.interference_w
        gamma = views.gamma(views.interference() if reported_w is None else reported_w)
        if self._values:
            by_neighbor = action[:, self.subbands :].reshape(len(action), self._neighbors, -1)
            self._to_send[views.station] = by_neighbor[:, : self._to_send.shape[1]]
        user = views.best_user(gamma * views.per_row(power_w))
        return Decision(np.where(power_w > 0, user, -1), power_w)

    def recipients(self, views: Views) -> Flags:
        """Return those of the last action.

        An idle station's message stands until another comes. So those who got one are sent the
        first message after it has woken, whatever the action says.
        """
        wanted: Flags = (self._to_send[views.station, :, 0] >= 0.5) | self._told_idle[views.station]
        if views.backlog_bits is not None:
            self._told_idle[views.station] = wanted & (views.max(views.backlog_bits) == 0)[:, None]
        return wanted

    def send_all(self, views: Views) -> dict[str, Floats]:
        return {"values": self._to_send[views.station, :, 1:]}


def _decades(level: Floats | float) -> Floats:
    decades: Floats = np.minimum(np.log1p(level) * math.log10(math.e), _MOST_DECADES)
    return decades


class Policy(Scheme):
    """A scheme that acts on the observations of `intercell.parallel_env` (docs/learning.md).

    A subclass gives `act`, and sets the four sizes as they were given to the environment. It never
    falls back: a missing message is part of what it observes.
    """

    subbands: int | None = None
    users: int = 8
    neighbors: int | None = None
    message_values: int = 0

    measures = True
    waits_for_messages = False

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        sizes = {name: getattr(self, name) for name in Sizes.model_fields}
        self._adapter = PolicyAdapter(setup, validate(Sizes, sizes))
        self.rounds = self._adapter.rounds
        self.settling_slots = max(self.settling_slots, self._adapter.settling_slots)

    def act(self, observation: Observation) -> ArrayLike:
        """Return the action. It is called once in every slot in which the station is not idle."""
        raise NotImplementedError("a policy needs a method `act`")

    def send(self, view: View, inbox: Inbox) -> Messages:
        return self._adapter.send(view, inbox)

    def decide(self, view: View, inbox: Inbox) -> Decision:
        adapter = self._adapter
        seen = adapter.observe(adapter.views_of(view), adapter.inboxes_of(view, inbox))
        action = self.act({name: part[0] for name, part in seen.items()})
        adapter.actions = adapter.checked(action)[None]
        return adapter.decide(view, inbox)
