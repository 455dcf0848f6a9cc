"""Mean gains: path loss, building loss, shadowing and antenna gain put together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from intercell.arrays import Flags, Floats
from intercell.errors import InputError
from intercell.radio import antennas, buildings, path_loss
from intercell.radio.geometry import Stations
from intercell.scenario import Scenario


@dataclass(frozen=True)
class Model:
    """The parameters of one propagation model, as its standard gives them."""

    site_distance_m: float
    station_height_m: float
    least_distance_m: float  # users are placed no nearer to a site
    valid_from_m: float  # our choice: a user put nearer has the path loss of this distance
    indoor_share: float
    shadowing_db: tuple[float, float, float]  # with line of sight, without, and indoors
    site_correlation: float  # of shadowing
    antenna: Callable[[Floats, Floats | None, Floats], Floats]
    tilt_deg: float
    urban: path_loss.Urban | path_loss.ItuUrban | None  # None for TR 36.814
    surroundings: Callable[[Floats, float, float, np.random.Generator], buildings.Surroundings]
    handover_margin_db: float = 0.0


_CASE_1 = Model(
    site_distance_m=500,
    station_height_m=32,
    least_distance_m=35,
    valid_from_m=35,
    indoor_share=1.0,
    shadowing_db=(8, 8, 8),
    site_correlation=0.5,
    antenna=antennas.case_1_dbi,
    tilt_deg=15,
    urban=None,
    surroundings=buildings.case_1_surroundings,
)
_UMA = Model(
    site_distance_m=500,
    station_height_m=25,
    least_distance_m=35,
    valid_from_m=10,
    indoor_share=0.8,
    shadowing_db=(4, 6, 7),
    site_correlation=0,
    antenna=antennas.calibration_dbi,
    tilt_deg=12,
    urban=path_loss.UMA,
    surroundings=buildings.urban_surroundings,
)
_ITU_UMA = replace(
    _UMA,
    least_distance_m=25,
    indoor_share=0.0,
    antenna=antennas.itu_dbi,
    urban=path_loss.ITU_UMA,
    surroundings=buildings.itu_uma_surroundings,
    handover_margin_db=1.0,
)
_MICRO: dict[str, Any] = {"site_distance_m": 200, "station_height_m": 10, "least_distance_m": 10}

MODELS = {
    "case-1": _CASE_1,
    "uma": _UMA,
    "umi": replace(_UMA, **_MICRO, shadowing_db=(4, 7.82, 7), urban=path_loss.UMI),
    "itu-uma": _ITU_UMA,
    "itu-umi": replace(
        _ITU_UMA,
        **_MICRO,
        indoor_share=0.5,
        shadowing_db=(3, 4, 7),
        urban=path_loss.ITU_UMI,
        surroundings=buildings.itu_umi_surroundings,
    ),
}


class Pico(NamedTuple):
    """An outdoor pico cell of TR 36.814."""

    station_height_m: float = 10
    least_distance_m: float = 10  # from a user
    hotspot_m: float = 40  # its radius, and the least distance between picos
    from_macro_m: float = 75  # at least
    shadowing_db: float = 10
    antenna_dbi: float = 5


PICO = Pico()


class Propagation:
    """A scenario's model, between its stations and users at any positions [user, 2] in m."""

    def __init__(self, scenario: Scenario, stations: Stations) -> None:
        channel = scenario.channel
        self._model = MODELS[channel.model]
        self._stations = stations
        self._carrier_ghz = scenario.radio.carrier_ghz
        self._shadowing = channel.shadowing
        share, vertical = channel.indoor_share, channel.vertical_pattern
        self._indoor_share = self._model.indoor_share if share is None else share
        flat = scenario.network.layout == "two-cell" and channel.model == "case-1"
        self._vertical_pattern = not flat if vertical is None else vertical
        if not self._vertical_pattern and np.isfinite(stations.tilt_deg).any():
            raise InputError("channel.vertical_pattern: without it, the cells' tilt has no effect")
        self._tilt_deg = np.nan_to_num(stations.tilt_deg, nan=self._model.tilt_deg)
        self._pico = np.isin(stations.site, stations.picos)  # [cell]

    def draw(self, user_xy_m: Floats, rng: np.random.Generator) -> Floats:
        """Draw the linear power gains [user, cell] of one drop, without fast fading.

        All that is random is drawn once for a user and a site, and holds for the site's cells.
        """
        model = self._model
        users = len(user_xy_m)
        site = self._stations.site
        site_m = self._stations.site_distances_m(user_xy_m)
        around = model.surroundings(site_m, self._indoor_share, self._carrier_ghz, rng)
        if model.urban is None:
            los = np.zeros(site_m.shape, dtype=np.bool_)
            environment_m = np.ones(site_m.shape)
        else:
            chance = model.urban.los_probability(site_m - around.depth_m, around.height_m)
            los = rng.random(site_m.shape) < chance
            environment_m = model.urban.environment_height_m(site_m, around.height_m, rng)
        ground_m, azimuth_deg = self._stations.paths(user_xy_m)
        los = los[:, site]
        loss_db = self._path_loss_db(ground_m, around.height_m, environment_m[:, site], los)
        loss_db += np.broadcast_to(around.loss_db, site_m.shape)[:, site]
        if self._shadowing:  # drawn last, so that switching it off changes nothing else
            los_db, nlos_db, indoor_db = model.shadowing_db
            spread_db = np.where(around.indoor, indoor_db, np.where(los, los_db, nlos_db))
            spread_db = np.where(self._pico, PICO.shadowing_db, spread_db)
            unit = unit_shadowing(users, site_m.shape[1], model.site_correlation, rng)
            loss_db += spread_db * unit[:, site] + around.scatter_db
        return self._gain(ground_m, azimuth_deg, around.height_m, loss_db)

    def nominal(self, user_xy_m: Floats) -> Floats:
        """Return gains [user, cell] with nothing drawn: outdoors, no line of sight or shadowing."""
        ground_m, azimuth_deg = self._stations.paths(user_xy_m)
        user_m = np.array([buildings.STREET_HEIGHT_M])
        loss_db = self._path_loss_db(ground_m, user_m, np.ones(1), np.zeros(1, dtype=np.bool_))
        return self._gain(ground_m, azimuth_deg, user_m, loss_db)

    def _path_loss_db(
        self, ground_m: Floats, user_m: Floats, environment_m: Floats, los: Flags
    ) -> Floats:
        pico_db = path_loss.pico_db(np.maximum(ground_m, PICO.least_distance_m), self._carrier_ghz)
        return np.where(self._pico, pico_db, self._macro_db(ground_m, user_m, environment_m, los))

    def _macro_db(
        self, ground_m: Floats, user_m: Floats, environment_m: Floats, los: Flags
    ) -> Floats:
        ground_m = np.maximum(ground_m, self._model.valid_from_m)
        if self._model.urban is None:
            return path_loss.case_1_db(ground_m, self._carrier_ghz)
        station_m = self._stations.height_m
        # Under a mast lower than the standard's, the breakpoint could otherwise be negative.
        environment_m = np.minimum(environment_m, station_m - 1)
        return self._model.urban.loss_db(
            ground_m, station_m, user_m, environment_m, los, self._carrier_ghz
        )

    def _gain(
        self, ground_m: Floats, azimuth_deg: Floats, user_m: Floats, loss_db: Floats
    ) -> Floats:
        stations, depression_deg = self._stations, None
        if self._vertical_pattern:
            depression_deg = np.degrees(np.arctan2(stations.height_m - user_m, ground_m))
        sector_dbi = self._model.antenna(azimuth_deg, depression_deg, self._tilt_deg)
        omni_dbi = PICO.antenna_dbi * self._pico
        antenna_dbi = np.where(np.isnan(stations.boresight_deg), omni_dbi, sector_dbi)
        return np.ascontiguousarray(10 ** ((antenna_dbi - loss_db) / 10))


def unit_shadowing(users: int, sites: int, correlation: float, rng: np.random.Generator) -> Floats:
    """Draw standard normal values [user, site], with `correlation` ρ between a user's sites.

    z = √ρ·a + √(1 − ρ)·b, where a belongs to the user and b to the link.
    """
    draws = rng.standard_normal((users, 1 + sites))
    shadowing: Floats = (
        np.sqrt(correlation) * draws[:, :1] + np.sqrt(1 - correlation) * draws[:, 1:]
    )
    return shadowing
