"""Where stations are, and the distances and angles from them to users."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from intercell.arrays import Floats, Indices


@dataclass(frozen=True)
class Stations:
    """The masts of a network, called sites, and the cells on them."""

    site_xy_m: Floats  # [site, 2]
    site_height_m: Floats  # [site]
    site: Indices  # [cell]
    boresight_deg: Floats  # [cell], counterclockwise from the x axis; NaN for omnidirectional
    images_m: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # wrap-around shifts

    @property
    def cell_xy_m(self) -> Floats:
        return self.site_xy_m[self.site]

    def paths(self, user_xy_m: Floats) -> tuple[Floats, Floats]:
        """Return ground distances in m [user, site], and degrees off boresight [user, cell].

        With wrap-around, each path starts at the image of the site that is nearest to the user.
        """
        direct = _complex(user_xy_m)[:, None] - _complex(self.site_xy_m)
        path = direct
        for shift in _complex(self.images_m):
            path = np.where(np.abs(direct - shift) < np.abs(path), direct - shift, path)
        bearing_deg = np.angle(path, deg=True)[:, self.site]
        return np.abs(path), (bearing_deg - self.boresight_deg + 180) % 360 - 180


def polar(radius_m: Floats | float, angle_deg: Floats) -> Floats:
    """Return x and y in m, on a new last axis."""
    angle = np.radians(angle_deg)
    return np.stack([radius_m * np.cos(angle), radius_m * np.sin(angle)], axis=-1)


def _complex(xy: Floats) -> NDArray[np.complex128]:
    return np.asarray(xy[:, 0] + 1j * xy[:, 1], dtype=np.complex128)
