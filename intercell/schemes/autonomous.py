import copy
from typing import Any, NamedTuple

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Flags, Floats, Indices
from intercell.schemes import BatchScheme, Decision, Inboxes, Setup, Views, of_user
from intercell.schemes.bands import own_bands
from intercell.schemes.trust import LONG_AGO, Spells

# A level is a power over its cell's P/N. All constants were fitted on seed 101.
_LEAST_LEVEL = 0.05  # at which users are compared, so that a muted subcarrier has a best one
_BUDGET_EXPONENT = 0.3  # a small cell harms fewer users, so its price is lower
_OLD_REPORT_INERTIA = 18.0  # how much slower levels move between two reports
_FIRST_SLOTS, _MEMORY_SLOTS = 6.0, 1000.0  # the load is a mean over at least and at most so many
_TINY = 1e-30  # stands in for a zero that would be divided by

# Under traffic.
_FULL_LOAD_SHARE = 0.12  # of the forecast, in dB
_TYPICAL_SHARE = 0.13  # the same, of the interference that is typical at this load
_TYPICAL_LEVEL = 0.27  # of the other cells, over the load
_MARGIN = 0.63  # nats on the forecast at a load of 1
_TRAFFIC_PRICE, _LOAD_EXPONENT = 0.3, 0.25
_PRESENT_SHARE = 0.58  # of this slot's report in the load that sets the price
_LEAST_SINR = 14.0  # that the water level must give a subcarrier, if it is to get any power,
_OF_BEST_SINR = 0.8  # but at most this share of the best one's, so that a cell never falls silent
_USUAL_NATS, _LEAST_NATS, _MOST_NATS = 0.67, 0.3, 4.0  # the first is for each user, at half power
_URGENCY_EXPONENT = 1.5  # at a `fairness` of 1 or more; a greater one lifted no slow file

# With full buffers.
_FULL_BUFFER_INERTIA = 0.3  # of that under traffic
_LEVELS = np.array([0.0, 0.03, 0.1, 0.25, 0.5, 1.0, 1.6, 2.5, 4.0, 100.0])[:, None]
_TARIFF = 5 * (_LEVELS + 0.015) ** 0.2 + 0.3 * _LEVELS  # concave: the first watts harm the most
_SOFTNESS = 0.015  # the lead, over the present rate, that makes a level count e times as much
_ONE_RIVAL_PRICE, _MANY_RIVALS_PRICE = 0.4, 0.3
_OVERLAP_EXPONENT, _MOST_OVERLAP = 2.5, 0.9
_OTHER_BAND_MARKUP = 3.0  # the price outside the cell's reuse band, over that inside
_FIRST_OTHER_LEVEL = 0.05  # the same ratio of the levels that it starts from


class Terms(NamedTuple):
    """The parts of the rule for traffic that messages could improve, by station and subcarrier."""

    own_share: Floats | float  # of the price that the station guesses
    told_price: Floats  # weighted nats a level
    least_sinr: Floats | float
    inertia: Floats | float


