"""The layout of listed cells, with listed users or with users drawn over the area they serve."""

from collections.abc import Sequence

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.radio.geometry import Stations, local_xy_m, polar
from intercell.radio.layouts import Layout, in_hotspots
from intercell.radio.propagation import PICO, Model
from intercell.scenario.network import Cell, Network, Place

# Our choice: the width of a roof, and of a pico's pole or wall.
_MACRO_SITE_M, _PICO_SITE_M = 25.0, 10.0
_TRIES = 200  # at a place for a user, where other sites leave a sector next to no room


def explicit(network: Network, model: Model, _: np.random.Generator) -> Layout:
    """Return the listed cells, each with its own position and height, gathered into sites."""
    cells, users = network.listed_cells, network.users
    xy_m = _positions_m([*cells, *users])
    antenna_xy_m, pico = xy_m[: len(cells)], np.array(network.picos)
    site = _sites_of(antenna_xy_m, pico)
    heights_m = [cell.height_m or (PICO if cell.pico else model).station_height_m for cell in cells]
    stations = Stations(
        site_xy_m=np.array([_center_m(antenna_xy_m[site == n]) for n in range(site.max() + 1)]),
        height_m=np.array(heights_m, np.float64),
        site=site,
        boresight_deg=np.array([cell.boresight_deg for cell in cells], np.float64),
        tilt_deg=np.array([cell.tilt_deg for cell in cells], np.float64),
        picos=np.unique(site[pico]),
        antenna_xy_m=antenna_xy_m,
    )
    if users:
        return Layout(
            stations,
            place=lambda _: xy_m[len(cells) :].copy(),
            pinned=np.array([user.serving is not None for user in users]),
            home=np.array([user.serving or 0 for user in users]),
        )
    area = _Area(stations, cells, model)
    home = np.repeat(range(len(cells)), network.placed_per_cell)
    surveyed = np.repeat(np.arange(len(cells)), min(36, 2000 // len(cells)))
    return Layout(
        stations,
        place=lambda rng: area.draw(home, rng),
        pinned=np.full(len(home), network.attach == "placed"),
        home=home,
        survey=(area.draw(surveyed, np.random.default_rng(0)), surveyed),
    )


def _sites_of(xy_m: Floats, pico: Flags) -> Indices:
    """Return each cell's site, numbered in the order of the list.

    The nearest antennas of one kind join first. All of a site must be near each other, so that a
    row of antennas along a street does not become one site.
    """
    apart_m = np.linalg.norm(xy_m[:, None] - xy_m, axis=2)
    near = (pico[:, None] == pico) & (apart_m <= np.where(pico, _PICO_SITE_M, _MACRO_SITE_M))
    first = np.arange(len(xy_m))  # the first cell of each cell's site
    for a, b in sorted(np.argwhere(np.triu(near, 1)).tolist(), key=lambda pair: apart_m[*pair]):
        joined = (first == first[a]) | (first == first[b])
        if first[a] != first[b] and near[joined][:, joined].all():
            first[joined] = first[joined].min()
    return np.unique(first, return_inverse=True)[1]


def _center_m(xy_m: Floats) -> Floats:
    """Return the mean position. Taken from the first, it is exact where all coincide."""
    center_m: Floats = xy_m[0] + (xy_m - xy_m[0]).mean(axis=0)
    return center_m


def _positions_m(places: Sequence[Place]) -> Floats:
    if places[0].latitude is None:
        return np.array([(place.x_m, place.y_m) for place in places], np.float64)
    return local_xy_m(*np.array([(place.latitude, place.longitude) for place in places]).T)


class _Area:
    """What each cell is meant to serve: our choice, which on a regular grid is nearly its hexagon.

    A macro site serves what is nearer to it than to another, up to 1/√3 of its mean distance from
    the nearest three. A sector has the directions nearest to its boresight, up to 90° off.
    """

    def __init__(self, stations: Stations, cells: Sequence[Cell], model: Model) -> None:
        self._xy_m, self._least_m = stations.site_xy_m[stations.site], model.least_distance_m
        self._pico = np.array([cell.pico for cell in cells])
        self._macro_xy_m = np.unique(self._xy_m[~self._pico], axis=0)
        self._reach_m, self._from_deg, self._width_deg = np.zeros((3, len(cells)))
        for cell, (xy_m, own_deg) in enumerate(
            zip(self._xy_m, stations.boresight_deg, strict=True)
        ):
            # Sites with no room for a user between them share one area.
            apart_m = np.sort(np.hypot(*(self._macro_xy_m - xy_m).T))
            others_m = apart_m[apart_m > self._least_m][:3]
            spacing_m = others_m.mean() if len(others_m) else model.site_distance_m
            self._reach_m[cell] = max(spacing_m / 3**0.5, 2 * self._least_m)
            beside = ~self._pico & (np.hypot(*(self._xy_m - xy_m).T) <= self._least_m)
            turns_deg = (stations.boresight_deg[beside] - own_deg) % 360
            turns_deg = turns_deg[turns_deg > 0]
            left, right = (gap.min(initial=180) / 2 for gap in (turns_deg, 360 - turns_deg))
            arc_deg = (0, 360) if np.isnan(own_deg) else (own_deg - right, left + right)
            self._from_deg[cell], self._width_deg[cell] = arc_deg

    def draw(self, home: Indices, rng: np.random.Generator) -> Floats:
        """Draw positions [user, 2] in m, uniform over each user's cell."""
        xy_m = in_hotspots(self._xy_m[home], rng)
        left = np.flatnonzero(~self._pico[home])
        for _ in range(_TRIES):
            if not len(left):
                break
            cell, (area, side) = home[left], rng.random((2, len(left)))
            radius_m = np.sqrt(self._least_m**2 * (1 - area) + self._reach_m[cell] ** 2 * area)
            angle_deg = self._from_deg[cell] + side * self._width_deg[cell]
            xy_m[left] = self._xy_m[cell] + polar(radius_m, angle_deg)
            apart_m = np.linalg.norm(xy_m[left, None] - self._macro_xy_m, axis=2)
            foreign = np.linalg.norm(self._xy_m[cell, None] - self._macro_xy_m, axis=2)
            left = left[((apart_m < radius_m[:, None]) & (foreign > self._least_m)).any(1)]
        return xy_m
