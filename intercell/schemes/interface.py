"""The one interface between a scheme and the engines that run it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from intercell.arrays import Floats, Indices
from intercell.protocol.codec import Values
from intercell.protocol.fields import Round
from intercell.protocol.setup import Setup
from intercell.scenario.section import Section

Messages = Mapping[int, Mapping[str, ArrayLike]]  # receiver -> field -> values


class Options(Section):
    """The keys under `[options.<scheme>]`. A scheme with options subclasses this."""


@dataclass(slots=True)
class View:
    """All that a station knows of a slot by itself: its own users' measurements."""

    setup: Setup
    cell: int
    slot: int
    gain: Floats  # [user, cell, subcarrier], linear power gains from every cell
    weight: Floats | None = None  # [user]; None where all users count alike
    interference_w: Floats | None = None  # [user, subcarrier] in the slot before, if it `measures`

    @property
    def neighbors(self) -> tuple[int, ...]:
        return self.setup.neighbors[self.cell]

    @property
    def own_gain(self) -> Floats:
        """g: [user, subcarrier]."""
        return self.gain[:, self.cell]

    def gamma(self, interference_w: Floats | float) -> Floats:
        """Return γ = g / (Γ(σ² + interference)): SINR per watt, [user, subcarrier]."""
        gamma: Floats = self.own_gain / (self.setup.gap * (self.setup.noise_w + interference_w))
        return gamma

    def interference(self, power_w: Floats | float) -> Floats:
        """Return the watts [user, subcarrier] that arrive if the other cells send `power_w`.

        `power_w` is one number, or [cell, subcarrier]; this cell's row plays no part.
        """
        flat = np.ndim(power_w) == 0
        others = np.full(self.gain.shape[1 : 2 if flat else 3], power_w, np.float64)
        others[self.cell] = 0.0
        received: Floats = (
            others @ self.gain if flat else np.einsum("kcn,cn->kn", self.gain, others)
        )
        return received

    def best_user(self, sinr: Floats) -> Indices:
        """Return per subcarrier the user of greatest weighted rate. sinr: [user, subcarrier]."""
        return self.setup.rates.best_user(sinr, self.weight)

    def weight_of(self, user: Indices) -> Floats | None:
        """Return the weights of the chosen users, as `water_fill` takes them."""
        return None if self.weight is None else self.weight[user]

    def rate(self, sinr: Floats) -> Floats:
        """Return the weighted rate in nats, by the rate model. sinr: [user, ..., subcarrier]."""
        rate = self.setup.rates.nats(sinr)
        return rate if self.weight is None else (rate.T * self.weight).T


def of_user(array: Floats, user: Indices) -> Floats:
    """Return each subcarrier's entry for its chosen user. array: [user, subcarrier]."""
    return array[user, np.arange(len(user))]


class Inbox(dict[int, Values]):
    """The newest usable message of the last round from each sender, as decoded.

    `next_round` is the number of the round now to be sent; it is 0 while the inbox is still empty.
    """

    def __init__(self, next_round: int, recall: Callable[[int], Values]) -> None:
        self.next_round, self._recall = next_round, recall

    def sent(self, neighbor: int) -> Values:
        """Return this station's message to `neighbor` that crossed the one received, as decoded."""
        return self._recall(neighbor)


@dataclass(slots=True)
class Decision:
    """What a station transmits: per subcarrier, one of its users (−1 for none) and watts."""

    user: Indices
    power_w: Floats


class Scheme:
    """An allocation rule, with no I/O. Every node gets its own instance for every drop.

    In a slot, the `rounds` go out in order: `send` at stations, `coordinate` at the coordinator.
    Then each station calls `decide`. None is called while a sender has no usable message; the
    station then falls back to `reuse-1`.
    """

    rounds: Sequence[Round] = ()
    keeps_limit: ClassVar[bool] = False  # it promises the limit I, and so a guaranteed rate
    measures: ClassVar[bool] = False  # it reads `view.interference_w`
    settling_slots: int = 0  # warm-up that it needs before it is at its best
    random: np.random.Generator  # this node's own stream for the drop; set after `__init__`
    Options: ClassVar[type[Options]] = Options
    _note = ""  # for the reader of a table
    _working_bytes = 0.0  # that a slot takes, where that is far more than its gains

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
