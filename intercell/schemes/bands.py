"""The static frequency plan that the reuse schemes share."""

import numpy as np

from intercell.arrays import Flags, Floats
from intercell.schemes import Setup


def own_bands(setup: Setup) -> Flags:
    """Return [cell, subcarrier]: each cell's contiguous part; 25 over three cells go 8, 8, 9."""
    count, band = max(setup.bands) + 1, np.array(setup.bands)[:, None]
    subcarrier = np.arange(setup.subcarriers)
    first, end = (edge * setup.subcarriers // count for edge in (band, band + 1))
    own: Flags = (first <= subcarrier) & (subcarrier < end)
    return own


def hard_reuse_w(setup: Setup) -> Floats:
    """Return the watts [cell, subcarrier] of each budget spread evenly over the cell's own part."""
    own = own_bands(setup)
    power: Floats = own * setup.power_w / np.maximum(own.sum(1, keepdims=True), 1)
    return power
