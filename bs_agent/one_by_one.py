"""A per-station scheme on a batch: each station's instance is called with its own `View`."""

from collections.abc import Sequence

import numpy as np

from bs_agent.reports import Decided, Reports, refuse_faults
from intercell.arrays import Flags, Floats
from intercell.schemes import Decision, Inbox, Messages, View
from intercell.schemes.interface import equal_power
from intercell.signaling.instances import EntryOf, Instances
from intercell.signaling.links import Mail
from intercell.signaling.node import NodeConfig
from intercell.solvers.waterfilling import within_budget

_SINGLE_ROUNDING = 1e-5  # by which float32 powers, as of a neural network, may pass the budget


class OneByOne:
    """The stations' scheme, as an instance for each."""

    def __init__(
        self, cells: Sequence[int], configs: Sequence[NodeConfig], entry_of: EntryOf, curve: bool
    ) -> None:
        self._instances = Instances(cells, configs, entry_of, curve)
        self.ports, self.scheme = self._instances.ports, self._instances.schemes[0]
        self._setups = [config.setup.at(cell) for config in configs for cell in cells]
        self._granted = any(last.route == "from-coordinator" for last in self.ports.declared[-1:])

    def send(self, number: int, reports: Reports, earlier: Reports) -> Mail | None:
        """`earlier` are the reports of the slot before."""
        turn = self.ports.turn(number)

        def view_of(station: int) -> View:
            # An answer that left before this slot began cannot have known this slot's gains.
            known = earlier if turn.sent_ns[station] < self.ports.start_ns else reports
            return known.view(station, self._setups[station])

        def compose(station: int, inbox: Inbox) -> Messages:
            return self._instances.schemes[station].send(view_of(station), inbox)

        def active_users(station: int) -> Flags:
            backlog_bits = view_of(station).backlog_bits
            assert backlog_bits is not None
            return backlog_bits > 0

        return self._instances.send(turn, compose, active_users)

    def decide(self, reports: Reports, complete: Flags) -> Decided:
        """`complete` [station] says who has a message from every sender."""
        views, rounds = reports.views, len(self.ports.declared)
        inboxes = self._instances.inboxes(rounds, views.station)
        decisions, fell_back = [], np.zeros(len(inboxes), bool)
        for at, (station, inbox) in enumerate(zip(views.station.tolist(), inboxes, strict=True)):
            view = reports.view(station, self._setups[station])
            decision = self._ask(station, "decide", view, inbox) if complete[at] else None
            if decision is None or self._outdated(decision, view):
                # A fallback may itself ask for a message that this station never sent.
                (inbox,) = self._instances.inboxes(rounds, np.array([station]))
                decision = self._ask(station, "decide_in_outage", view, inbox) or equal_power(view)
                fell_back[at] = True
            decisions.append(decision)
        place = np.array([decision.user for decision in decisions])
        power_w = np.array([decision.power_w for decision in decisions])
        refuse_faults(self._instances, views, place, power_w, reports.users.count[views.station])
        user = reports.users.row_of(views.rows, place)
        expected_w = _expected_w(reports, decisions)
        caps_w = _caps_w(reports, decisions)
        return Decided(Decision(user, power_w, expected_w, caps_w), fell_back)

    def _ask(self, station: int, method: str, view: View, inbox: Inbox) -> Decision | None:
        def checked() -> Decision:
            decision = getattr(self._instances.schemes[station], method)(view, inbox)
            if not isinstance(decision, Decision):
                raise TypeError(f"`{method}` must return a Decision, not {type(decision).__name__}")
            return _checked_copy(decision, view)

        return self._instances.attempt(station, checked)

    def _outdated(self, decision: Decision, view: View) -> bool:
        """Whether a grant is for users who have all finished, so that it would stall the rest."""
        if view.backlog_bits is None or not self._granted:
            return False
        granted = decision.user[decision.power_w > 0]
        return bool(len(granted)) and not view.backlog_bits.take(granted, mode="clip").any()


def _checked_copy(decision: Decision, view: View) -> Decision:
    """Return a copy, since the scheme may write to its arrays again."""
    setup = view.setup
    user = np.array(decision.user)
    power = np.array(decision.power_w, np.float64)
    shape, expected_w = (setup.subcarriers,), decision.interference_w
    if user.shape != shape or power.shape != shape:
        raise ValueError(f"user and power_w need shape {shape}, not {user.shape} and {power.shape}")
    if user.dtype.kind not in "iu":
        raise TypeError(f"user must hold integers, not {user.dtype}")
    single = np.asarray(decision.power_w).dtype == np.float32
    if single and power.sum() <= setup.power_w * (1 + _SINGLE_ROUNDING):
        power = within_budget(power, setup.power_w)
    if setup.exact:
        expected_w = None  # no rate goes by it
    if expected_w is not None:
        expected_w = np.array(expected_w, np.float64)
        if expected_w.shape not in ((), shape, (len(view.gain), *shape)):
            raise ValueError("interference_w must be a number, [subcarrier] or [user, subcarrier]")
        if not expected_w.min() >= 0:
            raise ValueError("interference_w holds NaN or a negative value")
        if expected_w.ndim == 1:  # one value a subcarrier speaks of the chosen user alone
            reported_w = view.interference() if view.interference_w is None else view.interference_w
            expected_w = np.where(
                np.arange(len(view.gain))[:, None] == user, expected_w, reported_w
            )
    caps_w = decision.neighbor_caps_w
    caps_shape = (len(view.neighbors), *shape)
    if caps_w is not None and np.shape(caps_w) != caps_shape:
        raise ValueError(f"neighbor_caps_w needs shape {caps_shape}, not {np.shape(caps_w)}")
    return Decision(user.astype(np.int64, copy=False), power, expected_w, caps_w)


def _expected_w(reports: Reports, decisions: list[Decision]) -> Floats | None:
    """Return the interference [row, subcarrier] that the decisions state, and NaN for none."""
    if all(decision.interference_w is None for decision in decisions):
        return None
    rows = reports.views.rows
    expected_w = np.full((len(rows), reports.views.setup.subcarriers), np.nan)
    for first, count, decision in zip(
        rows.first.tolist(), rows.count.tolist(), decisions, strict=True
    ):
        if decision.interference_w is not None:
            own = slice(first, first + count)
            told_w = np.asarray(decision.interference_w)
            expected_w[own] = told_w[rows.place[own]] if told_w.ndim else told_w
    return expected_w


def _caps_w(reports: Reports, decisions: list[Decision]) -> Floats | None:
    """Return the caps [station, neighbor, subcarrier] that the decisions state."""
    views = reports.views
    if not views.setup.traffic or all(decision.neighbor_caps_w is None for decision in decisions):
        return None
    caps_w = np.full((*views.neighbors.shape, views.setup.subcarriers), np.inf)
    for own, decision in zip(caps_w, decisions, strict=True):
        if decision.neighbor_caps_w is not None:
            own[: len(decision.neighbor_caps_w)] = decision.neighbor_caps_w
    return caps_w
