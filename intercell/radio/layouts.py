"""Layouts with a map: where the stations stand, and how a drop places its users."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.errors import InputError
from intercell.radio.geometry import Stations, polar
from intercell.radio.propagation import PICO, Model
from intercell.scenario.network import SECTORS, Network

EDGE = 0.7  # our choice: edge users are from this share of the way to the midpoint between sites

# TR 38.901 clause 7.8.1. Rings are (radius, first angle) of six sites each, and a wrap-around
# shift is (x, y); lengths are in site distances.
_BORESIGHTS_DEG = (30.0, 150.0, 270.0)
_RINGS = ((1.0, 0.0), (3**0.5, 30.0), (2.0, 0.0))
_WRAP_SHIFT = {1: (1.0, 0.0), 7: (2.5, 3**0.5 / 2), 19: (4.0, 3**0.5)}
_SIXTHS_DEG = np.arange(0, 360, 60, dtype=np.float64)
_TRIES = 1000  # at a place for a pico


@dataclass(frozen=True)
class Layout:
    """Stations, and a rule for users."""

    stations: Stations
    place: Callable[[np.random.Generator], Floats]  # draws positions [user, 2] in m
    pinned: Flags  # [user]: whether it stays in its `home`; the others join the strongest cell
    home: Indices  # [user]
    survey: tuple[Floats, Indices] | None = None  # positions that stand for all drops; their cells

    def serving(self, gain: Floats) -> Indices:
        """Return each user's cell, given what it receives [user, cell], with any bias."""
        return np.where(self.pinned, self.home, gain.argmax(axis=1))


def two_cell(network: Network, model: Model, _: np.random.Generator) -> Layout:
    """Return two sectors that face each other along the x axis."""
    distance_m = network.site_distance_m or model.site_distance_m
    stations = Stations(
        site_xy_m=np.array([[0.0, 0.0], [distance_m, 0.0]]),
        height_m=np.full(2, float(model.station_height_m)),
        site=np.arange(2),
        boresight_deg=np.array([0.0, 180.0]),
    )
    home = np.repeat(np.arange(2), network.placed_per_cell)
    edge = network.resolved_placement == "edge"
    inner_m = EDGE * distance_m / 2 if edge else model.least_distance_m

    def place(rng: np.random.Generator) -> Floats:
        return _in_arcs(stations, home, inner_m, distance_m / 2, rng)

    return Layout(stations, place, np.full(len(home), network.attach != "strongest"), home)


def hexagonal(network: Network, model: Model, rng: np.random.Generator) -> Layout:
    """Return three-sector sites on a hexagonal grid. Cell 3s + k is sector k of site s.

    Any picos follow, sector by sector, at places drawn with `rng`.
    """
    distance_m = network.site_distance_m or model.site_distance_m
    rings = [polar(radius, first + _SIXTHS_DEG) for radius, first in _RINGS]
    x, y = _WRAP_SHIFT[network.sites]
    images = polar(float(np.hypot(x, y)), np.degrees(np.arctan2(y, x)) + _SIXTHS_DEG)
    stations = Stations(
        site_xy_m=distance_m * np.vstack([np.zeros((1, 2)), *rings])[: network.sites],
        height_m=np.full(SECTORS * network.sites, float(model.station_height_m)),
        site=np.repeat(np.arange(network.sites), SECTORS),
        boresight_deg=np.tile(_BORESIGHTS_DEG, network.sites),
        images_m=distance_m * images if network.wrap_around else images[:0],
    )
    home = np.repeat(np.arange(len(stations.site)), network.placed_per_cell)

    def place(rng: np.random.Generator) -> Floats:
        if network.resolved_placement == "edge":
            return _in_arcs(stations, home, EDGE * distance_m / 2, distance_m / 2, rng)
        offset_m = np.zeros((len(home), 2))
        while (near := np.flatnonzero(np.hypot(*offset_m.T) < model.least_distance_m)).size:
            along = rng.random((near.size, 2))
            offset_m[near] = _in_rhombi(stations.boresight_deg[home[near]], distance_m, along)
        return stations.cell_xy_m[home] + offset_m

    pinned = np.full(len(home), network.attach == "placed")
    layout = Layout(stations, place, pinned, home, _survey(stations, distance_m))
    return _with_picos(layout, network, distance_m, rng) if network.picos_per_cell else layout


