from collections import deque
from typing import Any

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Floats
from intercell.schemes import Decision, Inbox, Messages, Scheme, Setup, View, caps_for, of_user
from intercell.schemes.distributed import Distributed
from intercell.units import from_db

_MEMORY = 50  # exchanges, of the means that predict the gains


class DistributedSafe(Scheme):
    """The caps of `distributed`, with a guarantee that no delay, jitter or loss can break.

    A station knows which of its caps each neighbor may still be using, and serves only users whose
    present cross gains keep them within I under the highest of those. So that such users remain,
    it sets its caps for the gains that it predicts, with a margin. A station that lacks a cap keeps
    to a standing one, which its neighbors always allow for. The rule is ours.
    """

    rounds = Distributed.rounds
    keeps_limit = True
    sends_leases = True
    settling_slots = 2

    class Options(schemes.Options):
        """The keys of `[options.distributed-safe]`."""

        margin: float = pydantic.Field(1.5, ge=0, le=10)  # in deviations of a predicted amplitude
        standing_cap_db: float = pydantic.Field(-50.0, ge=-200, le=0)  # relative to P/N

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.standing_w = setup.equal_powers_w * from_db(options.standing_cap_db)
        self.sent: deque[tuple[int, Floats]] = deque()  # slot; watts [neighbor, subcarrier]
        self.first_slot = 2**62  # of its first caps; one that restarts may have sent others before
        self.last: View | None = None
        self.mean_gain: Floats | float = 0.0  # [user, cell, 1]
        self.seen: Floats | float = 0.0  # [user, 1, 1]: the exchanges in that mean
        self.drift, self.drifts = 0.0, 0  # 1 − ρ² over one slot; the exchanges in that mean

    def send(self, view: View, inbox: Inbox) -> Messages:
        """Cap the neighbors as `distributed-aware` does, for the gains of the caps' last slot.

        A Rayleigh gain x of mean m is then ρ²·x + (1 − ρ²)·m on average. The caps allow for
        (√(ρ²·x) + margin·√((1 − ρ²)·m))².
        """
        setup, near = self.setup, list(view.neighbors)
        self._learn(view)
        oldest = max(ages[-1] for ages in self.lease_ages.values())
        # Clarke's 1 − ρ² grows with the square of a short time.
        new = -np.expm1(-self.drift * oldest**2)
        kept, fresh = (1 - new) * view.gain, new * self.mean_gain
        cross = (np.sqrt(kept[:, near]) + self.options.margin * np.sqrt(fresh[:, near])) ** 2
        # The hair's breadth keeps rounding from barring the very user whom a cap is for.
        cap_w = caps_for(cross, setup.allowance_w(view.cell) * (1 - 1e-9))
        gamma = (kept + fresh)[:, view.cell] / (setup.gap * (setup.noise_w + setup.limit_w))
        user = view.best_user(gamma * np.minimum(cap_w.min(1), setup.equal_power_w))
        cap_w = cap_w[user, :, np.arange(setup.subcarriers)].T
        self.sent.append((view.slot, cap_w))
        self.first_slot = min(self.first_slot, view.slot)
        while self.sent[0][0] < view.slot - oldest:
            self.sent.popleft()
        return {neighbor: {"cap": own} for neighbor, own in zip(near, cap_w, strict=True)}

    def decide(self, view: View, inbox: Inbox) -> Decision:
        """Water-fill under the caps received, for the best users whom no neighbor can harm."""
        setup, near = self.setup, list(view.neighbors)
        allowed_w = self._allowed_w(view)
        worst_w = np.einsum("kcn,cn->kn", view.gain[:, near], allowed_w)
        gamma = view.gamma(setup.limit_w) * (worst_w <= setup.limit_w)
        cap_w = np.minimum.reduce([message["cap"] for message in inbox.values()], initial=np.inf)
        cap_w = np.maximum(cap_w if len(inbox) == len(near) else 0.0, self.standing_w[view.cell])
        user = view.best_user(gamma * np.minimum(cap_w, setup.equal_power_w))
        power_w = view.fill(of_user(gamma, user), view.weight_of(user), cap_w)
        return Decision(user, power_w, neighbor_caps_w=allowed_w)

    def decide_in_outage(self, view: View, inbox: Inbox) -> Decision:
        return self.decide(view, inbox)

    def _allowed_w(self, view: View) -> Floats:
        """Return the most watts [neighbor, subcarrier] that each may be sending in this slot."""
        allowed_w = self.standing_w[list(view.neighbors)]
        for row, cell in enumerate(view.neighbors):
            if view.slot - self.lease_ages[cell][-1] <= self.first_slot - self.setup.period:
                allowed_w[row] = np.inf
            for slot, cap_w in self.sent:
                if view.slot - slot in self.lease_ages[cell]:
                    allowed_w[row] = np.maximum(allowed_w[row], cap_w[row])
            allowed_w[row] = np.minimum(allowed_w[row], self.setup.budgets_w[cell])
        return allowed_w

    def _learn(self, view: View) -> None:
        """Follow each link's mean gain m, and ρ² by E[(x − x′)²] = 2·(1 − ρ²)·m²."""
        active = view.gain.any((1, 2), keepdims=True)
        self.seen = np.minimum(self.seen + 1, _MEMORY) * active
        change = view.gain.mean(2, keepdims=True) - self.mean_gain
        self.mean_gain = self.mean_gain + change / np.maximum(self.seen, 1)
        known = (self.seen > 1) & (self.mean_gain > 0)
        if self.last is not None and known.any():
            step = (view.gain - self.last.gain)[known[..., 0]] / self.mean_gain[known][:, None]
            new = min(float(np.mean(step**2)) / 2, 0.99)
            drift = -np.log1p(-new) / (view.slot - self.last.slot) ** 2
            self.drifts = min(self.drifts + 1, _MEMORY)
            self.drift += (drift - self.drift) / self.drifts
        self.last = view
