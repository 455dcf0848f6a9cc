from typing import Any

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Floats
from intercell.schemes import Decision, Field, Inbox, Messages, Round, Scheme, Setup, View
from intercell.units import from_db

FRAME = 40  # subframes of a pattern

# The order in which subframes go blank: evenly spread, and the same at every macro cell, so that
# the blank ones of different shares coincide.
_ORDER = np.argsort(np.argsort(np.arange(1, FRAME + 1) * (5**0.5 - 1) / 2 % 1))
_SMALLER_DB = 6  # a neighbor with this much less power is a small cell
_FIRST_SHARE, _LEAST_SHARE, _MOST_SHARE = 0.2, 0.01, 0.9


class Abs(Scheme):
    """LTE's almost-blank subframes: macro cells fall silent in turns for the small cells near them.

    TS 36.423 defines the 40-bit pattern and a status of 7 bits, and leaves the policy open. Ours
    seeks the proportional-fair share α: a small cell reports V = α·∂U/∂α, where U = Σ log(rate)
    over its users, and a macro cell with K users takes α = V / (V + K).
    """

    rounds = (
        Round("abs", {"pattern": Field("flag", (FRAME,)), "status": Field("log", (1,))}, bits=7),
    )
    slots_per_frame = FRAME

    class Options(schemes.Options):
        """The keys of `[options.abs]`."""

        share: float | None = pydantic.Field(None, ge=0, le=_MOST_SHARE)

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        budgets_w = np.array(setup.budgets_w)
        self.protects = np.zeros((setup.cells, setup.cells), bool)  # [macro cell, small cell]
        for cell, near in enumerate(map(list, setup.neighbors)):
            self.protects[cell, near] = budgets_w[near] * from_db(_SMALLER_DB) <= budgets_w[cell]
        self.share = _FIRST_SHARE if options.share is None else options.share
        self.inbox: dict[int, Any] = {}
        self.normal_w: Floats | float = np.inf  # [user, subcarrier]; infinite where unknown
        self.summed_gain: Floats | float = 0.0
        self.first_slot, self.busy_slots = 2**62, np.zeros(1)  # [user]: those with a backlog
        if not self.protects.any():
            self.table_note = "no cell has a neighbor with 6 dB less power, so it is reuse-1"
        elif options.share is None:
            self.settling_slots = min(4 * setup.period, 1000)
            if not (setup.weighted or setup.traffic):
                self.table_note = "its share aims at fair rates, not at their sum"

    def send(self, view: View, inbox: Inbox) -> Messages:
        small = np.flatnonzero(self.protects[view.cell])
        status = np.zeros(self.setup.cells)
        if self.inbox and self.options.share is None:
            worth = sum(self.inbox[cell]["status"][0] for cell in small.tolist())
            own = self._load(view) * (self.busy_slots > 0).sum()
            self.share = min(max(worth / max(worth + own, 1e-9), _LEAST_SHARE), _MOST_SHARE)
            status = self._status(view)
        pattern = round(self.share * FRAME) * bool(len(small)) > _ORDER
        return {n: {"pattern": pattern, "status": status[[n]]} for n in view.neighbors}

    def decide(self, view: View, inbox: Inbox) -> Decision:
        setup = self.setup
        subframe = view.slot % FRAME
        self.inbox = dict(inbox)
        self.summed_gain = self.summed_gain + view.gain.mean(2)
        self.first_slot = min(self.first_slot, view.slot)
        self.busy_slots = self.busy_slots + view.own_gain.any(1)
        patterns = {cell: message["pattern"] for cell, message in inbox.items()}
        if inbox:
            patterns[view.cell] = inbox.sent(view.neighbors[0])["pattern"]
        self._keep_normal_report(view, patterns)
        power_w = setup.equal_powers_w
        power_w[[cell for cell, pattern in patterns.items() if pattern[subframe]]] = 0.0
        if not power_w[view.cell].any():
            return Decision(np.full(setup.subcarriers, -1), np.zeros(setup.subcarriers))
        expected_w = np.minimum(view.interference(power_w), self.normal_w)
        user = view.best_user(view.gamma(expected_w) * setup.equal_power_w)
        return Decision(user, power_w[view.cell], expected_w)

    def _keep_normal_report(self, view: View, patterns: dict[int, Floats]) -> None:
        """Under traffic, keep the last interference that was measured outside blank subframes.

        One from a blank subframe would make the next normal one's blocks fail, until the outer
        loop starves the user. LTE restricts its measurements to subframe sets for this reason.
        """
        if view.backlog_bits is None or view.interference_w is None:
            return
        subframe = self.report_slots(view.slot)[1] % FRAME
        if not any(pattern[subframe] for pattern in patterns.values()):
            self.normal_w = view.interference_w
        self.normal_w = np.where(view.backlog_bits[:, None] > 0, self.normal_w, np.inf)

    def _load(self, view: View) -> float:
        """Return the mean share of the time in which a user of this cell has had a backlog."""
        seen = self.busy_slots[self.busy_slots > 0]
        return float(seen.mean()) / max(view.slot - self.first_slot, 1) if len(seen) else 0.0

    def _status(self, view: View) -> Floats:
        """Return α·∂U/∂α by macro cell, where U is Σ log rate of this cell's users.

        With ρ each user's rate in blank subframes over that in the others, the fair schedule gives
        the blank ones to those with the greatest ρ. Their price over the others' is then
        t = max over k of min(ρ_k, k(1 − α)/((K − k)α)), and ∂U/∂α = K(t − 1)/(tα + 1 − α).
        """
        setup = self.setup
        macros = self.protects[:, view.cell]
        seen = self.busy_slots > 0
        if not (macros.any() and seen.any()):
            return np.zeros(setup.cells)
        gain = np.asarray(self.summed_gain)[seen] / self.busy_slots[seen, None]
        received_w = gain * setup.equal_powers_w[:, 0]
        signal_w = received_w[:, view.cell].copy()
        received_w[:, view.cell] = 0.0
        normal, blank = (
            setup.rates.envelope(signal_w / (setup.gap * (setup.noise_w + received_w @ on)))
            for on in (np.ones(setup.cells), 1.0 * ~macros)
        )
        ratio = blank / np.maximum(normal, 1e-12)
        # Each macro cell is credited with its part of the interference of those who gain.
        parts = received_w * macros / np.maximum(received_w @ macros, 1e-300)[:, None]
        credit = (1 - 1 / np.maximum(ratio, 1)) @ parts
        credit /= max(credit.sum(), 1e-12)
        shares = [self.inbox[int(cell)]["pattern"].mean() for cell in np.flatnonzero(macros)]
        share = max(credit[macros] @ shares, _LEAST_SHARE)
        users = len(ratio)
        rank = np.arange(1, users + 1)
        crowding = rank * (1 - share) / (np.maximum(users - rank, 1e-12) * share)
        price = max(np.minimum(np.sort(ratio)[::-1], crowding).max(), 1.0)
        worth = share * users * (price - 1) / (price * share + 1 - share)
        status: Floats = credit * worth * self._load(view)
        return status