def _survey(stations: Stations, distance_m: float) -> tuple[Floats, Indices]:
    """Return an even grid of positions [point, 2] in m, alike in every sector, and their cells."""
    steps = (np.arange(6) + 0.5) / 6
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    cell = np.repeat(np.arange(len(stations.site)), len(grid))
    along = np.tile(grid, (len(stations.site), 1))
    offset_m = _in_rhombi(stations.boresight_deg[cell], distance_m, along)
    return stations.cell_xy_m[cell] + offset_m, cell


def _with_picos(
    macro: Layout, network: Network, distance_m: float, rng: np.random.Generator
) -> Layout:
    """Add picos to each sector, and move a share of its users into their hotspots, in turn."""
    stations = macro.stations
    each = network.picos_per_cell
    pico_xy_m = np.zeros((0, 2))
    sectors, sites = len(stations.site), len(stations.site_xy_m)
    for sector in np.repeat(np.arange(sectors), each):
        boresight_deg = np.full(_TRIES, stations.boresight_deg[sector])
        offset_m = _in_rhombi(boresight_deg, distance_m, rng.random((_TRIES, 2)))
        tried_m = stations.cell_xy_m[sector] + offset_m
        to_picos_m = replace(stations, site_xy_m=np.vstack([stations.site_xy_m, pico_xy_m]))
        apart_m = to_picos_m.site_distances_m(tried_m)
        free = (apart_m[:, :sites] >= PICO.from_macro_m).all(1) & (apart_m >= PICO.hotspot_m).all(1)
        if not free.any():
            raise InputError(
                f"network.picos_per_cell: a sector has no room for {each}, {PICO.hotspot_m} m "
                f"apart and {PICO.from_macro_m} m from its site; lower it, or raise "
                "network.site_distance_m"
            )
        pico_xy_m = np.vstack([pico_xy_m, tried_m[free.argmax()]])
    picos = sites + np.arange(len(pico_xy_m))
    counts = np.bincount(macro.home, minlength=sectors)[macro.home]
    turn = np.arange(len(macro.home)) - macro.home.searchsorted(macro.home)
    moved = turn < np.rint(network.hotspot_share * counts)
    pico = (macro.home * each + turn % each)[moved]
    home = macro.home.copy()
    home[moved] = sectors + pico

    def place(rng: np.random.Generator) -> Floats:
        xy_m = macro.place(rng)
        xy_m[moved] = in_hotspots(pico_xy_m[pico], rng)
        return xy_m

    assert macro.survey
    ring_m = (pico_xy_m[:, None] + polar(0.75 * PICO.hotspot_m, _SIXTHS_DEG)).reshape(-1, 2)
    ring_cell = np.repeat(sectors + np.arange(len(picos)), len(_SIXTHS_DEG))
    return Layout(
        replace(
            stations,
            site_xy_m=np.vstack([stations.site_xy_m, pico_xy_m]),
            height_m=np.append(stations.height_m, [PICO.station_height_m] * len(picos)),
            site=np.append(stations.site, picos),
            boresight_deg=np.append(stations.boresight_deg, [np.nan] * len(picos)),
            picos=picos,
        ),
        place,
        macro.pinned,
        home,
        survey=(np.vstack([macro.survey[0], ring_m]), np.append(macro.survey[1], ring_cell)),
    )


def in_hotspots(center_xy_m: Floats, rng: np.random.Generator) -> Floats:
    """Draw a position [user, 2] in m around each center, uniform in area."""
    area, turn = rng.random((2, len(center_xy_m)))
    radius_m = np.sqrt(PICO.least_distance_m**2 * (1 - area) + PICO.hotspot_m**2 * area)
    return center_xy_m + polar(radius_m, 360 * turn)


def _in_arcs(
    stations: Stations, home: Indices, inner_m: float, outer_m: float, rng: np.random.Generator
) -> Floats:
    """Draw positions uniform in area between two radii, within 60° of each home's boresight."""
    area, side = rng.random((len(home), 2)).T
    radius_m = np.sqrt(inner_m**2 + area * (outer_m**2 - inner_m**2))
    angle_deg = stations.boresight_deg[home] + 120 * side - 60
    return stations.cell_xy_m[home] + polar(radius_m, angle_deg)


def _in_rhombi(boresight_deg: Floats, distance_m: float, along: Floats) -> Floats:
    """Map points `along` [user, 2] of the unit square to a sector's third of its site's hexagon."""
    sides = polar(along * distance_m / 3**0.5, boresight_deg[:, None] + np.array([-60.0, 60.0]))
    return sides[:, 0] + sides[:, 1]
