import math
from typing import Any

import numpy as np
import pydantic

from intercell.arrays import Flags, Floats, Indices
from intercell.schemes import Decision, Field, Inboxes, Round, Setup, Views
from intercell.schemes.autonomous import Autonomous
from intercell.schemes.trust import LONG_AGO, Spells, between_db

# A level is a power over its cell's P/N. All constants were fitted on seed 101.
_LOW_LEVEL, _HIGH_LEVEL = 0.03, 0.5  # of a neighbor, between which its harm is measured
_PROBE_LEVEL = 0.05  # added to its own, so that a muted subband keeps a small price
_LEAST_REST = 0.1  # of the forecast: what is left of it without one neighbor
_MARKUP = 0.6  # on the prices that it is told
_TRIPS = 2.0  # message ages for which a user must stay, if acting on its message is to pay
_MEMORY_MS = 300.0  # in which a message ages even where no user leaves
_LONGEST_GAP_MS = 100.0
_FAR_LEVEL = 0.25  # at most, of the cells that announce nothing
# These hold where all interference comes from cells whose messages are fresh. With less, they lie
# so much nearer to those of `autonomous`.
_OWN_PRICE = 0.6  # the share of its guess that it still charges itself
_TOLD_SHARE, _TOLD_MARGIN = 0.75, 0.7  # of the forecast, in dB; and nats on what is told
_LEAST_SINR = 3.0
_INERTIA = 0.2
_AGE_BONUS = 0.05


