"""Two ways for `gradient` to know the other cells' levels, their powers over P/N."""

import numpy as np

from intercell.arrays import Floats
from intercell.schemes.interface import Setup
from intercell.schemes.trust import LONG_AGO, Trust, between_db
from intercell.schemes.views import Inboxes, Views
from intercell.solvers.tracking import tracked_levels

_FORGETTING = 0.05  # by which tracked levels return to 1 in a slot
# Under traffic, a forecast lies this share of the way, in dB, from the last report to the
_HEDGE, _TYPICAL_LEVEL = 0.3, 0.3  # interference of cells at this level
_MARGIN = 0.5  # nats on that forecast, where rates are chosen beforehand


class Announced:
    """The levels that the neighbors' messages announce.

    Cells that send nothing are taken to be like the busy ones that do: an idle or empty neighbor
    says nothing about them.
    """

    def __init__(self, setup: Setup, stations: int, trust: Trust) -> None:
        neighbors = max(map(len, setup.neighbors))
        self._near = np.ones((stations, neighbors, setup.subcarriers))
        self._far = np.ones((stations, 1))
        self._heard = np.zeros((stations, neighbors, 1), bool)
        self._trust = trust

    def hear(self, views: Views, inboxes: Inboxes) -> None:
        level, station = np.square(inboxes["level"]), views.station
        summed = level.sum(2)
        busy = np.count_nonzero(summed, axis=1, keepdims=True) * level.shape[2]
        far = np.where(busy > 0, summed.sum(1, keepdims=True) / np.maximum(busy, 1), 1.0)
        unheard = (~inboxes.heard).nonzero()
        level[unheard] = far[unheard[0]]
        self._near[station], self._far[station] = level, far
        self._heard[station] = inboxes.heard[..., None]

    def near_levels(self, views: Views) -> Floats:
        """Return [station, neighbor, subcarrier]."""
        return self._near[views.station]

    def mean_levels(self, views: Views) -> Floats:
        """Return [station, cell] the mean over the band, for the cells that are no neighbors."""
        return self._far[views.station].repeat(views.setup.cells, 1)

    def interference_w(self, views: Views) -> Floats:
        """Return the watts [row, subcarrier] that were announced, plus a forecast of the rest."""
        station, measured_w = views.station, views.interference_w
        if not views.setup.traffic or measured_w is None:
            near_w = views.from_neighbors(self._near[station] * views.neighbor_power_w)
            return near_w + views.from_far_cells_w * views.per_row(self._far[station])
        # Only the users' reports can say whether the cells that announce nothing are busy.
        heard, equal_w = self._heard[station], views.neighbor_power_w
        near_w = views.from_neighbors(self._near[station] * (equal_w * heard))
        far_w = views.from_far_cells_w + views.from_neighbors(equal_w * ~heard)
        far_w = between_db(views, np.minimum(far_w, measured_w), _TYPICAL_LEVEL * far_w, _HEDGE)
        untold_w = between_db(views, measured_w, _TYPICAL_LEVEL * views.interference(), _HEDGE)
        chance = views.per_row(self._trust.chance[station, None])
        told_w = between_db(views, untold_w, near_w + far_w, chance)
        noise_w = views.setup.noise_w
        return told_w if views.setup.exact else (noise_w + told_w) * np.exp(_MARGIN) - noise_w


class Tracked:
    """The levels that explain the interference which a station's users measure."""

    def __init__(self, setup: Setup, stations: int, users: int) -> None:
        self._level = np.ones((stations, setup.cells, setup.subcarriers))
        self._fitted = np.full(stations, LONG_AGO)  # the slot of the last fit
        self._gain = np.zeros((users, setup.cells, setup.subcarriers))  # in that slot
        self._seen = np.full(users, LONG_AGO)

    def hear(self, views: Views, inboxes: Inboxes) -> None:
        """Messages say nothing of levels here."""

    def near_levels(self, views: Views) -> Floats:
        """Return [station, neighbor, subcarrier]."""
        return self._level[views.station[:, None], views.neighbors]

    def mean_levels(self, views: Views) -> Floats:
        """Return [station, cell] the mean over the band."""
        levels: Floats = self._level[views.station].mean(2)
        return levels

    def interference_w(self, views: Views) -> Floats:
        """Return the watts [row, subcarrier] to expect."""
        fitted = self._fitted[views.station]
        if (fitted != views.slot).any():
            if views.interference_w is not None:
                self._fit(views, views.interference_w)
            self._fitted[views.station] = self._seen[views.user] = views.slot
            self._gain[views.user] = views.gain
        return views.interference(self._level[views.station] * views.setup.equal_powers_w)

    def _fit(self, views: Views, measured_w: Floats) -> None:
        setup, rows, fitted = views.setup, views.rows, self._fitted[views.station]
        gain = views.gain
        if setup.exact:  # the report's interference is then that of the slot before
            seen_then = self._seen[views.user] == views.per_row(fitted)
            gain = self._gain[views.user] * seen_then[:, None, None]
        full = gain * (setup.equal_powers_w / setup.noise_w)
        full[np.arange(len(rows)), views.per_row(views.cell)] = 0.0
        for at in ((fitted != LONG_AGO) & (fitted != views.slot)).nonzero()[0]:
            own = slice(rows.first[at], rows.first[at] + rows.count[at])
            level = self._level[views.station[at]]
            prior = level + _FORGETTING * (1 - level)
            level[:] = tracked_levels(prior, full[own], measured_w[own] / setup.noise_w)
