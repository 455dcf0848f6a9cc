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


def hard_reuse_w(setup: Setup) -> Floats:
    """Return the watts [cell, subcarrier] of each budget spread evenly over the cell's own part."""
    own = own_bands(setup)
    power: Floats = own * setup.power_w / own.sum(1, keepdims=True)
    return power


def soft_reuse_w(setup: Setup, low: float) -> Floats:
    """Return the watts [cell, subcarrier] with `low` times the own part's power on the rest."""
    shape = np.where(own_bands(setup), 1.0, low)
    power: Floats = shape * setup.power_w / shape.sum(1, keepdims=True)
    return power
