"""Layouts with a map: where the stations stand, and how a drop places its users."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.radio.geometry import Stations, polar
from intercell.radio.propagation import Model
from intercell.scenario.network import SECTORS, Network

EDGE = 0.7  # our choice: edge users are from this share of the way to the midpoint between sites

# TR 38.901 clause 7.8.1. Rings are (radius, first angle) of six sites each, and a wrap-around
# shift is (x, y); lengths are in site distances.
_BORESIGHTS_DEG = (30.0, 150.0, 270.0)
_RINGS = ((1.0, 0.0), (3**0.5, 30.0), (2.0, 0.0))
_WRAP_SHIFT = {1: (1.0, 0.0), 7: (2.5, 3**0.5 / 2), 19: (4.0, 3**0.5)}
_SIXTHS_DEG = np.arange(6) * 60.0


@dataclass(frozen=True)
class Layout:
    """Stations, and a rule for users."""

    stations: Stations
    place: Callable[[np.random.Generator], Floats]  # draws positions [user, 2] in m
    pinned: Flags  # [user]: whether it stays in its `home`; the others join the strongest cell
    home: Indices  # [user]

    def serving(self, gain: Floats) -> Indices:
        """Return each user's cell, given gains [user, cell]."""
        return np.where(self.pinned, self.home, gain.argmax(axis=1))


def two_cell(network: Network, model: Model) -> Layout:
    """Return two sectors that face each other along the x axis."""
    distance_m = network.site_distance_m or model.site_distance_m
    stations = Stations(
        site_xy_m=np.array([[0.0, 0.0], [distance_m, 0.0]]),
        site_height_m=np.full(2, float(model.station_height_m)),
        site=np.arange(2),
        boresight_deg=np.array([0.0, 180.0]),
    )
    home = np.repeat(np.arange(2), network.placed_per_cell)
    edge = network.resolved_placement == "edge"
    inner_m = EDGE * distance_m / 2 if edge else model.least_distance_m

    def place(rng: np.random.Generator) -> Floats:
        return _in_arcs(stations, home, inner_m, distance_m / 2, rng)

    return Layout(stations, place, np.full(len(home), network.attach != "strongest"), home)


def hexagonal(network: Network, model: Model) -> Layout:
    """Return three-sector sites on a hexagonal grid. Cell 3s + k is sector k of site s."""
    distance_m = network.site_distance_m or model.site_distance_m
    rings = [polar(radius, first + _SIXTHS_DEG) for radius, first in _RINGS]
    x, y = _WRAP_SHIFT[network.sites]
    images = polar(float(np.hypot(x, y)), np.degrees(np.arctan2(y, x)) + _SIXTHS_DEG)
    stations = Stations(
        site_xy_m=distance_m * np.vstack([np.zeros((1, 2)), *rings])[: network.sites],
        site_height_m=np.full(network.sites, float(model.station_height_m)),
        site=np.repeat(np.arange(network.sites), SECTORS),
        boresight_deg=np.tile(_BORESIGHTS_DEG, network.sites),
        images_m=distance_m * images if network.wrap_around else images[:0],
    )
    home = np.repeat(np.arange(network.cell_count), network.placed_per_cell)

    def place(rng: np.random.Generator) -> Floats:
        if network.resolved_placement == "edge":
            return _in_arcs(stations, home, EDGE * distance_m / 2, distance_m / 2, rng)
        offset_m = np.zeros((len(home), 2))
        while (near := np.flatnonzero(np.hypot(*offset_m.T) < model.least_distance_m)).size:
            along = rng.random((near.size, 2))
            offset_m[near] = _in_rhombi(stations.boresight_deg[home[near]], distance_m, along)
        return stations.cell_xy_m[home] + offset_m

    return Layout(stations, place, np.full(len(home), network.attach == "placed"), home)


def hexagonal_survey(stations: Stations, network: Network, model: Model) -> tuple[Floats, Indices]:
    """Return an even grid of positions [point, 2] in m, alike in every sector, and their cells."""
    steps = (np.arange(6) + 0.5) / 6
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    cell = np.repeat(np.arange(network.cell_count), len(grid))
    distance_m = network.site_distance_m or model.site_distance_m
    along = np.tile(grid, (network.cell_count, 1))
    offset_m = _in_rhombi(stations.boresight_deg[cell], distance_m, along)
    return stations.cell_xy_m[cell] + offset_m, cell


def explicit(network: Network, model: Model) -> Layout:
    """Return the listed cells and users. Cells at one position and height share a site."""
    assert isinstance(network.cells, list)
    masts = [(c.x_m, c.y_m, c.height_m or model.station_height_m) for c in network.cells]
    sites = list(dict.fromkeys(masts))
    site_xyz_m = np.array(sites, dtype=np.float64)
    stations = Stations(
        site_xy_m=site_xyz_m[:, :2],
        site_height_m=site_xyz_m[:, 2],
        site=np.array([sites.index(mast) for mast in masts]),
        boresight_deg=np.array(
            [np.nan if c.boresight_deg is None else c.boresight_deg for c in network.cells]
        ),
    )
    user_xy_m = np.array([(user.x_m, user.y_m) for user in network.users])
    return Layout(
        stations,
        place=lambda _: user_xy_m.copy(),
        pinned=np.array([user.serving is not None for user in network.users]),
        home=np.array([user.serving or 0 for user in network.users]),
    )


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
