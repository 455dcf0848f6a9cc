from typing import Any

import numpy as np

from intercell.arrays import Floats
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
)
from intercell.schemes.iterative_waterfilling import fill_against_measured
from intercell.schemes.trust import Trust

# Per subcarrier: the best rate with the neighbor on, and how much more with the neighbor muted.
RATES = Field(scale="linear", axes=(2, "subcarrier"))

# A watt on a shared subcarrier mostly takes from the neighbor what it brings, so it counts less.
_SHARED_WORTH = 1 / 3


class Benefit(Scheme):
    """Both stations report what muting would gain, and apply one rule to the same decoded numbers.

    The idea is that of the benefit metric in LTE's inter-eNB CoMP (TS 36.423); the rule is ours.
    Each pair of neighbors picks per subcarrier the best of three: both on, or either alone. A
    station with several neighbors mutes wherever one of its pairs says so.
    """

    rounds = (Round("benefit", {"rates": RATES}, bits=4),)

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        # [cell, subcarrier]: the lower rank wins a tie. Ranks rotate so that cells win alike, and
        # are one order for all pairs, so that ties cannot mute three cells in a circle.
        color = np.array(coloring(setup.neighbors))
        self.rank = (color[:, None] - np.arange(setup.subcarriers)) % (color.max() + 1)
        self.equal_w = setup.equal_powers_w  # but zero for neighbors last heard to be idle
        self.trust = Trust()

    def send(self, view: View, inbox: Inbox) -> Messages:
        equal, near = self.setup.equal_power_w, view.neighbors
        crowded, shared = self._shared(view)
        # A station mutes about as often as it is left alone, and spends there what it saved.
        boosted = equal * (1 + 1 / max(len(near), 1))
        # [neighbor, user, subcarrier]: the interference with that neighbor muted.
        relieved = crowded - (view.gain.take(near, 1) * self.equal_w.take(near, 0)).swapaxes(0, 1)
        sinr = view.gamma(np.maximum(relieved, 0.0)) * boosted
        rates = np.empty((len(near), 2, len(shared)))
        rates[:, 0] = shared
        rates[:, 1] = np.maximum(view.rate(sinr.swapaxes(0, 1)).max(0) - shared, 0.0)
        return {neighbor: {"rates": rates[row]} for row, neighbor in enumerate(near)}

    def _shared(self, view: View) -> tuple[Floats, Floats]:
        """Return the watts [user, subcarrier] with all busy cells on, and the best rate then."""
        setup, near = self.setup, view.neighbors
        crowded = view.expected(self.equal_w, near) if setup.traffic else view.interference()
        return crowded, view.rate(view.gamma(crowded) * setup.equal_power_w).max(0)

    def decide(self, view: View, inbox: Inbox) -> Decision:
        setup, near, shape = self.setup, list(inbox), (2, len(inbox), 2, self.setup.subcarriers)
        both = [inbox.sent(cell)["rates"] for cell in near] + [m["rates"] for m in inbox.values()]
        rates = np.array(both).reshape(shape)
        # Each is [neighbor, subcarrier].
        shared, their_shared = rates[0, :, 0], rates[1, :, 0]
        gain, their_gain = rates[0, :, 1], rates[1, :, 1]
        mine, theirs = shared + gain, their_shared + their_gain
        first = self.rank[view.cell] < self.rank.take(near, 0)
        leads = (mine > theirs) | (first & (mine == theirs))
        muted = leads & (gain > their_shared)
        if setup.traffic:
            self.trust.update(view, inbox)
            if self.trust.lost:
                return fill_against_measured(view)
            self.equal_w = setup.equal_powers_w
            self.equal_w[list(inbox.idle)] = 0.0
            if (woken := ~mine.any(1)).any():
                # What it sent while idle would mute it for the whole delay.
                shared[woken] = self._shared(view)[1]
        on = (leads | (their_gain <= shared)).all(0)
        expected = self.equal_w.copy()
        expected[near] = near_w = expected.take(near, 0) * ~muted
        interference = view.expected(expected, near)
        gamma = view.gamma(interference)
        user = view.best_user(gamma * setup.equal_power_w)
        alone = ~near_w.any(0)
        worth = np.where(alone, 1.0, _SHARED_WORTH)
        if view.weight is not None:
            worth *= view.weight[user]
        # Under a ceiling, neighbors spend only what the interference at equal power calls for.
        cap = np.where(alone, np.inf, setup.equal_power_w) if setup.rates.bounded else np.inf
        power = view.fill(of_user(gamma, user) * on, worth, cap)
        return Decision(np.where(on, user, -1), power, interference)
