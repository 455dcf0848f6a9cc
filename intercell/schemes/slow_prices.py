import math
from typing import Any, NamedTuple

import numpy as np
import pydantic

from intercell.arrays import Flags, Floats, Indices
from intercell.schemes import Decision, Field, Inboxes, Round, Setup, Views
from intercell.schemes.autonomous import Autonomous, Terms
from intercell.schemes.trust import LONG_AGO, between_db

# A level is a power over its cell's P/N. All constants were fitted on seed 101.
_LOW_LEVEL, _HIGH_LEVEL = 0.03, 0.5  # of a neighbor, between which its harm is measured
_PROBE_LEVEL = 0.02  # added to its own, so that a muted subband keeps a small price
_LEAST_REST = 0.1  # of the forecast: what is left of it without one neighbor
_AGES_A_STAY = 3.0  # a message counts by 1/e once users stay for only so many times its age
_MEMORY_MS = 70.0  # in which fading outdates a message, even where no user leaves
_PROMPT_MS = 2.0  # powers may move quickly only where neighbors hear of it in about this time
_IDLE_AGE = 0.2  # of `quiet_slots`. Trusting the idle more than the busy would expect too little.
_FAR_LEVEL = 0.3  # at most, of the cells that announce nothing


class _Tuning(NamedTuple):
    """The rule where all interference comes from cells with fresh messages.

    With less of it, each value lies so much nearer to that of `autonomous`.
    """

    markup: float  # on the prices that the station is told
    own_share: float  # of the price that it guesses
    told_share: float  # of the forecast, in dB
    told_margin: float  # nats on the interference that is told
    fair_own_share: float = 1.1  # `own_share` at a `fairness` of 1 or more
    least_sinr: float = 3.0
    inertia_share: float = 0.2


_ONE_ANTENNA = _Tuning(markup=0.65, own_share=0.7, told_share=0.9, told_margin=0.45)
# A phone's combiner adapts to a neighbor's power, and so loses less than its reported gains say.
_WITH_IRC = _Tuning(markup=0.3, own_share=0.9, told_share=0.6, told_margin=0.7)


