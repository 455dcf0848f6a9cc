"""Statistics of a run."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from intercell.arrays import Floats, Indices

_RESAMPLED_USERS = 10**7  # in all resamples together; large runs get fewer
_BINS_PER_NEPER = 200  # slot times are kept in bins 0.5 % wide, so that memory is flat in slots


class Measure(NamedTuple):
    """A rate by which schemes are compared, and its keys in a summary."""

    prefix: str  # of the keys of its difference
    name: str
    title: str
    percentile: float | None = None  # else it is a mean

    @property
    def of_files(self) -> bool:
        return self.name.startswith("file_")

    @property
    def geometric(self) -> bool:
        return self.name.endswith("geomean_rate")

    @property
    def key(self) -> str:
        return f"{self.name}_bps"

    @property
    def ci95_key(self) -> str:
        return f"{self.name}_ci95_bps"

    @property
    def difference_key(self) -> str:
        return f"{self.prefix}difference_bps"

    @property
    def difference_ci95_key(self) -> str:
        return f"{self.prefix}difference_ci95_bps"


SUM_RATE = Measure("", "sum_rate", "Achieved sum rate")
GEOMEAN_RATE = Measure("geomean_", "geomean_rate", "Geometric-mean user rate")
EDGE_RATE = Measure("edge_", "edge_rate", "Edge rate", 5)
FILE_EDGE_RATE = Measure("file_edge_", "file_edge_rate", "5th-percentile file rate", 5)
FILE_MEAN_RATE = Measure("file_mean_", "file_mean_rate", "Mean file rate")
FILE_MEDIAN_RATE = Measure("file_median_", "file_median_rate", "Median file rate", 50)
FILE_GEOMEAN_RATE = Measure("file_geomean_", "file_geomean_rate", "Geometric-mean file rate")
MEASURES = (SUM_RATE, GEOMEAN_RATE, EDGE_RATE)
FILE_MEASURES = (FILE_EDGE_RATE, FILE_MEAN_RATE, FILE_MEDIAN_RATE, FILE_GEOMEAN_RATE)


def leading_measures(scenario: Mapping[str, Any]) -> tuple[Measure, ...]:
    """Return what the scenario's schemes are judged by. The first picks the baseline."""
    if scenario.get("traffic", {}).get("model") == "ftp":
        return FILE_MEASURES
    fair = scenario.get("scheduler", {}).get("weights") == "proportional-fair"
    return (GEOMEAN_RATE, EDGE_RATE) if fair else (SUM_RATE,)


def unserved_bps(scenario: Mapping[str, Any], cells: int, users: int) -> float:
    """Return the least that a user or a file counts as in a geometric mean, lest it be zero.

    Our choice: a thousandth of an equal share of the band at 1 bit/s/Hz.
    """
    radio = scenario["radio"]
    return float(1e-3 * radio["subcarriers"] * radio["subcarrier_bandwidth_hz"] * cells / users)


class Estimate(NamedTuple):
    """A figure, and how it varies with the drops. Estimates of the same drops subtract in pairs."""

    value: float
    drops: int
    deviations: Floats  # their standard deviation is that of the figure over repeated runs
    rates: int = 0  # the number of users or files behind it
    percentile: bool = False  # whether it is one; its deviations are then its resampled values

    @property
    def standard_error(self) -> float:
        return float(self.deviations.std())

    @property
    def ci95(self) -> float | None:
        """The half-width of Student's 95 % interval; None for one drop."""
        return None if self.drops < 2 else t_975(self.drops - 1) * self.standard_error

    def minus(self, other: "Estimate") -> "Estimate":
        # A figure of many more files has fewer resamples, but they are the same first ones.
        shared = min(len(self.deviations), len(other.deviations))
        deviations = self.deviations[:shared] - other.deviations[:shared]
        return Estimate(self.value - other.value, self.drops, deviations)

    def times(self, factor: float) -> "Estimate":
        return self._replace(value=self.value * factor, deviations=self.deviations * factor)


