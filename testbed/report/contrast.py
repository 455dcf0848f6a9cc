"""Differences between schemes, with their 95 % intervals over drops."""

from typing import Any, NamedTuple

from intercell.results.metrics import Measure, unpaired_ci95
from intercell.results.summary import Summary
from testbed.report.series import Series
from testbed.report.settings import flattened

_SHAPE_THE_GAINS = (
    *("seed", "slots", "slot_ms", "network.", "channel."),
    *("radio.subcarriers", "radio.subcarrier_bandwidth_hz", "radio.carrier_ghz"),
)


class Difference(NamedTuple):
    mean_bps: float
    ci95_bps: float | None
    paired: bool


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
    for key in ("neighbors", "bands", "attach"):
        flat.pop(f"network.{key}", None)
    keys = {key: value for key, value in flat.items() if key.startswith(_SHAPE_THE_GAINS)}
    return {"version": run.version, **keys}


def difference(own: Series, other: Series, measure: Measure) -> Difference:
    """Compare in pairs on the drops that both finished, or else by Welch's method."""
    shared = tuple(sorted({*own.drops} & {*other.drops}))
    if shared and (own.run == other.run or same_fading(own.summary, other.summary)):
        gap = own.estimate(measure, shared).minus(other.estimate(measure, shared))
        return Difference(gap.value, gap.ci95, paired=True)
    first, second = own.estimate(measure, own.drops), other.estimate(measure, other.drops)
    return Difference(first.value - second.value, unpaired_ci95(first, second), paired=False)
