"""The static frequency plan that the reuse schemes share."""

import numpy as np

from intercell.arrays import Flags
from intercell.schemes import Setup


def own_bands(setup: Setup) -> Flags:
    """Return [cell, subcarrier]: each cell's contiguous part; 25 over three cells go 8, 8, 9."""
    count, band = max(setup.bands) + 1, np.array(setup.bands)[:, None]
    subcarrier = np.arange(setup.subcarriers)
    first, end = (edge * setup.subcarriers // count for edge in (band, band + 1))
    own: Flags = (first <= subcarrier) & (subcarrier < end)
    return own
