"""Distributed interference prices, in a set number of rounds a slot.

Huang, Berry and Honig 2006, the multichannel ADP algorithm, with user selection added. A station
announces its powers and what a watt of each neighbor costs it; then it maximizes its own rate less
what it is charged. Each slot starts from equal power. Neighbors take turns by their reuse bands:
the algorithm is asynchronous, and answering each other's old prices at once makes it oscillate.
"""

from typing import Any

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Floats, Indices
from intercell.protocol.codec import MOST_ROUNDS
from intercell.schemes import (
    POWER,
    Decision,
    Field,
    Inbox,
    Messages,
    Round,
    Scheme,
    Setup,
    View,
    of_user,
)
from intercell.solvers.waterfilling import priced_fill

PRICE = Field(unit="price", range_db=(-30, 50))


class Pricing(Scheme):
    class Options(schemes.Options):
        rounds: int = pydantic.Field(8, ge=1, le=MOST_ROUNDS)

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.rounds = [Round("prices", {"power": POWER, "price": PRICE})] * options.rounds

    def send(self, view: View, inbox: Inbox) -> Messages:
        user, power, interference = self._respond(view, inbox)
        # The price of a watt from a neighbor with cross gain x is −∂rate/∂p = w·x·s / ((1 + s)·D).
        sinr = of_user(view.gamma(interference), user) * power
        weight = 1.0 if view.weight is None else view.weight[user]
        harm = weight * sinr / ((1 + sinr) * (self.setup.noise_w + of_user(interference, user)))
        return {
            neighbor: {"power": power, "price": harm * of_user(view.gain[:, neighbor], user)}
            for neighbor in view.neighbors
        }

    def decide(self, view: View, inbox: Inbox) -> Decision:
        return Decision(*self._respond(view, inbox)[:2])

    def _respond(self, view: View, inbox: Inbox) -> tuple[Indices, Floats, Floats]:
        """Return users, powers and the interference expected, given the last announcements."""
        setup = self.setup
        powers = np.full((setup.cells, setup.subcarriers), setup.equal_power_w)
        price, power = np.zeros(setup.subcarriers), powers[view.cell].copy()
        for neighbor, message in inbox.items():
            powers[neighbor] = message["power"]
            price += message["price"]
        interference = view.interference(powers)
        gamma = view.gamma(interference)
        user = view.best_user(gamma * power)
        turns = min(max(setup.bands) + 1, len(self.rounds))
        if inbox and (inbox.next_round - setup.bands[view.cell]) % turns:
            power = inbox.sent(view.neighbors[0])["power"]
        elif inbox.next_round:
            weight = np.ones(len(user)) if view.weight is None else view.weight[user]
            power = priced_fill(of_user(gamma, user), setup.power_w, price, weight)
        return user, power, interference
