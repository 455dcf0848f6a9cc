from typing import Any

import numpy as np
import pydantic

from intercell import schemes
from intercell.arrays import Flags, Floats, Indices
from intercell.schemes import FLAG, BatchScheme, Decision, Inboxes, Round, Setup, Views, of_user
from intercell.schemes.bands import own_bands
from intercell.schemes.trust import Trust
from intercell.units import from_db


class Rntp(BatchScheme):
    """LTE's RNTP: one bit a subcarrier, where 0 promises power at or below a threshold.

    TS 36.423 defines the promise and leaves the policy open; this one is ours. A station promises
    nothing on its own part of the band. Elsewhere it promises unless transmitting gains it more
    than it would lose to a neighbor who did the same.
    """

    rounds = (Round("rntp", {"high": FLAG}),)
    reads_sent = True

    class Options(schemes.Options):
        """The keys of `[options.rntp]`."""

        # Relative to P/N. Left out, it is the standard's minus infinity: a promise of silence.
        threshold_db: float | None = pydantic.Field(None, ge=-11, le=3)

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.band = own_bands(setup)
        self.threshold = 0.0 if options.threshold_db is None else from_db(options.threshold_db)

    def start(self, cells: Indices, users: int) -> None:
        self.alone = np.zeros(len(cells), bool)  # with all neighbors idle, a promise serves nobody
        self.trust = Trust(len(cells), users)

    def send_all(self, views: Views) -> dict[str, Flags]:
        equal_w = views.per_row(views.equal_power_w)
        mine = self.band[views.cell]
        shared = views.max(views.rate(views.gamma(views.interference()) * equal_w))
        planned_w = views.interference(self._levels(self.band) * self.setup.equal_powers_w)
        sinr = views.gamma(planned_w) * views.per_row(self._levels(mine)) * equal_w
        # What a station loses if all other bands' cells intrude, shared among those bands.
        loss = (views.max(views.rate(sinr)) - shared).mean(1, keepdims=True, where=mine)
        high = mine | (shared > loss / max(*self.setup.bands, 1)) | self.alone[views.station, None]
        return {"high": high[:, None]}

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        busy = inboxes.heard & ~inboxes.idle
        self.alone[views.station] = inboxes.heard.any(1) & ~busy.any(1)
        # On links of unlike delay, the promises in force differ.
        high = np.all(inboxes.sent["high"], 1, where=inboxes.heard[..., None])
        near_w = self._levels(inboxes["high"]) * views.neighbor_power_w * busy[..., None]
        told_w = views.from_neighbors(near_w) + views.unless_idle(views.from_far_cells_w)
        self.trust.update(views, inboxes)
        interference_w = self.trust.interference_w(views, told_w)
        gamma = views.gamma(interference_w)
        user = views.best_user(gamma * views.per_row(self._levels(high) * views.equal_power_w))
        cap = np.where(high, np.inf, self.threshold * views.equal_power_w)
        power_w = views.fill(of_user(gamma, user), views.weight_of(user), cap)
        return Decision(np.where(cap > 0, user, -1), power_w, interference_w)

    def _levels(self, high: Flags) -> Floats:
        """Return the powers over P/N of a cell that spreads over the rest what promises save."""
        low = min(self.threshold, 1.0)
        spare = self.setup.subcarriers - low * (~high).sum(-1, keepdims=True)
        return np.where(high, spare / np.maximum(high.sum(-1, keepdims=True), 1), low)