class SlowPrices(Autonomous):
    """`autonomous`, told by its neighbors what its power really costs them, in a few slow bytes.

    A message holds two values for each subband: the price of the receiver's power, which is the
    weighted rate that the sender loses per level, and the sender's own level. Sectors that share a
    baseband unit tell each other in every slot. On the backhaul a station sends one message in each
    interval, to its other neighbors in turn.

    A message of age a counts by exp(−(3a/T + a/70 ms)²), where T is the time for which the
    station's own users stay. With no fresh message, the rule is that of `autonomous`.
    """

    waits_for_messages = False

    class Options(Autonomous.Options):
        """The keys of `[options.slow-prices]`."""

        interval_ms: float = pydantic.Field(3.0, ge=0, le=50)  # between a busy station's messages
        subbands: int = pydantic.Field(9, ge=1, le=100)

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        width = math.ceil(setup.subcarriers / options.subbands)
        self.subband = np.arange(setup.subcarriers) // width  # of each subcarrier
        self.sizes = np.bincount(self.subband)
        # Square roots leave bits for the small values.
        shown_as = {"price": "weighted nats a symbol and level", "level": "the power over P/N"}
        fields = {
            name: Field("linear", (len(self.sizes),), shown_as=f"square root of {unit}")
            for name, unit in shown_as.items()
        }
        self.rounds = (Round("prices", fields, bits=4),)
        if not setup.traffic:  # on the tuning seed, its prices then bought nothing
            self.table_note = "it is a rule for downloads, and with full buffers acts as autonomous"
        self.tuning = _WITH_IRC if setup.irc else _ONE_ANTENNA
        self.interval = options.interval_ms / setup.slot_ms  # in slots
        # A whole turn, and the time to earn the credit for it after a farewell to all.
        self.quiet_slots = math.ceil(2 * self.interval * max(map(len, setup.neighbors)))

    def start(self, cells: Indices, users: int) -> None:
        super().start(cells, users)
        links = (len(cells), max(map(len, self.setup.neighbors)))
        self.forecast_w = np.zeros((users, self.setup.subcarriers))  # of each user's last slot
        # By link and subband: what the neighbor last said.
        self.heard_price, self.heard_level = np.zeros((2, *links, len(self.sizes)))
        self.trust, self.transit = np.zeros(links), np.full(links, np.inf)  # the least age so far
        self.told = np.full(links, LONG_AGO)  # the slot in which a neighbor last heard it is busy
        self.woke, self.credited = np.full((2, len(cells)), LONG_AGO)  # slots
        self.credit = np.zeros(len(cells))  # the messages that it may put on the backhaul

    def recipients(self, views: Views) -> Flags:
        station, in_site = views.station, self._in_site(views)
        if views.backlog_bits is None:
            return np.zeros_like(in_site)
        if not views.backlog_bits.any():  # they are idle
            # Those who were told since it woke. Before it first wakes both are LONG_AGO, so all.
            misinformed: Flags = self.told[station] >= self.woke[station, None]
            self.credit[station] -= (misinformed & ~in_site).sum(1)
            return misinformed
        steady = self.decided[station] == views.slot - 1  # else it has no level to announce yet
        self.woke[station[~steady]] = views.slot
        ready = views.is_neighbor & steady[:, None]
        wanted: Flags = (ready & in_site) | self._in_turn(views, ready & ~in_site)
        self.told[station] = np.where(wanted, views.slot, self.told[station])
        return wanted

    def send_all(self, views: Views) -> dict[str, Floats]:
        level = self.level[views.station] * views.max(np.any(views.own_gain, 1))[:, None]
        return {
            "price": np.sqrt(self._prices(views)),
            "level": np.sqrt(self._by_subband(level))[:, None],
        }

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        decision = super().decide_all(views, inboxes)
        self.forecast_w[views.user] = decision.interference_w
        return decision

    def _take_in(self, views: Views, inboxes: Inboxes) -> None:
        super()._take_in(views, inboxes)
        station, slot_ms = views.station, self.setup.slot_ms
        self.heard_price[station], self.heard_level[station] = (
            np.square(inboxes[name]) for name in ("price", "level")
        )
        transit = np.minimum(self.transit[station], np.where(inboxes.heard, inboxes.age, np.inf))
        self.transit[station] = transit
        # An idle neighbor would have said so if it had woken, so its message does not grow old.
        idle_age = transit + _IDLE_AGE * self.quiet_slots * ~self._in_site(views)
        age = np.where(inboxes.idle, idle_age, inboxes.age)
        aging = _AGES_A_STAY * self.spells.ending(views) + slot_ms / _MEMORY_MS
        self.trust[station] = np.exp(-np.square(age * aging[:, None])) * inboxes.heard
        self.known = _share_of(views, self.trust[station])
        prompt = _share_of(views, np.exp(-age * slot_ms / _PROMPT_MS) * inboxes.heard)
        self.cell_known, self.prompt = (
            views.sum(share) / views.rows.count[:, None] for share in (self.known, prompt)
        )

    def _in_site(self, views: Views) -> Flags:
        """Return [station, neighbor] who shares the station's baseband unit."""
        site = np.array(self.setup.sites or range(self.setup.cells))
        same: Flags = site[views.neighbors] == site[views.cell, None]
        return same

    def _by_subband(self, values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values, self.sizes.cumsum() - self.sizes, -1) / self.sizes
        return means

    def _prices(self, views: Views) -> Floats:
        """Return [station, neighbor, subband] the best weighted rate that a level takes away.

        With `fairness`, a cell's rate counts the more the cheaper its own power is.
        """
        setup, station = self.setup, views.station
        own_w = views.per_row((self.level[station] + _PROBE_LEVEL) * views.equal_power_w)
        signal_w = self._by_subband(views.own_gain * own_w)[:, None] / setup.gap
        per_level_w = self._by_subband(views.cross_gain) * views.per_row(views.neighbor_power_w)
        seen = (self.reported[views.user] == views.slot - 1)[:, None]
        all_w = np.where(seen, self.forecast_w[views.user], _FAR_LEVEL * views.interference())
        all_w = self._by_subband(all_w)[:, None]
        rest_w = all_w - per_level_w * views.per_row(self.heard_level[station])
        rest_w = setup.noise_w + np.maximum(rest_w, _LEAST_REST * all_w)
        worth = self._urgency(views)[:, None, None] / views.per_row(self.dearness[station, None])
        low, high = (
            views.max(worth * self._weighted_rate(views, signal_w / (rest_w + per_level_w * level)))
            for level in (_LOW_LEVEL, _HIGH_LEVEL)
        )
        return np.maximum(low - high, 0.0) / (_HIGH_LEVEL - _LOW_LEVEL)

    def _in_turn(self, views: Views, ready: Flags) -> Flags:
        """Return [station, neighbor] those who have waited longest, as far as the credit goes.

        A station earns a message in each interval, and can save enough to tell all when it wakes.
        """
        station = views.station
        earned = (views.slot - self.credited[station]) / max(self.interval, 1e-9)
        credit = np.minimum(self.credit[station] + earned, ready.shape[1])
        rank = np.where(ready, self.told[station], views.slot).argsort(1, kind="stable").argsort(1)
        chosen: Flags = ready & (rank + 1 <= credit[:, None] + 1e-9)
        self.credit[station] = credit - chosen.sum(1)
        self.credited[station] = views.slot
        return chosen

    def _forecast_w(self, views: Views, measured_w: Floats, full_w: Floats, load: Floats) -> Floats:
        own_w = super()._forecast_w(views, measured_w, full_w, load)
        tuning, noise_w = self.tuning, self.setup.noise_w
        trust, equal_w = self.trust[views.station, :, None], views.neighbor_power_w
        level = self.heard_level[views.station][..., self.subband]
        untold_w = views.from_far_cells_w + views.from_neighbors((1 - trust) * equal_w)
        told_w = views.from_neighbors(trust * level * equal_w)
        told_w += np.minimum(_FAR_LEVEL * untold_w, measured_w)
        told_w = (noise_w + told_w) * math.exp(tuning.told_margin) - noise_w
        blended_w = between_db(views, own_w, told_w, tuning.told_share * self.known)
        return np.where(self.known > 0, blended_w, own_w)

    def _terms(self, views: Views) -> Terms:
        alone = super()._terms(views)
        tuning = self.tuning
        known = self.cell_known
        told = np.einsum("sm,smb->sb", self.trust[views.station], self.heard_price[views.station])
        fairness = min(self.options.fairness, 1.0)
        own_share = tuning.own_share + fairness * (tuning.fair_own_share - tuning.own_share)
        return Terms(
            own_share=1 + known * (own_share - 1),
            told_price=tuning.markup * told[:, self.subband],
            least_sinr=alone.least_sinr * (tuning.least_sinr / alone.least_sinr) ** known,
            inertia=alone.inertia * tuning.inertia_share**self.prompt,
        )


def _share_of(views: Views, neighbors: Floats) -> Floats:
    """Return [row, 1] the share of the disturbance at full load that comes from these neighbors.

    `neighbors` [station, neighbor] says how much each counts, from 0 to 1.
    """
    their_w = views.from_neighbors(neighbors[..., None] * views.neighbor_power_w)
    share: Floats = (their_w / (views.setup.noise_w + views.interference())).mean(1, keepdims=True)
    return share
