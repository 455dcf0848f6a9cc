"""Differences between schemes, with their 95 % intervals over drops."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from intercell.results.metrics import ci95
from intercell.results.summary import SchemeSummary, Summary
from testbed.report.settings import flattened

_SHAPE_THE_GAINS = (
    *("seed", "slots", "slot_ms", "network.", "channel."),
    *("radio.subcarriers", "radio.subcarrier_bandwidth_hz", "radio.carrier_ghz"),
)


class Difference(NamedTuple):
    mean_bps: float
    ci95_bps: float | None
    paired: bool


def baseline(schemes: Sequence[SchemeSummary]) -> int:
    """Return the place of the rival to beat: the best that sends nothing, or else the first."""
    silent = [place for place, scheme in enumerate(schemes) if not scheme.signaling.wire_bytes]
    return max(silent, key=lambda place: schemes[place].sum_rate_bps, default=0)


def same_fading(first: Summary, second: Summary) -> bool:
    """Whether drops of the same number had the same users and fading in both runs."""
    return _fading(first) == _fading(second)


def _fading(run: Summary) -> dict[str, Any]:
    flat = flattened(run.scenario)
    if trace := flat.get("channel.trace"):
        # The warm-up decides which of its slots are scored.
        scored = max((scheme.slots for scheme in run.schemes.values()), default=0)
        reading = {key: flat[key] for key in flat if key.startswith("channel.trace_format")}
        return {"trace": run.inputs.get(trace, trace), "scored": scored, **reading}
    flat.pop("network.neighbors", None)
    keys = {key: value for key, value in flat.items() if key.startswith(_SHAPE_THE_GAINS)}
    return {"version": run.version, **keys}


def difference(own: Mapping[int, float], other: Mapping[int, float], paired: bool) -> Difference:
    """Compare sum rates by drop number: paired on the drops of both, or else by Welch's method."""
    if paired and (shared := sorted(own.keys() & other.keys())):
        gaps = [own[drop] - other[drop] for drop in shared]
        return Difference(float(np.mean(gaps)), ci95(gaps), paired=True)
    first, second = list(own.values()), list(other.values())
    return Difference(float(np.mean(first) - np.mean(second)), _welch(first, second), paired=False)


def _welch(*samples: Sequence[float]) -> float | None:
    counts = np.array([len(sample) for sample in samples])
    if counts.min() < 2:
        return None
    variances = np.array([np.var(sample, ddof=1) for sample in samples]) / counts
    if not variances.any():
        return 0.0
    from scipy.special import stdtrit  # slow to import

    freedom = 1 / ((variances / variances.sum()) ** 2 / (counts - 1)).sum()
    return float(stdtrit(freedom, 0.975) * math.sqrt(variances.sum()))
