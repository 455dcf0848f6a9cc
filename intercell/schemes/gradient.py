from collections import deque
from typing import Any

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Flags, Floats, Indices
from intercell.schemes import BatchScheme, Decision, Field, Inboxes, Round, Setup, Views, of_user
from intercell.schemes.autonomous import Autonomous
from intercell.schemes.forecasts import Announced, Tracked
from intercell.schemes.trust import LONG_AGO, Trust

# Prices and levels travel as their square roots, which leaves bits for the small ones.
ROOT = Field(scale="linear", shown_as="square root of weighted nats a symbol")
_LEVEL_ROOT = Field(scale="linear", shown_as="square root of the power over P/N")

# A level is a power over its cell's P/N. These are the ones that a station weighs.
_LEVELS = np.array([0.0, 0.03, 0.1, 0.25, 0.5, 1.0, 1.6, 2.5, 4.0])[:, None]
_EQUAL = 5  # the place of level 1
# These two are shares of the cell's mean weighted rate: what it tries as the price of its budget,
_BUDGET_PRICES = np.array([0, 0.01, 0.02, 0.04, 0.07, 0.11, 0.17, 0.25, 0.4, 0.6, 1])
_SOFTNESS = 0.04  # and the lead that makes one level count e times as much as another
# By that price and by level: the odds that the price leaves a level, and those times the level.
_ODDS = np.exp(-np.outer(_BUDGET_PRICES, _LEVELS) / _SOFTNESS)
_ODDS_AND_LEVELS = np.vstack([_ODDS, _ODDS * _LEVELS.T])
_MARKUP = 1.15  # on prices, since neighbors who all give way gain more than each alone
_UNTOLD_PRICE = 0.06  # for those who are far or about to wake, by the root of its active users
_HALVING_AGE = 4.0  # slots: messages this old halve the step
_LEAST_TRUST = 0.5  # below it, `autonomous` did better on the tuning seed


def _tariff(level: Floats) -> Floats:
    """Return what a price is charged on. It is concave, since the first watts do the most harm."""
    return 5 * (level + 0.015) ** 0.2


_TARIFFS = _tariff(_LEVELS)


