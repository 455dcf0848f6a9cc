from typing import Any

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Flags, Floats
from intercell.schemes import (
    FLAG,
    Decision,
    Inbox,
    Messages,
    Round,
    Scheme,
    Setup,
    View,
    of_user,
)
from intercell.schemes.bands import own_bands
from intercell.schemes.trust import Trust
from intercell.units import from_db


class Rntp(Scheme):
    """LTE's RNTP: one bit a subcarrier, where 0 promises power at or below a threshold.

    TS 36.423 defines the promise and leaves the policy open; this one is ours. A station promises
    nothing on its own part of the band. Elsewhere it promises unless transmitting gains it more
    than it would lose to a neighbor who did the same.
    """

    rounds = (Round("rntp", {"high": FLAG}),)

    class Options(schemes.Options):
        """The keys of `[options.rntp]`."""

        # Relative to P/N. Left out, it is the standard's minus infinity: a promise of silence.
        threshold_db: float | None = pydantic.Field(None, ge=-11, le=3)

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.band = own_bands(setup)
        self.relative = np.array(setup.budgets_w)[:, None] / setup.power_w  # to this cell's
        self.alone = False  # with all neighbors idle, a promise would serve nobody
        self.trust = Trust()
        threshold = 0.0 if options.threshold_db is None else from_db(options.threshold_db)
        self.low_w = threshold * setup.equal_power_w

    def send(self, view: View, inbox: Inbox) -> Messages:
        equal, mine = self.setup.equal_power_w, self.band[view.cell]
        shared = view.rate(view.gamma(view.interference()) * equal).max(0)
        planned = view.interference(self._expected(self.band) * self.relative)
        protected = view.rate(view.gamma(planned) * self._expected(mine)).max(0)
        # What this station loses if all other bands' cells intrude, shared among those bands.
        loss = (protected - shared)[mine].mean() / max(*self.setup.bands, 1)
        high = mine | (shared > loss) | self.alone
        return {neighbor: {"high": high} for neighbor in view.neighbors}

    def decide(self, view: View, inbox: Inbox) -> Decision:
        expected, self.alone = self.setup.equal_powers_w, 0 < len(inbox.idle) == len(inbox)
        high = np.ones(self.setup.subcarriers, bool)
        for neighbor, message in inbox.items():
            expected[neighbor] = self._expected(message["high"]) * self.relative[neighbor]
            high &= inbox.sent(neighbor)["high"]  # on links of unlike delay, they differ
        expected[list(inbox.idle)] = 0.0
        self.trust.update(view, inbox)
        interference = self.trust.interference_w(view, view.expected(expected, view.neighbors))
        gamma = view.gamma(interference)
        user = view.best_user(gamma * self._expected(high))
        cap = np.where(high, np.inf, self.low_w)
        power = view.fill(of_user(gamma, user), view.weight_of(user), cap)
        return Decision(np.where(cap > 0, user, -1), power, interference)

    def _expected(self, high: Flags) -> Floats:
        """Return the powers of a cell that spreads what its promises leave over the rest."""
        low_w = min(self.low_w, self.setup.equal_power_w)
        spare = self.setup.power_w - low_w * (~high).sum(-1, keepdims=True)
        return np.where(high, spare / np.maximum(high.sum(-1, keepdims=True), 1), low_w)
