"""Path loss and line of sight (LOS): TR 36.814 case 1, and UMa and UMi of TR 38.901 and M.2135.

Distances and heights are in m and losses in dB. Array arguments broadcast together; log is log10.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Flags, Floats

LIGHT_M_PER_S = 3e8  # as TR 38.901 rounds it


def case_1_db(ground_m: Floats, carrier_ghz: float) -> Floats:
    """Return 128.1 + 37.6·log(R in km) of TR 36.814, without the penetration loss.

    The standard is for 2 GHz. Our choice at other carriers is to add 21·log(f / 2 GHz).
    """
    at_1_km_db = 128.1 + 21 * float(np.log10(carrier_ghz / 2))
    return at_1_km_db + 37.6 * np.log10(ground_m / 1000)


def pico_db(ground_m: Floats, carrier_ghz: float) -> Floats:
    """Return 140.7 + 36.7·log(R in km) of TR 36.814, with the carrier as in `case_1_db`."""
    return 140.7 + 21 * float(np.log10(carrier_ghz / 2)) + 36.7 * np.log10(ground_m / 1000)


def _street_los_probability(outdoor_m: Floats, decay_m: float) -> Floats:
    """Return 18/d + exp(−d/D)·(1 − 18/d), or 1 up to 18 m, as in both TR 38.901 and M.2135."""
    d = np.maximum(outdoor_m, 18)
    chance: Floats = 18 / d + np.exp(-d / decay_m) * (1 - 18 / d)
    return chance


@dataclass(frozen=True)
class Urban:
    """The coefficients of one scenario of TR 38.901, named in the methods that use them."""

    los: tuple[float, float, float]  # A, B, E
    nlos: tuple[float, float, float, float]  # A, B, F, H
    los_decay_m: float  # D
    sees_over_roofs: bool  # whether the height term C applies

    def loss_db(
        self,
        ground_m: Floats,
        station_m: Floats,
        user_m: Floats,
        environment_m: Floats,
        los: Flags,
        carrier_ghz: float,
    ) -> Floats:
        """Return the path loss, given the heights of station, user and environment (hE).

        With slant distance d, f in GHz and breakpoint b = 4·(hBS − hE)·(hUT − hE)·f / c:

            LOS up to b   A + B·log d + 20·log f
            LOS beyond    A + 40·log d + 20·log f − E·log(b² + (hBS − hUT)²)
            NLOS          the larger of LOS and A + B·log d + F·log f − H·(hUT − 1.5)
        """
        log_d = np.log10(np.hypot(ground_m, station_m - user_m))
        log_f = np.log10(carrier_ghz)
        wavelength_m = LIGHT_M_PER_S / (carrier_ghz * 1e9)
        breakpoint_m = 4 * (station_m - environment_m) * (user_m - environment_m) / wavelength_m
        a, b, e = self.los
        beyond_db = 40 * log_d - e * np.log10(breakpoint_m**2 + (station_m - user_m) ** 2)
        los_db = a + 20 * log_f + np.where(ground_m <= breakpoint_m, b * log_d, beyond_db)
        a, b, f, h = self.nlos
        nlos_db = a + b * log_d + f * log_f - h * (user_m - 1.5)
        loss_db: Floats = np.where(los, los_db, np.maximum(los_db, nlos_db))
        return loss_db

    def los_probability(self, outdoor_m: Floats, user_m: Floats) -> Floats:
        """Return that of a user in the street, times 1 + C."""
        at_street = _street_los_probability(outdoor_m, self.los_decay_m)
        chance: Floats = np.minimum(at_street * (1 + self._height_term(outdoor_m, user_m)), 1)
        return chance

    def environment_height_m(
        self, ground_m: Floats, user_m: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw hE: 1 with probability 1/(1 + C), else uniform on {12, 15, ..., hUT − 1.5}."""
        term = self._height_term(ground_m, user_m)
        low, choice = rng.random((2, *term.shape))
        choices = (user_m - 13.5) // 3 + 1
        return np.where(low < 1 / (1 + term), 1.0, 12 + 3 * np.floor(choice * choices))

    def _height_term(self, d: Floats, user_m: Floats) -> Floats:
        """Return C = ((hUT − 13)/10)^1.5·1.25·(d/100)³·exp(−d/150), for hUT > 13 and d > 18."""
        term = (np.maximum(user_m - 13, 0) / 10) ** 1.5 * 1.25 * (d / 100) ** 3 * np.exp(-d / 150)
        return np.where((d > 18) & self.sees_over_roofs, term, 0.0)


UMA = Urban(los=(28, 22, 9), nlos=(13.54, 39.08, 20, 0.6), los_decay_m=63, sees_over_roofs=True)
UMI = Urban(
    los=(32.4, 21, 9.5), nlos=(22.4, 35.3, 21.3, 0.3), los_decay_m=36, sees_over_roofs=False
)


@dataclass(frozen=True)
class ItuUrban:
    """One scenario of ITU-R M.2135 table A1-2, with the methods of `Urban`. d is on the ground."""

    nlos_db: Callable[[Floats, Floats, Floats, float], Floats]
    los_decay_m: float  # D

    def loss_db(
        self,
        ground_m: Floats,
        station_m: Floats,
        user_m: Floats,
        environment_m: Floats,
        los: Flags,
        carrier_ghz: float,
    ) -> Floats:
        """Return the path loss. With h′ = h − hE, f in GHz and breakpoint b = 4·h′BS·h′UT·f / c:

        LOS up to b   22·log d + 28 + 20·log f
        LOS beyond    40·log d + 7.8 − 18·log(h′BS·h′UT) + 2·log f
        """
        log_d, log_f = np.log10(ground_m), np.log10(carrier_ghz)
        heights_m2 = (station_m - environment_m) * (user_m - environment_m)
        los_db = np.where(
            ground_m < 4 * heights_m2 * carrier_ghz * 1e9 / LIGHT_M_PER_S,
            22 * log_d + 28 + 20 * log_f,
            40 * log_d + 7.8 - 18 * np.log10(heights_m2) + 2 * log_f,
        )
        return np.where(los, los_db, self.nlos_db(ground_m, station_m, user_m, carrier_ghz))

    def los_probability(self, outdoor_m: Floats, user_m: Floats) -> Floats:
        """Return that of a user in the street, whatever its height."""
        return _street_los_probability(outdoor_m, self.los_decay_m)

    def environment_height_m(
        self, ground_m: Floats, user_m: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return hE, which is always 1 m."""
        return np.ones(ground_m.shape)


def _itu_uma_nlos_db(ground_m: Floats, station_m: Floats, user_m: Floats, ghz: float) -> Floats:
    street_m = roof_m = 20.0
    station_m = np.maximum(station_m, 10)  # the formula holds from there, and soars below
    loss_db: Floats = (
        161.04
        - 7.1 * np.log10(street_m)
        + 7.5 * np.log10(roof_m)
        - (24.37 - 3.7 * (roof_m / station_m) ** 2) * np.log10(station_m)
        + (43.42 - 3.1 * np.log10(station_m)) * (np.log10(ground_m) - 3)
        + 20 * np.log10(ghz)
        - (3.2 * np.log10(11.75 * user_m) ** 2 - 4.97)
    )
    return loss_db


def _itu_umi_nlos_db(ground_m: Floats, station_m: Floats, user_m: Floats, ghz: float) -> Floats:
    return 36.7 * np.log10(ground_m) + 22.7 + 26 * float(np.log10(ghz))


ITU_UMA = ItuUrban(_itu_uma_nlos_db, los_decay_m=63)
ITU_UMI = ItuUrban(_itu_umi_nlos_db, los_decay_m=36)