class Gradient(BatchScheme):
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
        fields = {"price": ROOT, "level": _LEVEL_ROOT} if self.announces else {"price": ROOT}
        self.rounds = (Round("prices", fields, bits=4),)
        self.settling_slots = min(16 + 4 * setup.period, 1000)
        self.fallback = Autonomous(setup, Autonomous.Options())

    def start(self, cells: Indices, users: int) -> None:
        stations, subcarriers = len(cells), self.setup.subcarriers
        self.level = np.ones((stations, subcarriers))  # each station's newest
        # Each station's levels by the slot of their announcement; the first are on the air.
        self.announced = [deque[tuple[int, Floats]]() for _ in cells]
        self.price = np.zeros((stations, subcarriers))
        self.far_price = np.zeros((stations, 1))
        self.decided = np.full(stations, LONG_AGO)  # the slot of the last decision
        self.trust = Trust(stations, users)
        self.others: Announced | Tracked = (
            Announced(self.setup, stations, self.trust)
            if self.announces
            else Tracked(self.setup, stations, users)
        )
        self.fallback.start(cells, users)

    def send_all(self, views: Views) -> dict[str, Floats]:
        station = views.station
        serving = views.max(np.any(views.own_gain, 1))
        if not serving.any():
            nothing = np.zeros((len(station), 1, self.setup.subcarriers))
            return dict.fromkeys(self.rounds[0].fields, nothing)
        interference_w = self.others.interference_w(views)
        if not self.announces:
            return {"price": np.sqrt(self._prices(views, interference_w))}
        # A price acts only after the announcement has made the same trip back.
        step = 1 - (1 - self._step(2 * self.trust.age[station])) ** self.setup.period
        steady = self.decided[station] == views.slot - 1
        self._move(views, interference_w, np.minimum(step, self.options.step) * steady)
        level = self.level[station] * serving[:, None]
        for number, own in zip(station[serving].tolist(), level[serving], strict=True):
            self.announced[number].append((views.slot, own))
        price = self._prices(views, interference_w)
        return {"price": np.sqrt(price), "level": np.sqrt(level)[:, None]}

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        station = views.station
        self.price[station] = np.einsum("smn,smn->sn", inboxes["price"], inboxes["price"])
        self.trust.update(views, inboxes)
        self.others.hear(views, inboxes)
        interference_w = self.others.interference_w(views)
        if self.announces:
            level = self._level_on_the_air(views, inboxes, interference_w)
        else:
            self._move(views, interference_w, self._step(self.trust.age[station]))
            level = self.level[station]
        self.decided[station] = views.slot
        power_w = level * views.equal_power_w
        user = views.best_user(views.gamma(interference_w) * views.per_row(power_w))
        decision = Decision(user, power_w, interference_w)
        alone = self.setup.traffic & ~views.is_neighbor.any(1)
        if (deaf := alone | (self.trust.chance[station] < _LEAST_TRUST)).any():
            silent_rule = self.fallback.decide_all(views.only(deaf), inboxes.only(deaf))
            decision = views.overruled(decision, deaf, silent_rule)
        return decision

    def decide_all_in_outage(self, views: Views, inboxes: Inboxes) -> Decision:
        """Go on with the prices that are left, or start again from `reuse-1` if there are none."""
        decision = super().decide_all_in_outage(views, inboxes)
        priced = np.any(inboxes.heard, 1)
        cut_off = views.station[~priced]
        self.level[cut_off], self.decided[cut_off] = 1.0, views.slot
        self._announce_anew(cut_off, views.slot)
        if priced.any():
            going_on = self.decide_all(views.only(priced), inboxes.only(priced))
            decision = views.overruled(decision, priced, going_on)
        return decision

    def _level_on_the_air(self, views: Views, inboxes: Inboxes, interference_w: Floats) -> Floats:
        """Return each station's newest levels whose announcement has arrived."""
        # Just woken, or alone: it cannot wait for an announcement, and has no past to go by.
        fresh: Flags = (self.decided[views.station] != views.slot - 1) | ~inboxes.heard.any(1)
        if fresh.any():
            self._move(
                views.only(fresh), interference_w[views.per_row(fresh)], np.ones(fresh.sum())
            )
            self._announce_anew(views.station[fresh], views.slot)
        # Both directions of a link take as long.
        from_busy = inboxes.heard & ~inboxes.idle
        trip = inboxes.age.min(1, where=from_busy, initial=2**62) * from_busy.any(1)
        levels = []
        for number, slots in zip(views.station.tolist(), trip.tolist(), strict=True):
            announced = self.announced[number]
            while len(announced) > 1 and announced[1][0] <= views.slot - slots:
                announced.popleft()
            levels.append(announced[0][1])
        return np.array(levels)

    def _announce_anew(self, stations: Indices, slot: int) -> None:
        for number, level in zip(stations.tolist(), self.level[stations], strict=True):
            self.announced[number] = deque([(slot, level)])

    def _step(self, age: Floats) -> Floats:
        step: Floats = self.options.step / (1 + age / _HALVING_AGE)
        return step

    def _prices(self, views: Views, interference_w: Floats) -> Floats:
        """Return what each neighbor's power costs, [station, neighbor, subcarrier]."""
        setup, level = self.setup, self.others.near_levels(views)
        signal_w = views.own_gain * views.per_row(
            self.level[views.station] * views.equal_power_w / setup.gap
        )

        def rate_at(other_level: Floats) -> Floats:
            power_change_w = views.per_row((other_level - level) * views.neighbor_power_w)
            then_w = np.maximum(interference_w[:, None] + views.cross_gain * power_change_w, 0.0)
            return self._best_rate(views, signal_w[:, None] / (setup.noise_w + then_w))

        low, high = 0.1 * level, 2.5 * level + 0.2
        return np.maximum(rate_at(low) - rate_at(high), 0.0) / (_tariff(high) - _tariff(low))

    def _best_rate(self, views: Views, sinr: Floats) -> Floats:
        """Return each station's greatest weighted nats, with no CQI steps to stick at."""
        return views.max(views.weighted(self.setup.rates.envelope(sinr)))

    def _move(self, views: Views, interference_w: Floats, step: Floats) -> None:
        """Move the levels step [station] of the way to the soft maximum of rate less charges."""
        station = views.station
        sinr = views.gamma(interference_w) * views.per_row(views.equal_power_w)
        rate = self._best_rate(views, sinr[:, None] * _LEVELS)  # [station, level, subcarrier]
        mean_rate = rate[:, _EQUAL].mean(1)
        step = (step * (mean_rate > 0))[:, None]
        price = self.price[station]
        if self.setup.traffic and not self.setup.exact:
            price = price + _UNTOLD_PRICE * np.sqrt(views.rows.count)[:, None]
        near_price = self.trust.chance[station, None] * _MARKUP * price
        rate -= near_price[:, None] * _TARIFFS
        # Under traffic, far cells are too often idle for a guess at their price to pay.
        if not self.setup.traffic:
            news = self._far_price(views, sinr, interference_w) - self.far_price[station]
            self.far_price[station] += news * step**3
            rate -= self.far_price[station, None] * _LEVELS
        worth = rate / (np.where(mean_rate > 0, mean_rate, 1.0) * _SOFTNESS)[:, None, None]
        # exp(a − b) = exp(a)·exp(−b), so the budget's prices need no exponentials of their own.
        sums = _ODDS_AND_LEVELS @ np.exp(worth - worth.max(1, keepdims=True))
        targets = sums[:, len(_ODDS) :] / sums[:, : len(_ODDS)]  # [station, price, subcarrier]
        # The dearest at which the whole budget is spent, or else a free budget.
        spent = targets.mean(2)
        dearest = np.arange(len(station)), np.maximum((spent >= 1).sum(1) - 1, 0)
        target = targets[dearest] / np.maximum(spent[dearest], 1.0)[:, None]
        self.level[station] += step * (target - self.level[station])

    def _far_price(self, views: Views, sinr: Floats, interference_w: Floats) -> Floats:
        """Return what a level costs the cells that send no price: as much as theirs cost this one.

        A watt that arrives with gain x costs a user at SINR s and interference D w·x·s/((1 + s)·D).
        """
        setup, level = self.setup, self.level[views.station]
        user = views.best_user(sinr * views.per_row(level))
        sinr = of_user(sinr, user) * level
        harm = sinr / (1 + sinr) / (setup.noise_w + of_user(interference_w, user))
        harm *= (sinr < setup.rates.ceiling) * (1.0 if views.weight is None else views.weight[user])
        busy = self.others.mean_levels(views)
        np.put_along_axis(busy, views.neighbors, 0.0, 1)
        far_gain = of_user(views.interference(busy[..., None]), user)
        per_watt: Floats = (harm * far_gain).mean(1, keepdims=True)
        return per_watt * setup.rates.attenuation * views.equal_power_w
