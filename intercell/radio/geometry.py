"""Where stations are, and the distances and angles from them to users."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from intercell.arrays import Floats, Indices

_EQUATOR_M, _ECCENTRICITY_2 = 6_378_137.0, 6.69437999014e-3  # of WGS 84


@dataclass(frozen=True)
class Stations:
    """The masts and roofs of a network, called sites, and the cells on them."""

    site_xy_m: Floats  # [site, 2]
    height_m: Floats  # [cell]
    site: Indices  # [cell]
    boresight_deg: Floats  # [cell], counterclockwise from the x axis; NaN for omnidirectional
    images_m: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # wrap-around shifts
    tilt_deg: Floats = field(default_factory=lambda: np.array(np.nan))  # [cell]; NaN: the model's
    picos: Indices = field(default_factory=lambda: np.zeros(0, np.int64))  # the sites that are
    antenna_xy_m: Floats | None = None  # [cell, 2], if not all are at the center of their site

    @property
    def cell_xy_m(self) -> Floats:
        return self.site_xy_m[self.site] if self.antenna_xy_m is None else self.antenna_xy_m

    def site_distances_m(self, user_xy_m: Floats) -> Floats:
        """Return ground distances [user, site]."""
        return np.abs(self._from_sites(user_xy_m))

    def paths(self, user_xy_m: Floats) -> tuple[Floats, Floats]:
        """Return ground distances in m and degrees off boresight, both [user, cell]."""
        off_center = _complex(self.cell_xy_m - self.site_xy_m[self.site])
        path = self._from_sites(user_xy_m).take(self.site, axis=1) - off_center
        return np.abs(path), (np.angle(path, deg=True) - self.boresight_deg + 180) % 360 - 180

    def _from_sites(self, user_xy_m: Floats) -> NDArray[np.complex128]:
        """With wrap-around, a path starts at the image of the site that is nearest to the user."""
        direct = _complex(user_xy_m)[:, None] - _complex(self.site_xy_m)
        path = direct
        for shift in _complex(self.images_m):
            path = np.where(np.abs(direct - shift) < np.abs(path), direct - shift, path)
        return path


def local_xy_m(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """Return meters east and north [point, 2] of the first point, in its WGS 84 tangent plane."""
    north = np.radians(latitude_deg)
    east = np.radians(longitude_deg - longitude_deg[0])
    normal_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_2 * np.sin(north) ** 2)
    x = normal_m * np.cos(north) * np.cos(east)
    y = normal_m * np.cos(north) * np.sin(east)
    z = normal_m * (1 - _ECCENTRICITY_2) * np.sin(north)
    return np.stack([y, (z - z[0]) * np.cos(north[0]) - (x - x[0]) * np.sin(north[0])], axis=-1)


def polar(radius_m: Floats | float, angle_deg: Floats) -> Floats:
    """Return x and y in m, on a new last axis."""
    angle = np.radians(angle_deg)
    return np.stack([radius_m * np.cos(angle), radius_m * np.sin(angle)], axis=-1)


def _complex(xy: Floats) -> NDArray[np.complex128]:
    return np.asarray(xy[:, 0] + 1j * xy[:, 1], dtype=np.complex128)
