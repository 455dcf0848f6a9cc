import math
from typing import Any

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Floats, Indices
from intercell.schemes import Decision, Inbox, Scheme, Setup, View, of_user
from intercell.schemes.bands import own_bands

# A level is a power over its cell's P/N. All constants were fitted on seed 101.
_LEAST_LEVEL = 0.05  # at which users are compared, so that a muted subcarrier has a best one
_BUDGET_EXPONENT = 0.3  # a small cell harms fewer users, so its price is lower
_OLD_REPORT_INERTIA = 18.0  # how much slower levels move between two reports
_FIRST_SLOTS, _MEMORY_SLOTS = 6.0, 1000.0  # the load is a mean over at least and at most so many
_TINY = 1e-30  # stands in for a zero that would be divided by

# Under traffic.
_FULL_LOAD_SHARE = 0.17  # of the forecast, in dB
_TYPICAL_SHARE = 0.18  # the same, of the interference that is typical at this load
_TYPICAL_LEVEL = 0.27  # of the other cells, over the load
_MARGIN = 0.9  # nats on the forecast at a load of 1
_TRAFFIC_PRICE, _LOAD_EXPONENT = 0.3, 0.25
_PRESENT_SHARE = 0.58  # of this slot's report in the load that sets the price
_LEAST_SINR = 14.0  # that the water level must give a subcarrier, if it is to get any power,
_OF_BEST_SINR = 0.8  # but at most this share of the best one's, so that a cell never falls silent

# With full buffers.
_FULL_BUFFER_INERTIA = 0.3  # of that under traffic
_LEVELS = np.array([0.0, 0.03, 0.1, 0.25, 0.5, 1.0, 1.6, 2.5, 4.0, 100.0])
_TARIFF = 5 * (_LEVELS + 0.015) ** 0.2 + 0.3 * _LEVELS  # concave: the first watts harm the most
_SOFTNESS = 0.015  # the lead, over the present rate, that makes a level count e times as much
_ONE_RIVAL_PRICE, _MANY_RIVALS_PRICE = 0.4, 0.3
_OVERLAP_EXPONENT, _MOST_OVERLAP = 2.5, 0.9
_OTHER_BAND_MARKUP = 3.0  # the price outside the cell's reuse band, over that inside
_FIRST_OTHER_LEVEL = 0.05  # the same ratio of the levels that it starts from


