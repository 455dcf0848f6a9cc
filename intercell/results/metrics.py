"""Statistics of a run."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from intercell.arrays import Floats

_BINS_PER_NEPER = 200  # slot times are kept in bins 0.5 % wide, so that memory is flat in slots


def ci95(samples: ArrayLike) -> float | None:
    """Return the half-width t·s/√n of the mean's 95 % interval; None for fewer than two samples."""
    values = np.asarray(samples, np.float64)
    if len(values) < 2:
        return None
    from scipy.special import stdtrit  # slow to import, and needed only once a run is over

    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


def jain_index(rates: Floats) -> float | None:
    """Return (Σr)² / (n·Σr²): 1 if all are equal, 1/n if one has all. None if all are zero."""
    if not rates.any():
        return None
    shares = rates / rates.max()
    return float(shares.sum() ** 2 / (len(shares) * (shares**2).sum()))


def time_bins(seconds: Floats) -> list[int]:
    bins: list[int] = np.rint(np.log(seconds * 1e6) * _BINS_PER_NEPER).astype(int).tolist()
    return bins


def time_percentile_us(counts: Mapping[int, int], percent: float) -> float:
    bins = sorted(counts)
    below = np.cumsum([counts[place] for place in bins])
    return round(math.exp(bins[below.searchsorted(below[-1] * percent / 100)] / _BINS_PER_NEPER), 1)
