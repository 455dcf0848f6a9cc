"""The gain of one scheme over another. Every table, report, sweep and study takes it from here."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from intercell.arrays import Floats
from intercell.results import metrics
from intercell.results.metrics import Estimate, Measure, t_975
from intercell.results.summary import Gain, SchemeSummary

RatesByDrop = Mapping[str, Sequence[Floats]]  # by scheme: the bit/s of each drop's users, or files

# With fewer, intervals held the true gain in under 93 % of simulated runs (docs/answers.md). File
# rates also need many cells, since the rare one with a long queue makes much of a gain, and their
# geometric mean twice as many.
_ENOUGH_DROPS, _ENOUGH_CELLS_WITH_FILES = 10, 400

# The baseline's standard error, as a share of it, up to which the interval of a ratio holds: for
# the first-order one, and for the resampled one of percentiles.
_MOST_ERROR, _MOST_PERCENTILE_ERROR = 0.05, 0.25

_NO_FILES = "no file arrived in the scored slots, so there is no gain in file rate"
_ZERO_BASELINE = "the baseline's rate is zero, so there is no gain"
_UNSURE_BASELINE = "too few drops; the baseline itself is so unsure that the intervals can mislead"


def enough_drops(measure: Measure, cells: int) -> int:
    needed_cells = _ENOUGH_CELLS_WITH_FILES * (2 if measure.geometric else 1)
    return max(_ENOUGH_DROPS, math.ceil(needed_cells / cells) * measure.of_files)


def gain_between(
    own: Estimate, base: Estimate, baseline: str, enough: int = _ENOUGH_DROPS, paired: bool = True
) -> Gain:
    """Return 100·(A/B − 1), with the 95 % interval of that ratio, which needs `enough` drops.

    To first order, the error of R = A/B is that of A − R·B, over B. Estimates that are `paired`
    share their drops, and vary together.
    """
    if base.value <= 0:
        return Gain(percent=None, ci95_percent=None, baseline=baseline, note=_ZERO_BASELINE)
    ratio, note = own.value / base.value, None
    scaled = base.times(ratio)
    ci95 = own.minus(scaled).ci95 if paired else metrics.unpaired_ci95(own, scaled)
    if ci95 is None:
        return Gain(percent=100 * (ratio - 1), ci95_percent=None, baseline=baseline)
    spread, most_error = ci95 / base.value, _MOST_ERROR
    if paired and base.percentile:
        spread = max(spread, _resampled_spread(own, base))
        most_error = _MOST_PERCENTILE_ERROR
    if own is not base and min(own.drops, base.drops) < enough:
        note = f"too few drops; with under {enough}, the intervals can be too narrow"
    elif spread and base.standard_error > most_error * base.value:
        note = _UNSURE_BASELINE
    return Gain(percent=100 * (ratio - 1), ci95_percent=100 * spread, baseline=baseline, note=note)


def _resampled_spread(own: Estimate, base: Estimate) -> float:
    """Return the longer side of the middle 95 % of the resampled ratios, widened as by Student.

    The ratio of two percentiles is too skewed for the first-order interval alone.
    """
    resamples = zip(own.deviations.tolist(), base.deviations.tolist(), strict=False)
    ratios = [a / b for a, b in resamples if b > 0]
    if not ratios:
        return 0.0
    longer = np.abs(np.percentile(ratios, [2.5, 97.5]) - own.value / base.value).max()
    return float(longer * math.sqrt(own.drops / (own.drops - 1)) * t_975(own.drops - 1) / 1.96)


class Comparison:
    """The schemes of one run, by the rates of their users and files in each drop."""

    def __init__(
        self,
        users: RatesByDrop,
        files: RatesByDrop,
        silent: Collection[str],
        scenario: Mapping[str, Any],
        cells: int,
    ) -> None:
        """`files` is empty without traffic. `silent` are the schemes that sent no message."""
        self._users, self._files, self._silent = users, files, silent
        user_count = len(next(iter(users.values()))[0])
        self._cells = cells
        self._unserved_bps = metrics.unserved_bps(scenario, cells, user_count)
        self._estimates: dict[tuple[str, Measure], Estimate] = {}

    @property
    def measures(self) -> tuple[Measure, ...]:
        return metrics.MEASURES + metrics.FILE_MEASURES * bool(self._files)

    def estimate(self, scheme: str, measure: Measure) -> Estimate:
        if (scheme, measure) not in self._estimates:
            rates_bps = (self._files if measure.of_files else self._users)[scheme]
            found = metrics.estimate(measure, rates_bps, self._unserved_bps)
            self._estimates[scheme, measure] = found
        return self._estimates[scheme, measure]

    def baseline(self, *measures: Measure) -> str:
        """Return the best scheme that sent nothing, or the first. Later measures break ties."""
        names = list(self._users)
        figures = [[self.estimate(name, measure).value for measure in measures] for name in names]
        return names[metrics.baseline(figures, [name in self._silent for name in names])]

    def gain(self, scheme: str, measure: Measure, over: str | None = None) -> Gain:
        over = over or self.baseline(measure)
        own = self.estimate(scheme, measure)
        base = self.estimate(over, measure)
        if measure.of_files and not base.rates:
            return Gain(percent=None, ci95_percent=None, baseline=over, note=_NO_FILES)
        if measure.geometric and base.value <= self._unserved_bps * (1 + 1e-9):
            base = base.times(0.0)  # it served nobody, and its mean is only the floor
        return gain_between(own, base, over, enough_drops(measure, self._cells))

    def gains(self, scheme: str) -> dict[str, Gain]:
        return {measure.name: self.gain(scheme, measure) for measure in self.measures}


def stored_gains(
    schemes: Mapping[str, SchemeSummary],
    drop_rates_bps: Mapping[str, Sequence[float]],
    name: str,
    cells: int,
) -> dict[str, Gain]:
    """Return the gains at a point of a sweep of release 1.1.0 or before, which kept no user's rate.

    The sum rate of each drop is there. For the other measures there are the intervals of A, B and
    A − B, where B is the point's one baseline, and these three fix how A and B vary together.
    """
    sums = {other: metrics.mean_estimate(rates) for other, rates in drop_rates_bps.items()}
    silent = [schemes[other].silent for other in sums]
    best = list(sums)[metrics.baseline([own.value for own in sums.values()], silent)]
    found = {metrics.SUM_RATE.name: gain_between(sums[name], sums[best], best)}
    own, drops = schemes[name], len(drop_rates_bps[name])
    for measure in (*metrics.MEASURES[1:], *metrics.FILE_MEASURES):
        if own.baseline and own.get(measure.key) is not None:
            pair = _estimates_behind(own, schemes[own.baseline], measure, drops)
            found[measure.name] = gain_between(*pair, own.baseline, enough_drops(measure, cells))
    return found


def _estimates_behind(
    own: SchemeSummary, base: SchemeSummary, measure: Measure, drops: int
) -> tuple[Estimate, Estimate]:
    """Return estimates with the stored intervals: as vectors, A, B and A − B are a triangle."""
    unit = Estimate(0.0, drops, np.array([1.0, -1.0])).ci95 or 1.0
    a, b = ((scheme.get(measure.ci95_key) or 0.0) / unit for scheme in (own, base))
    gap = (own.get(measure.difference_ci95_key) or 0.0) / unit
    along = b + (a**2 - b**2 - gap**2) / (2 * b) if b else 0.0
    across = math.sqrt(max(a**2 - along**2, 0.0))
    first, second = np.array([[1, 1, -1, -1], [1, -1, 1, -1]], np.float64)  # uncorrelated
    return (
        Estimate(own.get(measure.key), drops, along * first + across * second),
        Estimate(base.get(measure.key), drops, b * first),
    )
