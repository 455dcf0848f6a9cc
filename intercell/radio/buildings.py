"""Indoor users: their floors, and the loss into their buildings."""

from dataclasses import dataclass

import numpy as np

from intercell.arrays import Flags, Floats

STREET_HEIGHT_M = 1.5  # of a user outdoors or on the ground floor
CASE_1_PENETRATION_DB = 20.0  # TR 36.814


@dataclass(frozen=True)
class Surroundings:
    """What is around each user. Every array is [user, 1], to broadcast over sites."""

    indoor: Flags
    height_m: Floats
    depth_m: Floats  # from the outer wall
    loss_db: Floats  # the mean loss into the building
    scatter_db: Floats  # the log-normal part of that loss


def case_1_surroundings(users: int, indoor_share: float, rng: np.random.Generator) -> Surroundings:
    """Draw users at street height, the indoor ones behind a fixed loss."""
    indoor = rng.random((users, 1)) < indoor_share
    zero = np.zeros((users, 1))
    loss_db = np.where(indoor, CASE_1_PENETRATION_DB, 0.0)
    return Surroundings(indoor, zero + STREET_HEIGHT_M, zero, loss_db, zero)


def urban_surroundings(
    users: int, indoor_share: float, carrier_ghz: float, rng: np.random.Generator
) -> Surroundings:
    """Draw users as in TR 38.901 clause 7.8.1.

    A building has 4 to 8 floors of 3 m, and is low-loss or high-loss with equal odds. Its loss is
    wall + 0.5·depth + N(0, s²), with s = 4.4 or 6.5 dB and the depth the lesser of two U(0, 25 m).
    """
    shape = (users, 1)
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


def wall_losses_db(carrier_ghz: float) -> tuple[float, float]:
    """Return the low and the high wall loss of TR 38.901: 5 − 10·log(Σ share·transmission)."""
    glass = 10 ** (-(2 + 0.2 * carrier_ghz) / 10)
    coated_glass = 10 ** (-(23 + 0.3 * carrier_ghz) / 10)
    concrete = 10 ** (-(5 + 4 * carrier_ghz) / 10)
    low, high = 0.3 * glass + 0.7 * concrete, 0.7 * coated_glass + 0.3 * concrete
    return 5 - 10 * float(np.log10(low)), 5 - 10 * float(np.log10(high))
