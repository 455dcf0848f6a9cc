from typing import Any

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Floats, Indices
from intercell.schemes import (
    POWER,
    Decision,
    Field,
    Inbox,
    Inboxes,
    Messages,
    Round,
    Scheme,
    Setup,
    View,
    Views,
    of_user,
)
from intercell.schemes.bands import reuse_plan_w
from intercell.schemes.fields import MOST_ROUNDS
from intercell.schemes.iterative_waterfilling import IterativeWaterfilling
from intercell.schemes.trust import Trust
from intercell.solvers.waterfilling import priced_fill

PRICE = Field(unit="price", range_db=(-30, 50), follows="greatest", shown_as="nats per W")

# A drop starts from soft reuse. Equal power is near a saddle point, which takes long to leave.
_FIRST_LOW_POWER = 0.05
_SATURATED = 1.5  # of the ceiling: a user that far above it loses nothing to a watt


class Pricing(Scheme):
    """Distributed interference prices, in a set number of rounds a slot.

    Huang, Berry and Honig 2006, the multichannel ADP algorithm, with user selection added. A
    station announces its powers and what a watt of each neighbor costs it; then it maximizes its
    own rate less what it is charged. The iteration goes on from slot to slot, as the channel moves
    under it. Neighbors take turns by their reuse bands: the algorithm is asynchronous, and
    answering each other's old prices at once makes it oscillate.
    """

    class Options(schemes.Options):
        """The keys of `[options.pricing]`."""

        rounds: int = pydantic.Field(2, ge=1, le=MOST_ROUNDS)
        settling_slots: int = pydantic.Field(7, ge=0, le=1000)

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.rounds = [Round("prices", {"power": POWER, "price": PRICE})] * options.rounds
        self.settling_slots = min(options.settling_slots * setup.period, 1000)
        # [cell, subcarrier]: this station's own watts, and the last that it heard of the others.
        self.power_w = reuse_plan_w(setup, _FIRST_LOW_POWER)
        # A plan of one band would make all answer at once.
        self.turn = setup.bands if any(setup.bands) else [cell % 3 for cell in range(setup.cells)]
        self.at_ceiling = np.zeros(setup.subcarriers, bool)
        self.exchanges, self.trust = 0, Trust(1, max(setup.users))
        self.fallback = IterativeWaterfilling(setup, schemes.Options())
        self.answered: int | None = None  # the slot of this station's last turn

    def send(self, view: View, inbox: Inbox) -> Messages:
        if inbox.next_round == 0:
            self.exchanges += 1
        interference = self._hear(view, inbox)
        gamma = view.gamma(interference)
        power = self._take_turn(view, inbox, gamma)
        user = self._users(view, gamma, power)
        # The price of a watt from a neighbor with cross gain x is −∂rate/∂p = w·x·s / ((1 + s)·D).
        sinr = of_user(gamma, user) * power
        weight = 1.0 if view.weight is None else view.weight[user]
        harm = weight * sinr / ((1 + sinr) * (self.setup.noise_w + of_user(interference, user)))
        harm *= sinr < self.setup.rates.ceiling * _SATURATED
        return {
            neighbor: {"power": power, "price": harm * of_user(view.gain[:, neighbor], user)}
            for neighbor in view.neighbors
        }

    def decide(self, view: View, inbox: Inbox) -> Decision:
        interference = self._hear(view, inbox)
        gamma = view.gamma(interference)
        power = self._take_turn(view, inbox, gamma)
        if self.setup.traffic:
            views = Views.of(view)
            self.trust.update(views, Inboxes.of(view, inbox))
            if self.trust.lost(views).all():
                return self.fallback.decide(view, inbox)
        if self.answered != view.slot:
            # With no turn in this slot, it still fits what it transmits to this slot's gains.
            power = self._respond(view, inbox, gamma)
        return Decision(self._users(view, gamma, power), power, interference)

    def _take_turn(self, view: View, inbox: Inbox, gamma: Floats) -> Floats:
        """Answer the prices if it is this station's turn, and return its watts [subcarrier]."""
        answers = self.exchanges * len(self.rounds) + inbox.next_round
        if inbox.next_round and answers % (max(self.turn) + 1) == self.turn[view.cell]:
            self.power_w[view.cell] = self._respond(view, inbox, gamma)
            self.answered = view.slot
        power: Floats = self.power_w[view.cell].copy()
        return power

    def _hear(self, view: View, inbox: Inbox) -> Floats:
        """Note the announced powers, and return the watts [user, subcarrier] to expect of them."""
        # Of cells that are not neighbors nothing is known, so they count at equal power.
        expected = self.setup.equal_powers_w
        for neighbor, message in inbox.items():
            self.power_w[neighbor] = message["power"] * (neighbor not in inbox.idle)
        expected[list(view.neighbors)] = self.power_w[list(view.neighbors)]
        return view.expected(expected, view.neighbors)

    def _users(self, view: View, gamma: Floats, power: Floats) -> Indices:
        # A muted subcarrier needs a candidate too, or it would be judged by user 0 for good.
        return view.best_user(gamma * np.where(power > 0, power, self.setup.equal_power_w))

    def _respond(self, view: View, inbox: Inbox, gamma: Floats) -> Floats:
        """Return the watts [subcarrier] with the most rate less charges; γ: [user, subcarrier]."""
        # A power cut to one user's ceiling would keep all weaker users out for good.
        user = self._users(view, gamma, self.power_w[view.cell] * ~self.at_ceiling)
        price = sum((message["price"] for message in inbox.values()), np.zeros(len(user)))
        weight = np.ones(len(user)) if view.weight is None else view.weight[user]
        gamma = of_user(gamma, user)
        power = priced_fill(gamma, self.setup.power_w, price, weight)
        most_w = 2 * _SATURATED * self.setup.rates.useful_w(gamma)
        self.at_ceiling = power > most_w
        return np.minimum(power, most_w)