class SlowPrices(Autonomous):
    """`autonomous`, told by its neighbors what its power really costs them, in a few slow bytes.

    A message holds two values for each subband: the price of the receiver's power, which is the
    weighted rate that the sender loses per level, and the sender's own level. Sectors that share a
    baseband unit tell each other in every slot. On the backhaul a station sends one message in each
    interval, to the neighbor whose picture of it is most out of date.

    A message counts by exp(−2a/T), where a is its age and T the time for which the station's own
    users stay. With no fresh message, the rule is that of `autonomous` to the bit.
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
        self.quiet_slots = round(_LONGEST_GAP_MS / setup.slot_ms)

    def start(self, cells: Indices, users: int) -> None:
        super().start(cells, users)
        links = (len(cells), max(map(len, self.setup.neighbors)))
        self.spells = Spells(len(cells), users)
        self.forecast_w = np.zeros((users, self.setup.subcarriers))  # of each user's last slot
        # By link and subband: what the neighbor last said, and what it was last told.
        self.heard_price, self.heard_level, self.told_price, self.told_level = np.zeros(
            (4, *links, len(self.sizes))
        )
        self.told = np.full(links, LONG_AGO)  # the slot of that
        self.trust, self.transit = np.zeros(links), np.full(links, np.inf)  # its least age so far
        self.woke, self.credit, self.credited = np.zeros((3, len(cells)))

    def recipients(self, views: Views) -> Flags:
        station, setup = views.station, self.setup
        if not views.gain.any() and setup.traffic:  # they have just fallen idle
            self.price_out = self.level_out = np.zeros((len(station), 1, len(self.sizes)))
            self.told_price[station] = self.told_level[station] = 0.0
            told_busy: Flags = self.told[station] >= self.woke[station, None]
            self.credit[station] -= (told_busy & ~self._in_site(views)).sum(1)
            return told_busy
        steady = self.decided[station] == views.slot - 1  # else it has no level to announce yet
        self.woke[station[~steady]] = views.slot
        self.price_out = self._prices(views)
        self.level_out = self._by_subband(self.level[station])[:, None]
        wanted = views.is_neighbor & steady[:, None]
        wanted = wanted & self._in_site(views) | self._most_outdated(views, wanted)
        self.told[station] = np.where(wanted, views.slot, self.told[station])
        for kept, sent in (self.told_price, self.price_out), (self.told_level, self.level_out):
            kept[station] = np.where(wanted[..., None], sent, kept[station])
        return wanted

    def send_all(self, views: Views) -> dict[str, Floats]:
        return {"price": np.sqrt(self.price_out), "level": np.sqrt(self.level_out)}

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        station, slot_ms = views.station, self.setup.slot_ms
        self.heard_price[station], self.heard_level[station] = (
            np.square(inboxes[name]) for name in ("price", "level")
        )
        transit = np.minimum(self.transit[station], np.where(inboxes.heard, inboxes.age, np.inf))
        self.transit[station] = transit
        # An idle neighbor would have said so if it had woken, so its news is only a transit old.
        age = np.where(inboxes.idle, transit, inboxes.age)
        aging = _TRIPS * self.spells.ending(views) + slot_ms / _MEMORY_MS
        self.trust[station] = np.exp(-age * aging[:, None]) * inboxes.heard
        trusted_w = views.from_neighbors(self.trust[station, :, None] * views.neighbor_power_w)
        noise_w = self.setup.noise_w
        # [row, 1] and [station, 1]: the share of the disturbance at full load that is announced.
        self.known = (trusted_w / (noise_w + views.interference())).mean(1, keepdims=True)
        self.cell_known = views.sum(self.known) / views.rows.count[:, None]
        decision = super().decide_all(views, inboxes)
        self.forecast_w[views.user] = decision.interference_w
        return decision

    def _in_site(self, views: Views) -> Flags:
        """Return [station, neighbor] who shares the station's baseband unit."""
        site = np.array(self.setup.sites or range(self.setup.cells))
        same: Flags = site[views.neighbors] == site[views.cell, None]
        return same

    def _by_subband(self, values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values, self.sizes.cumsum() - self.sizes, -1) / self.sizes
        return means

    def _prices(self, views: Views) -> Floats:
        """Return [station, neighbor, subband] the best weighted rate that a level takes away."""
        setup, station = self.setup, views.station
        own_w = views.per_row((self.level[station] + _PROBE_LEVEL) * views.equal_power_w)
        signal_w = self._by_subband(views.own_gain * own_w)[:, None] / setup.gap
        per_level_w = self._by_subband(views.cross_gain) * views.per_row(views.neighbor_power_w)
        seen = (self.reported[views.user] == views.slot - 1)[:, None]
        all_w = np.where(seen, self.forecast_w[views.user], _FAR_LEVEL * views.interference())
        all_w = self._by_subband(all_w)[:, None]
        rest_w = all_w - per_level_w * views.per_row(self.heard_level[station])
        rest_w = setup.noise_w + np.maximum(rest_w, _LEAST_REST * all_w)
        low, high = (
            views.max(self._weighted_rate(views, signal_w / (rest_w + per_level_w * level)))
            for level in (_LOW_LEVEL, _HIGH_LEVEL)
        )
        return (low - high) / (_HIGH_LEVEL - _LOW_LEVEL)

    def _most_outdated(self, views: Views, wanted: Flags) -> Flags:
        """Return [station, neighbor] who gets one of the messages that the backhaul allows now.

        A neighbor errs by the change in its price, and by that in the level times its own price.
        """
        station, interval = views.station, self.options.interval_ms / self.setup.slot_ms
        wanted = wanted & ~self._in_site(views)
        earned = (views.slot - self.credited[station]) / max(interval, 1e-9)
        credit = np.minimum(self.credit[station] + np.abs(earned), wanted.shape[1])
        error = np.abs(self.price_out - self.told_price[station])
        error += self.heard_price[station] * np.abs(self.level_out - self.told_level[station])
        gap = np.minimum(views.slot - self.told[station], self.quiet_slots)
        urgency = (error.mean(2) + _AGE_BONUS * self.price_out.mean((1, 2))[:, None]) * gap
        rank = np.where(wanted, -urgency, 1.0).argsort(1, kind="stable").argsort(1)
        chosen: Flags = wanted & (rank + 1 <= credit[:, None] + 1e-9)
        self.credit[station], self.credited[station] = credit - chosen.sum(1), views.slot
        return chosen

    def _forecast_w(self, views: Views, measured_w: Floats, full_w: Floats, load: Floats) -> Floats:
        own_w = super()._forecast_w(views, measured_w, full_w, load)
        trust, equal_w = self.trust[views.station, :, None], views.neighbor_power_w
        level = self.heard_level[views.station][..., self.subband]
        untold_w = views.from_far_cells_w + views.from_neighbors((1 - trust) * equal_w)
        told_w = views.from_neighbors(trust * level * equal_w)
        told_w += np.minimum(_FAR_LEVEL * untold_w, measured_w)
        told_w = (self.setup.noise_w + told_w) * math.exp(_TOLD_MARGIN) - self.setup.noise_w
        blended_w = between_db(views, own_w, told_w, _TOLD_SHARE * self.known)
        return np.where(self.known > 0, blended_w, own_w)

    def _terms(self, views: Views) -> tuple[Any, Any, Any, Any]:
        own_price, _, least, inertia = super()._terms(views)
        known = self.cell_known
        told = np.einsum("sm,smb->sb", self.trust[views.station], self.heard_price[views.station])
        return (
            1 + known * (_OWN_PRICE - 1),
            _MARKUP * told[:, self.subband],
            least * (_LEAST_SINR / least) ** known,
            inertia * _INERTIA**known,
        )
