"""The static frequency plan that the reuse schemes share."""

import numpy as np

from intercell.arrays import Flags, Floats
from intercell.schemes import Setup


def own_bands(setup: Setup) -> Flags:
    """Return [cell, subcarrier]: each cell's contiguous part; 25 over three cells go 8, 8, 9.

    With fewer subcarriers than bands, bands share one, so that no cell is left without.
    """
    count, band = max(setup.bands) + 1, np.array(setup.bands)[:, None]
    subcarrier = np.arange(setup.subcarriers)
    first, end = (edge * setup.subcarriers // count for edge in (band, band + 1))
    own: Flags = (first <= subcarrier) & (subcarrier < np.maximum(end, first + 1))
    return own


def reuse_plan_w(setup: Setup, low: float = 0.0) -> Floats:
    """Return the watts [cell, subcarrier] with `low` times the own part's power on the rest."""
    shape = np.where(own_bands(setup), 1.0, low)
    power: Floats = shape * np.array(setup.budgets_w)[:, None] / shape.sum(1, keepdims=True)
    return power
