"""The base station: its scheme, its scheduler's state, and its part in the signaling."""

from functools import cached_property, partial

import numpy as np

from bs_agent.fair_weights import FairWeights
from bs_agent.handing_on import Schedule, fit_to_queues, within_limit
from bs_agent.link_adaptation import OuterLoop
from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.air import Measurement, Transmission
from intercell.schemes import COORDINATOR, Decision, Inbox, Messages, View, of_user
from intercell.schemes.interface import equal_power
from intercell.signaling.node import Node
from intercell.solvers.waterfilling import within_budget

_SINGLE_ROUNDING = 1e-5  # by which float32 powers, as of a neural network, may pass the budget


class Station(Node):
    """One cell's base station. It knows its own users' reports and the messages it received.

    A slot is `observe`, then the rounds of signaling, then `transmit`. The scheme picks users and
    powers; the station then fits them to its queues, and chooses the rates.
    """

    _view: View
    _earlier_view: View | None = None
    # Of the slot before: users, watts, and the bit/s/Hz that it promised, if any.
    _scheduled: tuple[Indices, Floats, Floats | None] | None = None

    @cached_property
    def _fair(self) -> FairWeights:
        return FairWeights(self.setup.users[self.number], self.config.fair_window)

    @cached_property
    def _outer_loop(self) -> OuterLoop:
        users = self.setup.users[self.number]
        return OuterLoop(self.config.link, self.setup.rates, users, self.config.symbols)

    @cached_property
    def _no_gain(self) -> Floats:
        shape = (self.setup.users[self.number], self.setup.cells, self.setup.subcarriers)
        return np.broadcast_to(0.0, shape)

    @cached_property
    def _silence(self) -> Transmission:
        return Transmission(np.full(self.setup.subcarriers, -1), np.zeros(self.setup.subcarriers))

    @property
    def view(self) -> View:
        return self._view

    def observe(self, step: int, slot: int, measurement: Measurement) -> None:
        self.start(step, slot)
        gain, weight, interference_w, delivered, backlog_bits, acks = measurement
        self.idle, self.active = gain is None, None if backlog_bits is None else backlog_bits > 0
        gain = self._no_gain if gain is None else gain
        view = View(self.setup, self.number, slot, gain, weight, interference_w, backlog_bits)
        if acks is not None:
            self._outer_loop.acknowledge(acks)
        if self.config.fair_window:
            if self._scheduled:
                self._fair.update(*self._fair_rates(*self._scheduled, delivered))
            view.weight = self._fair.rest() if self.idle else self._fair.weights(view, self.active)
        self._earlier_view, self._view = self._view if self._earlier_view else view, view
        if self.placebo:
            self.rehearse()

    def compose(self, inbox: Inbox, sent_ns: int) -> Messages:
        # An answer that left before this slot began cannot have known this slot's gains.
        view = self._earlier_view if sent_ns < self.start_ns else self._view
        assert view
        self.active = None if view.backlog_bits is None else view.backlog_bits > 0
        return self.scheme.send(view, inbox)

    def transmit(self) -> Transmission:
        """Return the scheme's decision or its fallback, fitted to the queues, with its rates."""
        self._scheduled = None
        if self.idle:
            self.advance()
            return self._silence
        decision, inbox = self._decision()
        user, power_w, fallback = decision.user, decision.power_w, inbox is None
        if not (self.config.link.olla or self.setup.traffic or self.config.fair_window):
            return Transmission(user, power_w, None, fallback)
        if not ((user >= (power_w > 0) - 1) & (user < len(self._view.gain)) & (power_w >= 0)).all():
            return Transmission(user, power_w, None, fallback)  # the channel server will refuse it
        # The messages under which it keeps the limit. In a fallback it promises nothing.
        limited = inbox if self.scheme.keeps_limit else None
        if self.config.link.olla:
            return Transmission(*self._adapted(decision, limited), fallback)
        return Transmission(*self._unadapted(decision, limited), None, fallback)

    def _decision(self) -> tuple[Decision, Inbox | None]:
        """Return the scheme's decision with its inbox, or else the fallback with None."""
        inbox = self.inbox(len(self.incoming))
        decision = None if inbox is None else self.attempt(self._decide, "decide", inbox)
        if decision is not None and not self._outdated(decision):
            return decision, inbox
        # A fallback may itself ask for a message that this station never sent.
        decision = self.attempt(self._decide, "decide_in_outage", self.heard(len(self.incoming)))
        return decision or equal_power(self._view), None

    def _adapted(self, decision: Decision, limited: Inbox | None) -> tuple[Indices, Floats, Floats]:
        """Return the users, the watts and each user's bit/s/Hz, which is chosen beforehand."""
        view, symbols = self._view, self.config.symbols
        if limited is not None and decision.interference_w is None:
            decision.interference_w = self._within_limit_w(limited)
        user, power_w, gamma = decision.user, decision.power_w, self._expected_gamma(decision)

        def block_rates(user: Indices, power_w: Floats) -> Floats:
            powered = power_w > 0
            rates = self._outer_loop.choose(user, powered, of_user(gamma, user) * power_w)
            return rates[user] * powered

        promised = block_rates(user, power_w)
        out_of_reach = (power_w > 0) & (promised == 0)
        if view.backlog_bits is not None:
            out_of_reach &= view.backlog_bits[user] > 0
            user, power_w, promised = fit_to_queues(
                view,
                Schedule(user, power_w * ~out_of_reach, promised),
                gamma * power_w,
                block_rates,
                symbols,
                partial(self._may_take, decision, limited),
            )
        # A turn that could carry nothing counts as given, so that fair weights pass the user over.
        self._scheduled = user, np.where(out_of_reach, decision.power_w, power_w), promised
        efficiency, sent = np.zeros(len(view.gain)), promised > 0
        efficiency[user[sent]] = promised[sent]
        self._outer_loop.note_sent(efficiency)
        return user, power_w * sent, efficiency

    def _unadapted(self, decision: Decision, limited: Inbox | None) -> tuple[Indices, Floats]:
        """Return the users and the watts, where each rate is picked after the fact."""
        view, rates = self._view, self.setup.rates
        user, power_w, promised = decision.user, decision.power_w, None
        if view.backlog_bits is not None:
            # Should interference rise, the bits that do not get through go in the next slot.
            gamma = self._expected_gamma(decision)

            def expected_rates(user: Indices, power_w: Floats) -> Floats:
                return rates.efficiency(of_user(gamma, user) * power_w)

            user, power_w, _ = fit_to_queues(
                view,
                Schedule(user, power_w, expected_rates(user, power_w)),
                gamma * power_w,
                expected_rates,
                self.config.symbols,
                partial(self._may_take, decision, limited),
            )
        if limited is not None:
            promised = rates.efficiency(of_user(view.gamma(self.setup.limit_w), user) * power_w)
        elif self.config.fair_window and not self.setup.exact:
            promised = rates.efficiency(of_user(self._expected_gamma(decision), user) * power_w)
        self._scheduled = user, power_w, promised
        return user, power_w

    def _expected_gamma(self, decision: Decision) -> Floats:
        """Return the SINR per watt [user, subcarrier], by the scheme's word or the last report."""
        view, told_w = self._view, decision.interference_w
        if told_w is not None and np.ndim(told_w) != 1:
            return view.gamma(told_w)
        reported_w = view.interference() if view.interference_w is None else view.interference_w
        if told_w is None:
            return view.gamma(reported_w)
        # One value a subcarrier speaks of the chosen user alone.
        chosen = np.arange(len(view.gain))[:, None] == decision.user
        return view.gamma(np.where(chosen, told_w, reported_w))

    def _may_take(self, decision: Decision, limited: Inbox | None) -> Flags:
        """Return who may take a spare subcarrier, [user, subcarrier]."""
        if limited is None:
            return np.ones(self._view.own_gain.shape, bool)
        # Only if no message can be late or lost is a neighbor that said it was idle still idle.
        prompt = self.setup.period == 1 and not (self.timed or self._lossy)
        return within_limit(self._view, decision, limited.idle if prompt else set())

    def _outdated(self, decision: Decision) -> bool:
        """Whether a grant is for users who have all finished, so that it would stall the rest."""
        backlog_bits = self._view.backlog_bits
        if backlog_bits is None or not self.incoming or COORDINATOR not in self.incoming[-1]:
            return False
        granted = decision.user[decision.power_w > 0]
        return bool(len(granted)) and not backlog_bits.take(granted, mode="clip").any()

    def _decide(self, method: str, inbox: Inbox) -> Decision:
        decision = getattr(self.scheme, method)(self._view, inbox)
        if not isinstance(decision, Decision):
            raise TypeError(f"`{method}` must return a Decision, not {type(decision).__name__}")
        # Copies, since the scheme may write to its arrays again.
        user, power = np.array(decision.user), np.array(decision.power_w, np.float64)
        shape, expected_w = (self.setup.subcarriers,), decision.interference_w
        if user.shape != shape or power.shape != shape:
            raise ValueError(
                f"user and power_w need shape {shape}, not {user.shape} and {power.shape}"
            )
        if user.dtype.kind not in "iu":
            raise TypeError(f"user must hold integers, not {user.dtype}")
        budget_w, single = self.setup.power_w, np.asarray(decision.power_w).dtype == np.float32
        if single and power.sum() <= budget_w * (1 + _SINGLE_ROUNDING):
            power = within_budget(power, budget_w)
        if self.setup.exact:
            expected_w = None  # no rate goes by it
        if expected_w is not None:
            expected_w = np.asarray(expected_w, np.float64)
            if expected_w.shape not in ((), shape, (len(self._view.gain), *shape)):
                raise ValueError(
                    "interference_w must be a number, [subcarrier] or [user, subcarrier]"
                )
            if not (expected_w >= 0).all():
                raise ValueError("interference_w holds NaN or a negative value")
        caps_w, caps_shape = decision.neighbor_caps_w, (len(self._view.neighbors), *shape)
        if caps_w is not None and np.shape(caps_w) != caps_shape:
            raise ValueError(f"neighbor_caps_w needs shape {caps_shape}, not {np.shape(caps_w)}")
        return Decision(user.astype(np.int64, copy=False), power, expected_w, caps_w)

    def _within_limit_w(self, inbox: Inbox) -> Floats:
        """Return the watts [user, subcarrier] to expect while all neighbors keep the limit."""
        view, setup, near = self._view, self.setup, list(self._view.neighbors)
        power_w = setup.equal_powers_w
        power_w[list(inbox.idle)] = 0.0
        near_w: Floats = np.minimum(
            view.gain[:, near] * power_w[near], setup.allowance_w(view.cell)
        ).sum(1)
        power_w[near] = 0.0
        if not inbox.keys() >= {*near} and view.interference_w is not None and setup.traffic:
            # A grant does not say who is idle, so the users' reports must.
            return (near_w + view.interference(power_w)).clip(max=view.interference_w)
        return near_w + view.expected(power_w, ())

    def _fair_rates(
        self, user: Indices, power_w: Floats, promised: Floats | None, delivered: Floats | None
    ) -> tuple[Indices, Floats, Floats]:
        """Return what counts in the fair means: the rates that this station aimed at.

        Those are the rates that it chose, or that its scheme guaranteed, or else those delivered.
        With means of anything else, users whose rates it misjudges would get unequal turns.
        """
        if delivered is None:
            return user, power_w, np.zeros(len(user)) if promised is None else promised
        if promised is not None:
            delivered = np.where((promised > 0) & (delivered > 0), promised, delivered)
        return user, power_w, delivered