class Autonomous(Scheme):
    """Each station charges itself for the harm that its power is likely to do, and sends nothing.

    It judges by its own users: if they hear much of the other cells, those are near and busy, and
    their users hear much of it. In each slot it

    1. forecasts the interference [user, subcarrier] in watts,
    2. caps each subcarrier's level x, the power over P/N, at about the x that maximizes
       weighted rate(x) − price · the cell's mean weighted rate · tariff(x), where the tariff is
       linear under traffic and concave with full buffers,
    3. water-fills its budget under those caps, and
    4. moves 1 / (1 + inertia · load) of the way there, so that others' reports stay true.

    The load is the long-run mean of measured interference over that at full load plus noise. A cell
    that hears nobody has no load and no price, and water-fills.
    """

    measures = True
    settling_slots = 16

    class Options(schemes.Options):
        """The keys of `[options.autonomous]`."""

        price: float = pydantic.Field(1.0, ge=0, le=4)  # a factor on the price of its own power
        hedge: float = pydantic.Field(1.0, ge=0, le=2)  # under traffic; 0 believes the last report
        inertia: float = pydantic.Field(7.0, ge=0, le=100)  # 0 moves all the way in every slot

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.price = options.price * (setup.power_w / max(setup.budgets_w)) ** _BUDGET_EXPONENT
        # Under traffic, slow powers serve only neighbors who must choose their rates beforehand.
        share = float(not setup.exact) if setup.traffic else _FULL_BUFFER_INERTIA
        self.inertia = options.inertia * share
        self.own_bands = own_bands(setup)
        self.level = np.zeros(setup.subcarriers)
        self.load, self.load_slots = 0.0, _FIRST_SLOTS
        # Of the last decision: its slot, and watts [user, subcarrier] measured and at full load.
        self.decided: int | None = None
        self.measured_w = self.full_w = np.zeros(0)

    def decide(self, view: View, inbox: Inbox) -> Decision:
        setup, full_w = self.setup, view.interference()
        measured_w = full_w if view.interference_w is None else view.interference_w
        if self.decided is None:
            self.decided, self.full_w = view.slot - 1, full_w
            self.level = self._first_level(view)
        slots, active = view.slot - self.decided, view.own_gain.any(1)
        if slots > 1:
            self.level = np.zeros(setup.subcarriers)  # it was idle, and others expect no power
        users = max(int(active.sum()), 1)
        heard = np.minimum(measured_w / (setup.noise_w + full_w), 2.0).sum(0) / users
        self._update_load(float(heard.mean()), slots)

        expected_w = self._forecast_w(view, measured_w, full_w)
        sinr = view.gamma(expected_w) * setup.equal_power_w  # at level 1
        level = np.where(self.level.any(), self.level + _LEAST_LEVEL, 1.0)
        rate = self._weighted_rate(view, sinr * level)
        # A user whom the whole budget cannot lift to the lowest rate would get a turn and no power.
        reachable = sinr * setup.subcarriers >= setup.rates.floor
        if setup.traffic:
            user = (rate * reachable).argmax(0)
            cap = self._traffic_cap(view, sinr, user, float(heard.mean()), users)
        else:
            price = self._full_buffer_price(view, heard, full_w)
            cap = self._full_buffer_cap(view, sinr, price, rate.max(0).mean())
            # A strong user needs little power. At that level no weaker one would get its turn.
            allowed = np.maximum(level, np.minimum(cap, 1.0))
            user = (self._weighted_rate(view, sinr * allowed) * reachable).argmax(0)
        gamma, cap_w = of_user(sinr, user) / setup.equal_power_w, cap * setup.equal_power_w
        target = view.fill(gamma, view.weight_of(user), cap_w) / setup.equal_power_w

        old_report = np.array_equal(measured_w, self.measured_w)
        inertia = self.inertia * (_OLD_REPORT_INERTIA if old_report else 1.0)
        inertia *= self.load
        self.level = self.level + (target - self.level) / (1 + inertia)
        self.decided, self.measured_w, self.full_w = view.slot, measured_w, full_w
        power_w = self.level * setup.equal_power_w
        return Decision(view.best_user(sinr * self.level), power_w, expected_w)

    def _first_level(self, view: View) -> Floats:
        """Return silence under traffic, or else soft reuse, so that like cells start out unlike."""
        if self.setup.traffic:
            return np.zeros(self.setup.subcarriers)
        shape = np.where(self.own_bands[view.cell], 1.0, _FIRST_OTHER_LEVEL)
        level: Floats = shape / shape.mean()
        return level

    def _update_load(self, heard: float, slots: int) -> None:
        """Take in one report. The slots since the last, in which it was idle, count as no load."""
        self.load = (self.load * self.load_slots + heard) / (self.load_slots + slots)
        self.load_slots = min(self.load_slots + slots, _MEMORY_SLOTS)

    def _forecast_w(self, view: View, measured_w: Floats, full_w: Floats) -> Floats:
        """Return the interference [user, subcarrier] to expect in this slot."""
        noise_w, hedge = self.setup.noise_w, self.options.hedge
        if not self.setup.traffic:
            # An exact report holds the last slot's interference, and the gains have changed since.
            then_w = self.full_w if self.setup.exact else full_w
            return measured_w * (noise_w + full_w) / (noise_w + then_w)
        # Cells wake and fall idle between a report and its use.
        measured, typical_w = noise_w + measured_w, _TYPICAL_LEVEL * self.load * full_w
        nats = _FULL_LOAD_SHARE * np.log((noise_w + full_w) / measured)
        nats += _TYPICAL_SHARE * np.log((noise_w + typical_w) / measured)
        nats += _MARGIN * math.sqrt(self.load)
        expected_w: Floats = np.maximum(measured * np.exp(hedge * nats) - noise_w, 0.0)
        return expected_w

    def _traffic_cap(
        self, view: View, sinr: Floats, user: Indices, heard: float, users: int
    ) -> Floats:
        """Return the levels (w / (price · R) − least SINR / SINR)⁺ / √R, [subcarrier].

        w is the chosen user's weight over the mean, and R the mean of w · nats at half power.
        """
        weight = np.ones(len(user)) if view.weight is None else view.weight[user]
        weight, sinr = weight / weight.mean(), np.maximum(of_user(sinr, user), _TINY)
        rate = (weight * np.log1p(np.minimum(sinr / 2, self.setup.rates.ceiling))).mean()
        load = self.load + _PRESENT_SHARE * (heard - self.load)
        price = self.price * _TRAFFIC_PRICE * load**_LOAD_EXPONENT / math.sqrt(users)
        water = weight / max(price * rate, _TINY**2)
        least_sinr = min(_LEAST_SINR, _OF_BEST_SINR * (water * sinr).max())
        cap: Floats = np.maximum(water - least_sinr / sinr, 0.0) / math.sqrt(max(rate, _TINY))
        return cap

    def _full_buffer_cap(self, view: View, sinr: Floats, price: Floats, present: float) -> Floats:
        """Return a soft maximum over the levels of rate / present rate − price · tariff."""
        rate = self._weighted_rate(view, sinr[:, None] * _LEVELS[:, None]).max(0)
        worth = (rate / max(present, _TINY) - price * _TARIFF[:, None]) / _SOFTNESS
        odds = np.exp(worth - worth.max(0))
        cap: Floats = _LEVELS @ odds / odds.sum(0)
        return cap

    def _full_buffer_price(self, view: View, heard: Floats, full_w: Floats) -> Floats:
        """Return the price [subcarrier], for a cell with one main rival or with many.

        One rival can be avoided: power is cheap in the cell's own reuse band, and where the users
        hear little of the rival. Many cannot, and then only users with weights gain from a price.
        """
        setup = self.setup
        from_cell = np.einsum("kcn,kn->c", view.gain, 1 / (setup.noise_w + full_w))
        from_cell *= setup.equal_powers_w[:, 0]
        from_cell[view.cell] = 0.0
        one_rival = (from_cell.max() / max(from_cell.sum(), _TINY)) ** 2
        # Near 0 for users beside their station, and near 1 for users between cells.
        own = np.log1p(view.gamma(0.0) * setup.equal_power_w).sum()
        overlap = min(np.log1p(full_w / setup.noise_w).sum() / max(own, _TINY), _MOST_OVERLAP)
        markup = np.where(self.own_bands[view.cell], 1.0, _OTHER_BAND_MARKUP)
        for_one = _ONE_RIVAL_PRICE * overlap**_OVERLAP_EXPONENT * heard * markup / markup.mean()
        for_many = _MANY_RIVALS_PRICE * setup.weighted * min(2 * overlap, 1.0)
        price: Floats = self.price * (one_rival * for_one + (1 - one_rival) * for_many)
        return price

    def _weighted_rate(self, view: View, sinr: Floats) -> Floats:
        """Return weighted nats with no CQI steps to stick at. sinr: [user, ..., subcarrier]."""
        rate = self.setup.rates.envelope(sinr)
        return rate if view.weight is None else (rate.T * view.weight).T
