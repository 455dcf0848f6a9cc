"""The base station: its scheme, its scheduler's state, and its part in the signaling."""

import numpy as np

from bs_agent.fair_weights import FairWeights
from intercell.arrays import Floats
from intercell.protocol.air import Measurement, Transmission
from intercell.schemes import Decision, Inbox, Messages, View, of_user
from intercell.schemes.reuse_1 import equal_power
from intercell.signaling.node import Node


class Station(Node):
    """One cell's base station. It knows its own users' measurements and the messages it received.

    A slot is `observe`, then the rounds of signaling, then `transmit`.
    """

    _view: View
    _earlier_view: View
    _sent: Transmission | None = None  # in the slot before
    _fair: FairWeights | None = None

    def observe(self, step: int, slot: int, measurement: Measurement) -> None:
        self.start(step, slot)
        gain, weight, interference_w = measurement[:3]
        view = View(self.setup, self.number, slot, gain, weight, interference_w)
        if self.config.fair_window:
            view.weight = self._fair_weights(view, measurement.delivered)
        self._earlier_view, self._view = self._view if self._sent else view, view

    def compose(self, inbox: Inbox, sent_ns: int) -> Messages:
        # An answer that left before this slot began cannot have known this slot's gains.
        return self.scheme.send(
            self._view if sent_ns >= self.start_ns else self._earlier_view, inbox
        )

    def transmit(self) -> Transmission:
        """Return the scheme's decision, or that of `reuse-1` if a message is missing."""
        inbox = self.inbox(len(self.incoming))
        decision = None if inbox is None else self.attempt(self._decide, inbox)
        fallback, decision = decision is None, decision or equal_power(self._view)
        self._sent = Transmission(decision.user, decision.power_w, fallback)
        return self._sent

    def _decide(self, inbox: Inbox) -> Decision:
        decision = self.scheme.decide(self._view, inbox)
        if not isinstance(decision, Decision):
            raise TypeError(f"`decide` must return a Decision, not {type(decision).__name__}")
        # Copies, since the scheme may write to its arrays again.
        user, power = np.array(decision.user), np.array(decision.power_w, np.float64)
        shape = (self.setup.subcarriers,)
        if user.shape != shape or power.shape != shape:
            raise ValueError(
                f"user and power_w need shape {shape}, not {user.shape} and {power.shape}"
            )
        if user.dtype.kind not in "iu":
            raise TypeError(f"user must hold integers, not {user.dtype}")
        return Decision(user.astype(np.int64, copy=False), power)

    def _fair_weights(self, view: View, delivered: Floats | None) -> Floats:
        """Return this slot's weights, given the bit/s/Hz [subcarrier] delivered in the last."""
        sent = self._sent
        if self._fair and sent and delivered is not None:
            self._fair.update(sent.user, sent.power_w > 0, self._aim(sent, delivered))
        elif view.gain.any():  # the stand-in user of an empty cell keeps a weight of 1
            self._fair = FairWeights(view, self.config.fair_window)
        weight = self._fair.current if self._fair else np.ones(len(view.gain))
        weight.setflags(write=False)
        return weight

    def _aim(self, sent: Transmission, delivered: Floats) -> Floats:
        """Return the part of the delivered rates that the scheme maximizes.

        One that keeps the limit maximizes guaranteed rates, and would underrate weak users if their
        means were of achieved ones.
        """
        if sent.fallback or not self.scheme.keeps_limit:
            return delivered
        gamma = of_user(self._view.gamma(self.setup.limit_w), sent.user)
        promised = self.setup.rates.efficiency(gamma * sent.power_w)
        return np.where((promised > 0) & (delivered > 0), promised, delivered)
