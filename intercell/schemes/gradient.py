from collections import deque
from typing import Any

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Floats
from intercell.schemes import Decision, Field, Inbox, Messages, Round, Scheme, Setup, View, of_user
from intercell.schemes.autonomous import Autonomous
from intercell.schemes.trust import Trust, between_db
from intercell.solvers.tracking import tracked_levels

# Prices and levels travel as their square roots, which leaves bits for the small ones.
ROOT = Field(scale="linear")

# A level is a power over its cell's P/N. These are the ones that a station weighs.
_LEVELS = np.array([0.0, 0.03, 0.1, 0.25, 0.5, 1.0, 1.6, 2.5, 4.0])[:, None]
_EQUAL = 5  # the place of level 1
# These two are shares of the cell's mean weighted rate: what it tries as the price of its budget,
_BUDGET_PRICES = np.array([0, 0.01, 0.02, 0.04, 0.07, 0.11, 0.17, 0.25, 0.4, 0.6, 1])[:, None, None]
_SOFTNESS = 0.04  # and the lead that makes one level count e times as much as another
_MARKUP = 1.15  # on prices, since neighbors who all give way gain more than each alone
_HALVING_AGE = 4.0  # slots: messages this old halve the step
_FORGETTING = 0.05  # by which tracked levels return to 1 in a slot
# Under traffic, a forecast lies this share of the way, in dB, from the last report to the
_HEDGE, _TYPICAL_LEVEL = 0.3, 0.3  # interference of cells at this level
_LEAST_TRUST = 0.5  # below it, `autonomous` did better on the tuning seed


def _tariff(level: Floats) -> Floats:
    """Return what a price is charged on. It is concave, since the first watts do the most harm."""
    return 5 * (level + 0.015) ** 0.2


