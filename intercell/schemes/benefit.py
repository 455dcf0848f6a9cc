"""Both stations report what muting would gain, and apply one rule to the same decoded numbers.

The idea is that of the benefit metric in LTE's inter-eNB CoMP (TS 36.423); the rule is ours. Each
pair of neighbors picks per subcarrier the best of three: both on, or either alone. A station with
several neighbors mutes wherever one of its pairs says so.
"""

from typing import Any

import numpy as np

from intercell.graphs import coloring
from intercell.schemes import (
    Decision,
    Field,
    Inbox,
    Messages,
    Round,
    Scheme,
    Setup,
    View,
    of_user,
    water_fill,
)

# Per subcarrier: the best rate with the neighbor on, and how much more with the neighbor muted.
RATES = Field(scale="linear", axes=(2, "subcarrier"))

# A watt on a shared subcarrier mostly takes from the neighbor what it brings, so it counts less.
_SHARED_WORTH = 1 / 3


class Benefit(Scheme):
    rounds = (Round("benefit", {"rates": RATES}, bits=4),)

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        # [cell, subcarrier]: the lower rank wins a tie. Ranks rotate so that cells win alike, and
        # are one order for all pairs, so that ties cannot mute three cells in a circle.
        color = np.array(coloring(setup.neighbors))
        self.rank = (color[:, None] - np.arange(setup.subcarriers)) % (color.max() + 1)

    def send(self, view: View, inbox: Inbox) -> Messages:
        equal = self.setup.equal_power_w
        crowded = view.interference(equal)
        shared = view.rate(view.gamma(crowded) * equal).max(0)
        # A station mutes about as often as it is left alone, and spends there what it saved.
        boosted = equal * (1 + 1 / max(len(view.neighbors), 1))
        messages = {}
        for neighbor in view.neighbors:
            relieved = np.maximum(crowded - view.gain[:, neighbor] * equal, 0.0)
            alone = view.rate(view.gamma(relieved) * boosted).max(0)
            messages[neighbor] = {"rates": np.array([shared, np.maximum(alone - shared, 0.0)])}
        return messages

    def decide(self, view: View, inbox: Inbox) -> Decision:
        setup = self.setup
        expected = np.full((setup.cells, setup.subcarriers), setup.equal_power_w)
        on = np.ones(setup.subcarriers, bool)
        for neighbor, message in inbox.items():
            (shared, gain), (their_shared, their_gain) = (
                inbox.sent(neighbor)["rates"],
                message["rates"],
            )
            mine, theirs = shared + gain, their_shared + their_gain
            leads = np.where(
                self.rank[view.cell] < self.rank[neighbor], mine >= theirs, mine > theirs
            )
            expected[neighbor, leads & (gain > their_shared)] = 0.0
            on &= leads | (their_gain <= shared)
        gamma = view.gamma(view.interference(expected))
        user = view.best_user(gamma * setup.equal_power_w)
        worth = np.where(expected.take(view.neighbors, axis=0).any(0), _SHARED_WORTH, 1.0)
        if view.weight is not None:
            worth *= view.weight[user]
        power = water_fill(of_user(gamma, user) * on, setup.power_w, weight=worth)
        return Decision(np.where(on, user, -1), power)
