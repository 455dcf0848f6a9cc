"""Users in buildings and cars: their floors, and the loss on the way in."""

from dataclasses import dataclass, replace

import numpy as np

from intercell.arrays import Flags, Floats

STREET_HEIGHT_M = 1.5  # of a user outdoors or on the ground floor
CASE_1_PENETRATION_DB = 20.0  # TR 36.814


@dataclass(frozen=True)
class Surroundings:
    """What is around each user. Every array is [user, site], or [user, 1] for all sites."""

    indoor: Flags
    height_m: Floats
    depth_m: Floats  # from the outer wall
    loss_db: Floats  # the mean loss into the building
    scatter_db: Floats  # the log-normal part of that loss


# Each function takes the ground distances [user, site] and the share of the users who are indoors.


def case_1_surroundings(
    site_m: Floats, indoor_share: float, carrier_ghz: float, rng: np.random.Generator
) -> Surroundings:
    """Draw users at street height, the indoor ones behind a fixed loss."""
    users = len(site_m)
    indoor = rng.random((users, 1)) < indoor_share
    zero = np.zeros((users, 1))
    loss_db = np.where(indoor, CASE_1_PENETRATION_DB, 0.0)
    return Surroundings(indoor, zero + STREET_HEIGHT_M, zero, loss_db, zero)


def urban_surroundings(
    site_m: Floats, indoor_share: float, carrier_ghz: float, rng: np.random.Generator
) -> Surroundings:
    """Draw users as in TR 38.901 clause 7.8.1.

    A building has 4 to 8 floors of 3 m, and is low-loss or high-loss with equal odds. Its loss is
    wall + 0.5·depth + N(0, s²), with s = 4.4 or 6.5 dB and the depth the lesser of two U(0, 25 m).
    """
    shape = (len(site_m), 1)
    indoor = rng.random(shape) < indoor_share
    floor = rng.integers(rng.integers(4, 9, shape))
    depth_m = rng.uniform(0, 25, (2, *shape)).min(axis=0)
    high_loss = rng.random(shape) < 0.5
    low_db, high_db = wall_losses_db(carrier_ghz)
    return Surroundings(
        indoor=indoor,
        height_m=STREET_HEIGHT_M + 3.0 * floor * indoor,
        depth_m=depth_m * indoor,
        loss_db=(np.where(high_loss, high_db, low_db) + 0.5 * depth_m) * indoor,
        scatter_db=np.where(high_loss, 6.5, 4.4) * rng.standard_normal(shape) * indoor,
    )


def itu_umi_surroundings(
    site_m: Floats, indoor_share: float, carrier_ghz: float, rng: np.random.Generator
) -> Surroundings:
    """Draw users as in ITU-R M.2135's UMi: at street height, and indoors with 20 + 0.5·depth dB.

    The depth is U(0, 25 m), drawn for each site, and never more than the distance.
    """
    indoor = rng.random((len(site_m), 1)) < indoor_share
    zero = np.zeros((len(site_m), 1))
    depth_m = rng.random(site_m.shape) * np.minimum(site_m, 25) * indoor
    return Surroundings(indoor, zero + STREET_HEIGHT_M, depth_m, 20 * indoor + 0.5 * depth_m, zero)


def itu_uma_surroundings(
    site_m: Floats, indoor_share: float, carrier_ghz: float, rng: np.random.Generator
) -> Surroundings:
    """Draw users as in ITU-R M.2135's UMa: in cars, with a loss of N(9, 5²) dB.

    The report has nobody indoors. Our choice for any who are is the building of its UMi.
    """
    around = itu_umi_surroundings(site_m, indoor_share, carrier_ghz, rng)
    in_car = ~around.indoor
    scatter_db = 5 * rng.standard_normal(in_car.shape) * in_car
    return replace(around, loss_db=around.loss_db + 9 * in_car, scatter_db=scatter_db)


def wall_losses_db(carrier_ghz: float) -> tuple[float, float]:
    """Return the low and the high wall loss of TR 38.901: 5 − 10·log(Σ share·transmission)."""
    glass = 10 ** (-(2 + 0.2 * carrier_ghz) / 10)
    coated_glass = 10 ** (-(23 + 0.3 * carrier_ghz) / 10)
    concrete = 10 ** (-(5 + 4 * carrier_ghz) / 10)
    low = 0.3 * glass + 0.7 * concrete
    high = 0.7 * coated_glass + 0.3 * concrete
    return 5 - 10 * float(np.log10(low)), 5 - 10 * float(np.log10(high))
