from typing import Any

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.graphs import coloring
from intercell.schemes import BatchScheme, Decision, Field, Inboxes, Round, Setup, Views, of_user
from intercell.schemes.iterative_waterfilling import fill_against_measured
from intercell.schemes.trust import Trust

# Per subcarrier: the best rate with the neighbor on, and how much more with the neighbor muted.
RATES = Field(scale="linear", axes=(2, "subcarrier"), shown_as="weighted nats a symbol")

# A watt on a shared subcarrier mostly takes from the neighbor what it brings, so it counts less.
_SHARED_WORTH = 1 / 3


class Benefit(BatchScheme):
    """Both stations report what muting would gain, and apply one rule to the same decoded numbers.

    The idea is that of the benefit metric in LTE's inter-eNB CoMP (TS 36.423); the rule is ours.
    Each pair of neighbors picks per subcarrier the best of three: both on, or either alone. A
    station with several neighbors mutes wherever one of its pairs says so.
    """

    rounds = (Round("benefit", {"rates": RATES}, bits=4),)
    reads_sent = True

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        # [cell, subcarrier]: the lower rank wins a tie. Ranks rotate so that cells win alike, and
        # are one order for all pairs, so that ties cannot mute three cells in a circle.
        color = np.array(coloring(setup.neighbors))
        self.rank = (color[:, None] - np.arange(setup.subcarriers)) % (color.max() + 1)

    def start(self, cells: Indices, users: int) -> None:
        # [station, neighbor]: whether it was last heard to be idle.
        self.idle = np.zeros((len(cells), max(map(len, self.setup.neighbors))), bool)
        self.trust = Trust(len(cells), users)

    def send_all(self, views: Views) -> dict[str, Floats]:
        crowded_w, shared = self._shared(views)
        # A station mutes about as often as it is left alone, and spends there what it saved.
        neighbors = np.maximum(views.is_neighbor.sum(1, keepdims=True), 1)
        boosted_w = views.per_row(views.equal_power_w * (1 + 1 / neighbors))
        # [row, neighbor, subcarrier]: the noise and interference with that neighbor muted. It is
        # the slot's largest array, so each step writes over the last.
        noise_w = self.setup.noise_w
        left_w = views.cross_gain * views.per_row(-self._near_w(views))
        left_w += (noise_w + crowded_w)[:, None]
        np.maximum(left_w, noise_w, out=left_w)
        signal_w = views.own_gain * boosted_w / self.setup.gap
        alone = views.max(views.rate(np.divide(signal_w[:, None], left_w, out=left_w)))
        gain = np.maximum(alone - shared[:, None], 0.0)
        return {"rates": np.stack(np.broadcast_arrays(shared[:, None], gain), 2)}

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        if not self.setup.traffic:
            return self._agreed(views, inboxes)
        self.trust.update(views, inboxes)
        lost = self.trust.lost(views)
        self.idle[views.station[~lost]] = inboxes.idle[~lost]
        decision = self._agreed(views, inboxes)
        if lost.any():
            decision = views.overruled(decision, lost, fill_against_measured(views.only(lost)))
        return decision

    def _agreed(self, views: Views, inboxes: Inboxes) -> Decision:
        on, muted = self._pair_rule(views, inboxes)
        near_w = self._near_w(views) * ~muted
        interference_w = self._expected_w(views, near_w)
        gamma = views.gamma(interference_w)
        user = views.best_user(gamma * views.per_row(views.equal_power_w))
        alone = ~near_w.any(1)
        worth = np.where(alone, 1.0, _SHARED_WORTH)
        if views.weight is not None:
            worth *= views.weight[user]
        # Under a ceiling, neighbors spend only what the interference at equal power calls for.
        cap = np.where(alone, np.inf, views.equal_power_w) if self.setup.rates.bounded else np.inf
        power_w = views.fill(of_user(gamma, user) * on, worth, cap)
        return Decision(np.where(on, user, -1), power_w, interference_w)

    def _pair_rule(self, views: Views, inboxes: Inboxes) -> tuple[Flags, Flags]:
        """Return where a station is on, and [station, neighbor, subcarrier] who mutes for it."""
        shared, gain = np.moveaxis(inboxes.sent["rates"], 2, 0)
        their_shared, their_gain = np.moveaxis(inboxes["rates"], 2, 0)
        mine, theirs = shared + gain, their_shared + their_gain
        first = self.rank[views.cell, None] < self.rank[views.neighbors]
        leads = (mine > theirs) | (first & (mine == theirs))
        if self.setup.traffic and (woken := inboxes.heard & ~mine.any(2)).any():
            # What it sent while idle would mute it for the whole delay.
            shared = np.where(woken[..., None], self._shared(views)[1][:, None], shared)
        return (leads | (their_gain <= shared)).all(1), leads & (gain > their_shared)

    def _shared(self, views: Views) -> tuple[Floats, Floats]:
        """Return the watts [row, subcarrier] with all busy cells on, and the best rate then."""
        crowded_w = self._expected_w(views, self._near_w(views))
        sinr = views.gamma(crowded_w) * views.per_row(views.equal_power_w)
        return crowded_w, views.max(views.rate(sinr))

    def _near_w(self, views: Views) -> Floats:
        """Return P/N of the busy neighbors, [station, neighbor, 1]."""
        return views.neighbor_power_w * ~self.idle[views.station, :, None]

    def _expected_w(self, views: Views, near_w: Floats) -> Floats:
        return views.from_neighbors(near_w) + views.unless_idle(views.from_far_cells_w)