class Autonomous(BatchScheme):
    """Each station charges itself for the harm that its power is likely to do, and sends nothing.

    It judges by its own users: if they hear much of the other cells, those are near and busy, and
    their users hear much of it. In each slot it

    1. forecasts the interference on each subcarrier of each user,
    2. caps each subcarrier's level x, the power over P/N, at about the x that maximizes
       weighted rate(x) − price · the cell's mean weighted rate · tariff(x), where the tariff is
       linear under traffic and concave with full buffers,
    3. water-fills its budget under those caps, and
    4. moves 1 / (1 + inertia · load) of the way there, so that others' reports stay true.

    The load is the long-run mean of measured interference over that at full load plus noise. A cell
    that hears nobody has no load and no price, and water-fills.

    With `fairness`, poor cells pay less for their power, and users who have waited long count more.
    """

    measures = True
    settling_slots = 16

    class Options(schemes.Options):
        """The keys of `[options.autonomous]`."""

        price: float = pydantic.Field(1.0, ge=0, le=4)  # a factor on the price of its own power
        hedge: float = pydantic.Field(1.0, ge=0, le=2)  # under traffic; 0 believes the last report
        inertia: float = pydantic.Field(7.0, ge=0, le=100)  # 0 moves all the way in every slot
        fairness: float = pydantic.Field(0.0, ge=0, le=3)  # under traffic: edge rate for mean rate

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        if setup.traffic:
            # Slow powers serve only neighbors who must choose their rates beforehand. Their reports
            # age by the millisecond, however long a slot is.
            self.inertia = 0.0 if setup.exact else options.inertia / setup.slot_ms
        else:
            self.inertia = options.inertia * _FULL_BUFFER_INERTIA
        self.own_bands = own_bands(setup)

    def start(self, cells: Indices, users: int) -> None:
        setup, stations = self.setup, len(cells)
        budget_share = np.array(setup.budgets_w)[cells, None] / max(setup.budgets_w)
        self.price = self.options.price * budget_share**_BUDGET_EXPONENT
        # Silence under traffic, or else soft reuse, so that like cells start out unlike.
        shape = np.where(self.own_bands[cells], 1.0, _FIRST_OTHER_LEVEL)
        self.level = shape / shape.mean(1, keepdims=True) * (not setup.traffic)
        self.load = np.zeros((stations, 1))
        self.load_slots = np.full((stations, 1), _FIRST_SLOTS)
        self.spells = Spells(stations, users)
        self.dearness = np.ones((stations, 1))  # what `fairness` last multiplied its prices by
        # Of each station's last decision: its slot, and how many of its users heard interference.
        self.decided, self.hearing = np.full(stations, LONG_AGO), np.full(stations, -1)
        # Of each user's last: its slot, and the watts [subcarrier] measured and at full load.
        self.reported = np.full(users, LONG_AGO)
        self.measured_w, self.full_w = np.zeros((2, users, setup.subcarriers))

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        self._take_in(views, inboxes)
        if self.options.fairness and self.setup.traffic:
            views = copy.copy(views)  # with all that it has worked out so far
            views.weight = views.weighted(self._urgency(views))
        setup = self.setup
        station = views.station
        full_w = views.interference()
        measured_w = full_w if views.interference_w is None else views.interference_w
        decided = self.decided[station]
        slots = np.where(decided == LONG_AGO, 1, views.slot - decided)[:, None]
        present = self.level[station] * (slots == 1)  # after an idle time, others expect no power
        users = np.maximum(views.sum(np.any(views.own_gain, 1)), 1)[:, None]
        heard = views.sum(np.minimum(measured_w / (setup.noise_w + full_w), 2.0)) / users
        load = self._update_load(station, _band_mean(heard), slots)

        expected_w = self._forecast_w(views, measured_w, full_w, views.per_row(load))
        sinr = views.gamma(expected_w) * views.per_row(views.equal_power_w)  # at level 1
        level = np.where(present.any(1, keepdims=True), present + _LEAST_LEVEL, 1.0)
        rate = self._weighted_rate(views, sinr * views.per_row(level))
        # A user whom the whole budget cannot lift to the lowest rate would get a turn and no power.
        reachable = sinr * setup.subcarriers >= setup.rates.floor
        terms = self._terms(views)
        if setup.traffic:
            user = views.argmax(rate * reachable)
            load_now = load + _PRESENT_SHARE * (_band_mean(heard) - load)
            price = self.price[station] * _TRAFFIC_PRICE * load_now**_LOAD_EXPONENT / np.sqrt(users)
            wealth = self._wealth(of_user(sinr, user), users)
            self.dearness[station] = wealth**self.options.fairness
            cap = self._traffic_cap(views, sinr, user, price, terms)
        else:
            price = self._full_buffer_price(views, heard, full_w)
            cap = self._full_buffer_cap(views, sinr, price, _band_mean(views.max(rate)))
            # A strong user needs little power. At that level no weaker one would get its turn.
            allowed = views.per_row(np.maximum(level, np.minimum(cap, 1.0)))
            user = views.argmax(self._weighted_rate(views, sinr * allowed) * reachable)
        gamma = of_user(sinr, user) / views.equal_power_w
        cap_w = cap * views.equal_power_w
        target = views.fill(gamma, views.weight_of(user), cap_w) / views.equal_power_w

        old_report = self._keep_report(views, measured_w, full_w)[:, None]
        inertia = terms.inertia * np.where(old_report, _OLD_REPORT_INERTIA, 1.0) * load
        level = self.level[station] = present + (target - present) / (1 + inertia)
        user = views.best_user(sinr * views.per_row(level))
        return Decision(user, level * views.equal_power_w, expected_w)

    def _take_in(self, views: Views, inboxes: Inboxes) -> None:
        self.spells.take_in(views)

    def _terms(self, views: Views) -> Terms:
        return Terms(1.0, np.zeros((1, 1)), _LEAST_SINR, self.inertia)

    def _update_load(self, station: Indices, heard: Floats, slots: Indices) -> Floats:
        """Take in one report. The slots since the last, in which it was idle, count as no load."""
        known = self.load_slots[station]
        load: Floats = (self.load[station] * known + heard) / (known + slots)
        self.load[station] = load
        self.load_slots[station] = np.minimum(known + slots, _MEMORY_SLOTS)
        return load

    def _keep_report(self, views: Views, measured_w: Floats, full_w: Floats) -> Flags:
        """Note this decision's report, and return [station] whether it is that of the last."""
        station, user = views.station, views.user
        in_last = self.reported[user] == views.per_row(self.decided[station])
        changed = (measured_w != self.measured_w[user] * in_last[:, None]).any(1)
        hearing = views.sum(np.any(measured_w, 1))
        same: Flags = ~views.max(changed) & (hearing == self.hearing[station])
        self.decided[station], self.hearing[station] = views.slot, hearing
        self.reported[user] = views.slot
        self.measured_w[user], self.full_w[user] = measured_w, full_w
        return same

    def _forecast_w(self, views: Views, measured_w: Floats, full_w: Floats, load: Floats) -> Floats:
        """Return the interference [row, subcarrier] to expect in this slot. load: [row, 1]."""
        noise_w, hedge = self.setup.noise_w, self.options.hedge
        if not self.setup.traffic:
            # An exact report holds the last slot's interference, and the gains have changed since.
            late = self.setup.exact & (self.reported[views.user, None] != LONG_AGO)
            then_w = np.where(late, self.full_w[views.user], full_w)
            return measured_w * (noise_w + full_w) / (noise_w + then_w)
        # Cells wake and fall idle between a report and its use.
        measured, typical_w = noise_w + measured_w, _TYPICAL_LEVEL * load * full_w
        nats = _FULL_LOAD_SHARE * np.log((noise_w + full_w) / measured)
        nats += _TYPICAL_SHARE * np.log((noise_w + typical_w) / measured)
        nats += _MARGIN * np.sqrt(load)
        expected_w: Floats = np.maximum(measured * np.exp(hedge * nats) - noise_w, 0.0)
        return expected_w

    def _wealth(self, sinr: Floats, users: Indices) -> Floats:
        """Return [station, 1] the root of the rate that a user can expect, over the usual one.

        The slowest files are in cells with weak or many users, so `fairness` makes power cheaper
        there, and dearer elsewhere. sinr: [station, subcarrier] of the chosen users, at level 1.
        """
        nats = _band_mean(np.log1p(np.minimum(sinr / 2, self.setup.rates.ceiling)))
        wealth: Floats = np.sqrt(np.clip(nats, _LEAST_NATS, _MOST_NATS) / (users * _USUAL_NATS))
        return wealth

    def _urgency(self, views: Views) -> Floats:
        """Return [row] the factor (1 + t/T)^1.5 on a user's weight, over its mean in the cell.

        The user has had data for t slots, and the cell's users for T on average. A file that has
        been long on its way is about to become one of the slowest.
        """
        exponent = _URGENCY_EXPONENT * min(self.options.fairness, 1.0)
        factor = (1 + self.spells.waited(views)) ** exponent
        urgency: Floats = factor / views.per_row(views.sum(factor) / views.rows.count)
        return urgency

    def _traffic_cap(
        self, views: Views, sinr: Floats, user: Indices, price: Floats, terms: Terms
    ) -> Floats:
        """Return the levels (w / (price · R) − least SINR / SINR)⁺ / √R, [station, subcarrier].

        w is the chosen user's weight over the mean, and R the mean of w · nats at half power. A
        price that is told adds to the denominator, in the same units, and `fairness` scales both.
        """
        weight = np.ones(user.shape) if views.weight is None else views.weight[user]
        told = terms.told_price / _band_mean(weight)
        weight = weight / _band_mean(weight)
        sinr = np.maximum(of_user(sinr, user), _TINY)
        rate = _band_mean(weight * np.log1p(np.minimum(sinr / 2, self.setup.rates.ceiling)))
        root = np.sqrt(np.maximum(rate, _TINY))
        charge = self.dearness[views.station] * (terms.own_share * price * rate + told / root)
        water = weight / np.maximum(charge, _TINY**2)
        best_sinr = (water * sinr).max(1, keepdims=True)
        least_sinr = np.minimum(terms.least_sinr, _OF_BEST_SINR * best_sinr)
        cap: Floats = np.maximum(water - least_sinr / sinr, 0.0) / root
        return cap

    def _full_buffer_cap(
        self, views: Views, sinr: Floats, price: Floats, present: Floats
    ) -> Floats:
        """Return a soft maximum over the levels of rate / present rate − price · tariff."""
        rate = views.max(self._weighted_rate(views, sinr[:, None] * _LEVELS))
        relative = rate / np.maximum(present, _TINY)[:, None]  # [station, level, subcarrier]
        worth = (relative - price[:, None] * _TARIFF) / _SOFTNESS
        odds = np.exp(worth - worth.max(1, keepdims=True))
        cap: Floats = (_LEVELS * odds).sum(1) / odds.sum(1)
        return cap

    def _full_buffer_price(self, views: Views, heard: Floats, full_w: Floats) -> Floats:
        """Return the price [station, subcarrier], for a cell with one main rival or with many.

        One rival can be avoided: power is cheap in the cell's own reuse band, and where the users
        hear little of the rival. Many cannot, and then only users with weights gain from a price.
        """
        setup = self.setup
        from_cell = views.sum(np.einsum("kcn,kn->kc", views.gain, 1 / (setup.noise_w + full_w)))
        from_cell *= setup.equal_powers_w[:, 0] * (views.cell[:, None] != np.arange(setup.cells))
        one_rival = (from_cell.max(1) / np.maximum(from_cell.sum(1), _TINY))[:, None] ** 2
        # Near 0 for users beside their station, and near 1 for users between cells.
        own = views.sum(np.log1p(views.gamma(0.0) * views.per_row(views.equal_power_w)).sum(1))
        foreign = views.sum(np.log1p(full_w / setup.noise_w).sum(1))
        overlap = np.minimum(foreign / np.maximum(own, _TINY), _MOST_OVERLAP)[:, None]
        markup = np.where(self.own_bands[views.cell], 1.0, _OTHER_BAND_MARKUP)
        for_one = _ONE_RIVAL_PRICE * overlap**_OVERLAP_EXPONENT * heard * markup
        for_one /= _band_mean(markup)
        for_many = _MANY_RIVALS_PRICE * setup.weighted * np.minimum(2 * overlap, 1.0)
        blended = one_rival * for_one + (1 - one_rival) * for_many
        price: Floats = self.price[views.station] * blended
        return price

    def _weighted_rate(self, views: Views, sinr: Floats) -> Floats:
        """Return weighted nats with no CQI steps to stick at. sinr: [row, ..., subcarrier]."""
        return views.weighted(self.setup.rates.envelope(sinr))


def _band_mean(values: Floats) -> Floats:
    mean: Floats = values.sum(1, keepdims=True) / values.shape[1]
    return mean