class Gradient(Scheme):
    """Stations price their neighbors' power, and move their own toward the balance, step by step.

    The idea is that of Stolyar and Viswanathan's multi-sector gradient; the rule is ours. A
    price is what a cell's weighted rate loses between a tenth of a neighbor's present power and 2.5
    times it, with its best user at each. Older prices get shorter steps.

    With exact reports, the neighbors' powers follow from the interference that users measure.
    Otherwise a station announces its powers, and takes them up once that message has arrived.
    """

    measures = True

    class Options(schemes.Options):
        """The keys of `[options.gradient]`."""

        step: float = pydantic.Field(0.5, gt=0, le=1)  # with fresh prices
        announce: bool | None = None  # left out: under traffic, inexact reports or "olla"

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.announces = options.announce
        if self.announces is None:
            self.announces = setup.traffic or not setup.exact
        fields = {"price": ROOT, "level": ROOT} if self.announces else {"price": ROOT}
        self.rounds = (Round("prices", fields, bits=4),)
        self.settling_slots = min(16 + 4 * setup.period, 1000)
        self.equal_w = setup.equal_powers_w
        self.level = np.ones(setup.subcarriers)  # this station's newest
        self.announced: deque[tuple[int, Floats]] = deque()  # by slot; the first is on the air
        self.others = np.ones_like(self.equal_w)  # all cells' levels, as heard or tracked
        self.inbox: dict[int, Any] = {}  # the last that was read
        self.price, self.far_price = np.zeros(setup.subcarriers), 0.0
        self.trust = Trust()
        self.fallback = Autonomous(setup, Autonomous.Options())
        self.tracked: View | None = None  # the last view that `others` was fitted to
        self.decided: int | None = None  # the slot of the last decision

    def send(self, view: View, inbox: Inbox) -> Messages:
        near, message = list(view.neighbors), {}
        if not view.own_gain.any():
            nothing = dict.fromkeys(self.rounds[0].fields, np.zeros(self.setup.subcarriers))
            return dict.fromkeys(near, nothing)
        interference_w = self._interference_w(view)
        if self.announces:
            if self.decided == view.slot - 1:
                # A price acts only after the announcement has made the same trip back.
                step = 1 - (1 - self._step(2 * self.trust.age)) ** self.setup.period
                self._move(view, interference_w, min(step, self.options.step))
            self.announced.append((view.slot, self.level))
            message["level"] = np.sqrt(self.level)
        level = self.others[near]
        ends = np.array([0.1 * level, 2.5 * level + 0.2])  # [end, neighbor, subcarrier]
        more_w = view.gain[:, None, near] * ((ends - level) * self.equal_w[near])
        at_ends_w = self.setup.noise_w + np.maximum(interference_w[:, None, None] + more_w, 0.0)
        signal_w = view.own_gain * (self.level * self.setup.equal_power_w / self.setup.gap)
        rate, tariff = self._best_rate(view, signal_w[:, None, None] / at_ends_w), _tariff(ends)
        roots = np.sqrt(np.maximum(rate[0] - rate[1], 0.0) / (tariff[1] - tariff[0]))
        return {cell: {"price": root, **message} for cell, root in zip(near, roots, strict=True)}

    def decide(self, view: View, inbox: Inbox) -> Decision:
        self._hear(inbox)
        self.trust.update(view, inbox)
        interference_w = self._interference_w(view)
        if not self.announces:
            self._move(view, interference_w, self._step(self.trust.age))
        elif self.decided != view.slot - 1 or not inbox:
            # Just woken, or alone: it cannot wait for an announcement, and has no past to go by.
            self._move(view, interference_w, 1.0)
            self.announced = deque([(view.slot, self.level)])
        self.decided, level = view.slot, self.level
        if self.trust.chance < _LEAST_TRUST or (self.setup.traffic and not view.neighbors):
            return self.fallback.decide(view, inbox)
        if self.announces:
            ages = [age for cell, age in inbox.age.items() if cell not in inbox.idle]
            arrived = view.slot - min(ages, default=0)  # both directions of a link take as long
            while len(self.announced) > 1 and self.announced[1][0] <= arrived:
                self.announced.popleft()
            level = self.announced[0][1]
        power_w = level * self.setup.equal_power_w
        user = view.best_user(view.gamma(interference_w) * power_w)
        return Decision(user, power_w, interference_w)

    def decide_in_outage(self, view: View, inbox: Inbox) -> Decision:
        """Go on with the prices that are left, or start again from `reuse-1` if there are none."""
        if inbox:
            return self.decide(view, inbox)
        self.level, self.decided = np.ones(self.setup.subcarriers), view.slot
        self.announced = deque([(view.slot, self.level)])
        return super().decide_in_outage(view, inbox)

    def _step(self, age: float) -> float:
        step: float = self.options.step / (1 + age / _HALVING_AGE)
        return step

    def _hear(self, inbox: Inbox) -> None:
        known, self.inbox = self.inbox, inbox
        if len(known) == len(inbox) and all(known.get(c) is m for c, m in inbox.items()):
            return
        self.price = np.square([message["price"] for message in inbox.values()]).sum(0)
        if self.announces:
            level = np.square([message["level"] for message in inbox.values()])
            # Cells that send nothing are taken to be like the busy ones that do: an idle or
            # empty neighbor says nothing about them.
            busy = level[level.any(1)]
            self.others[:] = busy.mean() if len(busy) else 1.0
            self.others[list(inbox)] = level

    def _interference_w(self, view: View) -> Floats:
        """Return the watts [user, subcarrier] to expect."""
        noise_w = self.setup.noise_w
        if self.announces and self.setup.traffic and view.interference_w is not None:
            return self._under_traffic_w(view, view.interference_w)
        if self.announces:
            return view.interference(self.others * self.equal_w)
        if self.tracked and self.tracked is not view and view.interference_w is not None:
            # An exact report's interference is that of the slot before.
            full = (self.tracked if self.setup.exact else view).gain * (self.equal_w / noise_w)
            full[:, view.cell] = 0.0
            prior = self.others + _FORGETTING * (1 - self.others)
            self.others = tracked_levels(prior, full, view.interference_w / noise_w)
        self.tracked = view
        return view.interference(self.others * self.equal_w)

    def _under_traffic_w(self, view: View, measured_w: Floats) -> Floats:
        """Return the watts [user, subcarrier] that were announced, plus a forecast of the rest.

        Only the users' reports can say whether the cells that announce nothing are busy.
        """
        heard = np.zeros((self.setup.cells, 1), bool)
        heard[list(self.inbox)] = True
        near_w = view.interference(self.others * self.equal_w * heard)
        far_w = view.interference(self.equal_w * ~heard)
        far_w = between_db(view, np.minimum(far_w, measured_w), _TYPICAL_LEVEL * far_w, _HEDGE)
        untold_w = between_db(view, measured_w, _TYPICAL_LEVEL * view.interference(), _HEDGE)
        return between_db(view, untold_w, near_w + far_w, self.trust.chance)

    def _best_rate(self, view: View, sinr: Floats) -> Floats:
        """Return the greatest weighted nats over the first axis, with no CQI steps to stick at."""
        rate = self.setup.rates.envelope(sinr)
        best: Floats = (rate if view.weight is None else (rate.T * view.weight).T).max(0)
        return best

    def _move(self, view: View, interference_w: Floats, step: float) -> None:
        """Move the levels that share of the way to the soft maximum of rate less charges."""
        sinr = view.gamma(interference_w) * self.setup.equal_power_w
        rate = self._best_rate(view, sinr[:, None] * _LEVELS)  # [level, subcarrier]
        if not (mean_rate := rate[_EQUAL].mean()) > 0:
            return
        # Under traffic, far cells are too often idle for a guess at their price to pay.
        if len(view.neighbors) < self.setup.cells - 1 and not self.setup.traffic:
            news = self._far_price(view, sinr, interference_w) - self.far_price
            self.far_price += news * step**3
        near_price = self.trust.chance * _MARKUP * self.price
        charges = near_price * _tariff(_LEVELS) + self.far_price * _LEVELS
        worth = ((rate - charges) / mean_rate - _BUDGET_PRICES * _LEVELS) / _SOFTNESS
        odds = np.exp(worth - worth.max(1, keepdims=True))
        targets = (odds * _LEVELS).sum(1) / odds.sum(1)  # [price of the budget, subcarrier]
        # The dearest at which the whole budget is spent, or else a free budget.
        target = targets[max(np.count_nonzero(targets.mean(1) >= 1) - 1, 0)]
        self.level = self.level + step * (target / max(target.mean(), 1.0) - self.level)

    def _far_price(self, view: View, sinr: Floats, interference_w: Floats) -> float:
        """Return what a level costs the cells that send no price: as much as theirs cost this one.

        A watt that arrives with gain x costs a user at SINR s and interference D w·x·s/((1 + s)·D).
        """
        setup, user = self.setup, view.best_user(sinr * self.level)
        sinr = of_user(sinr, user) * self.level
        harm = sinr / (1 + sinr) / (setup.noise_w + of_user(interference_w, user))
        harm *= (sinr < setup.rates.ceiling) * (1.0 if view.weight is None else view.weight[user])
        busy = self.others.mean(1)
        busy[[view.cell, *view.neighbors]] = 0.0
        per_watt = harm @ view.gain[user, :, np.arange(len(user))] @ busy / len(user)
        return float(per_watt * setup.rates.attenuation * setup.equal_power_w)