def mean_estimate(samples: ArrayLike) -> Estimate:
    """Return the mean of one sample a drop, with the standard error s/√n."""
    values = np.asarray(samples, np.float64)
    return Estimate(float(values.mean()), len(values), values / math.sqrt(max(len(values) - 1, 1)))


def estimate(measure: Measure, by_drop: Iterable[Floats], unserved_bps: float) -> Estimate:
    """Return a measure of the rates of each drop's users, or files. With none it is zero.

    All but the sum rate are over the rates of all drops together. Their standard errors come from
    resampling whole drops, widened by √(n/(n − 1)) so that a plain mean would get s/√n.
    """
    parts = list(by_drop)
    drops = len(parts)
    sizes = np.array([len(part) for part in parts])
    if measure == SUM_RATE:
        return mean_estimate([part.sum() for part in parts])
    rates_bps = np.concatenate(parts)
    drop = np.arange(drops).repeat(sizes)
    logarithmic, order = measure.geometric, rates_bps.argsort()
    terms = np.log(np.maximum(rates_bps, unserved_bps)) if logarithmic else rates_bps
    sums = np.bincount(drop, terms, drops)
    ascending = rates_bps[order]
    owner = drop[order]

    def figure(times: Indices) -> float:
        """Return it for a run that holds each drop so many times."""
        if not (count := int(times @ sizes)):
            return 0.0
        if measure.percentile is None:
            return math.exp(times @ sums / count) if logarithmic else float(times @ sums / count)
        place = measure.percentile / 100 * (count - 1)
        ranks = times[owner].cumsum().searchsorted([math.floor(place), math.ceil(place)], "right")
        below, above = ascending[ranks]
        return float(below + (above - below) * (place % 1))

    rng = np.random.default_rng(0)  # the same resamples for every scheme pair them
    count = min(max(_RESAMPLED_USERS // (len(drop) + 1), 200), 1000) if drops > 1 else 1
    resampled = [*map(figure, rng.multinomial(drops, np.full(drops, 1 / drops), count))]
    widening = math.sqrt(drops / max(drops - 1, 1))
    value = figure(np.ones(drops, np.int64))
    deviations = np.array(resampled) * widening
    return Estimate(value, drops, deviations, len(rates_bps), measure.percentile is not None)


def unpaired_ci95(first: Estimate, second: Estimate) -> float | None:
    """Return the half-width of Welch's interval for the difference of independent estimates."""
    if min(first.drops, second.drops) < 2:
        return None
    variances = np.array([first.standard_error, second.standard_error]) ** 2
    if not variances.any():
        return 0.0
    shares = variances / variances.sum()
    freedom = 1 / (shares**2 / [first.drops - 1, second.drops - 1]).sum()
    return t_975(freedom) * math.sqrt(variances.sum())


def baseline(figures: Sequence[Any], silent: Sequence[bool]) -> int:
    """Return the place of the rival to beat: the best that sends nothing, or else the first."""
    return max(compress(range(len(figures)), silent), key=figures.__getitem__, default=0)


def t_975(freedom: float) -> float:
    from scipy.special import stdtrit  # slow to import, and needed only once a run is over

    return float(stdtrit(freedom, 0.975))


def jain_index(rates: Floats) -> float | None:
    """Return (Σr)² / (n·Σr²): 1 if all are equal, 1/n if one has all. None if all are zero."""
    if not rates.any():
        return None
    shares = rates / rates.max()
    return float(shares.sum() ** 2 / (len(shares) * (shares**2).sum()))


def time_bin(seconds: float) -> int:
    return round(math.log(max(seconds, 1e-9) * 1e6) * _BINS_PER_NEPER)


def time_percentile_us(counts: Mapping[int, int], percent: float) -> float:
    bins = sorted(counts)
    below = np.cumsum([counts[place] for place in bins])
    return round(math.exp(bins[below.searchsorted(below[-1] * percent / 100)] / _BINS_PER_NEPER), 1)
