"""The two kinds of node. Both engines and `allocate` run schemes through these."""

from typing import NamedTuple

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.nodes.node import Node
from intercell.schemes import Decision, Inbox, Messages, View
from intercell.schemes.reuse_1 import equal_power


class Measurement(NamedTuple):
    """What a station's own users tell it in a slot; see `View` for the shapes."""

    gain: Floats
    weight: Floats | None = None
    interference_w: Floats | None = None


class Emission(NamedTuple):
    """What a station puts on the air, per subcarrier."""

    user: Indices  # counted within the cell; −1 for none
    power_w: Floats
    fallback: bool = False
    affected: bool = False  # by a real failure of a process or of the network


class Station(Node):
    _view: View | None = None
    _earlier_view: View | None = None

    def observe(self, step: int, slot: int, measurement: Measurement) -> None:
        """Start a slot."""
        self.start(step, slot)
        view = View(self.episode.setup, self.number, slot, *measurement)
        self._earlier_view, self._view = self._view or view, view

    def compose(self, inbox: Inbox, sent_ns: int) -> Messages:
        # An answer that left before this slot began cannot have known this slot's gains.
        view = self._view if sent_ns >= self.start_ns else self._earlier_view
        assert view is not None
        return self.scheme.send(view, inbox)

    def emit(self) -> Emission:
        """End the slot: the scheme's decision, or the fallback's."""
        assert self._view is not None
        inbox = self.inbox(len(self.inlets))
        emission = None if inbox is None else self.attempt(self._decide, self._view, inbox)
        if emission is None:
            decision = equal_power(self._view)
            return Emission(decision.user, decision.power_w, fallback=True)
        return emission

    def _decide(self, view: View, inbox: Inbox) -> Emission:
        decision = self.scheme.decide(view, inbox)
        if not isinstance(decision, Decision):
            raise TypeError(f"`decide` must return a Decision, not {type(decision).__name__}")
        # Copies, since the scheme may write to its arrays again before these are scored.
        user, power = np.array(decision.user), np.array(decision.power_w, np.float64)
        shape = (view.setup.subcarriers,)
        if user.shape != shape or power.shape != shape:
            raise ValueError(
                f"user and power_w need shape {shape}, not {user.shape} and {power.shape}"
            )
        if user.dtype.kind not in "iu":
            raise TypeError(f"user must hold integers, not {user.dtype}")
        return Emission(user.astype(np.int64, copy=False), power)


class Coordinator(Node):
    def compose(self, inbox: Inbox, sent_ns: int) -> Messages:
        return self.scheme.coordinate(inbox)
