"""Log-normal shadowing. Sectors of one site share a value; users are independent."""

import numpy as np

from intercell.arrays import Floats


def unit_shadowing(users: int, sites: int, correlation: float, rng: np.random.Generator) -> Floats:
    """Draw standard normal values [user, site], with `correlation` ρ between a user's sites.

    z = √ρ·a + √(1 − ρ)·b, where a belongs to the user and b to the link.
    """
    draws = rng.standard_normal((users, 1 + sites))
    shadowing: Floats = (
        np.sqrt(correlation) * draws[:, :1] + np.sqrt(1 - correlation) * draws[:, 1:]
    )
    return shadowing
