"""Differences between schemes, with their 95 % intervals over drops: a figure and a table."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

from intercell.results.gains import gain_between
from intercell.results.metrics import Estimate, Measure, baseline, unpaired_ci95
from intercell.results.summary import Gain, Summary
from testbed.report.canvas import (
    INK,
    Chart,
    marker_only,
    new_figure,
    scheme_style,
    shown,
    text_width_in,
)
from testbed.report.series import Series
from testbed.report.settings import flattened
from testbed.report.table import NONE, rate_unit, top_bps

_SHAPE_THE_GAINS = (
    *("seed", "slots", "slot_ms", "network.", "channel."),
    *("traffic.model", "traffic.file_bytes", "traffic.offered_mbps"),
    *("radio.subcarriers", "radio.subcarrier_bandwidth_hz", "radio.carrier_ghz"),
)

_HEADER = (
    *("scheme", "baseline", "difference_bps", "difference_ci95_bps", "paired"),
    *("gain_percent", "gain_ci95_percent"),
)


class Difference(NamedTuple):
    """One scheme's rate less another's."""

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
        wanted: tuple[str, ...] = ("channel.trace_format",)
        if flat.get("channel.trace_format.add_fading"):
            wanted += _SHAPE_THE_GAINS
        if "channel.trace_format.snr_db" in _stated(flat):
            wanted += ("radio.power", "radio.noise")
        reading = {key: value for key, value in _stated(flat).items() if key.startswith(wanted)}
        return reading | {"channel.trace": run.inputs.get(trace, trace), "scored": scored}
    for key in ("neighbors", "bands", "attach", "pico_bias_db", "pico_power_dbm"):
        flat.pop(f"network.{key}", None)
    keys = {key: value for key, value in flat.items() if key.startswith(_SHAPE_THE_GAINS)}
    return {"version": run.version, **keys}


def _stated(flat: dict[str, Any]) -> dict[str, Any]:
    """Leave out the keys that are off, which an earlier release may not have had."""
    return {key: value for key, value in flat.items() if value is not None and value is not False}


def _estimates(own: Series, other: Series, measure: Measure) -> tuple[Estimate, Estimate, bool]:
    """Return both on the drops that they share, or else on their own, and whether they share."""
    shared = tuple(sorted({*own.drops} & {*other.drops}))
    if shared and (own.run == other.run or same_fading(own.summary, other.summary)):
        return own.estimate(measure, shared), other.estimate(measure, shared), True
    return own.estimate(measure, own.drops), other.estimate(measure, other.drops), False


def difference(own: Series, other: Series, measure: Measure) -> Difference:
    """Compare in pairs on the drops that both finished, or else by Welch's method."""
    first, second, paired = _estimates(own, other, measure)
    ci95_bps = first.minus(second).ci95 if paired else unpaired_ci95(first, second)
    return Difference(first.value - second.value, ci95_bps, paired)


def _gain(own: Series, base: Series, measure: Measure) -> Gain:
    stored = own.figures.gain(measure.name)
    if stored and (own.run, stored.baseline) == (base.run, base.scheme):
        return stored
    first, second, paired = _estimates(own, base, measure)
    return gain_between(first, second, base.label, paired=paired)


def differences_name(measure: Measure, place: int) -> str:
    """Return the name of the figure for the rate at that place among the leading ones."""
    return measure.prefix.replace("_", "-") * bool(place) + "differences"


def differences_chart(series: Sequence[Series], measures: Sequence[Measure], place: int) -> Chart:
    """Draw the gains by one of the measures, or over a baseline of zero, the differences."""
    measure = measures[place]
    figures = [s.estimate(measure, s.drops).value for s in series]
    base = series[baseline(figures, [s.figures.silent for s in series])]
    gaps = {s: difference(s, base, measure) for s in series if s is not base}
    gains = {s: _gain(s, base, measure) for s in gaps}
    relative = all(gain.percent is not None for gain in gains.values())
    scale, unit = rate_unit(figures)
    title = f"{measure.title} minus that of {shown(base.label)} ({unit})"
    if relative:
        title = f"{measure.title}: gain over {shown(base.label)} (%)"
    labels = [shown(s.label) + (" †" if not gap.paired else "") for s, gap in gaps.items()]
    figure, (axes,) = new_figure(
        title,
        "",
        panel_in=(4.9, 0.2 + 0.24 * len(gaps)),
        left_in=0.3 + text_width_in(labels),
    )
    axes.axvline(0, color=INK, linewidth=0.8)
    for row, (own, gap) in enumerate(gaps.items()):
        style = scheme_style(own.scheme, own.run)
        mean = gap.mean_bps / scale
        spread = (gap.ci95_bps or 0.0) / scale
        if relative:
            mean = gains[own].percent or 0.0
            spread = gains[own].ci95_percent or 0.0
        if spread:
            axes.plot([mean - spread, mean + spread], [row, row], "|-", color=style["color"])
        axes.plot([mean], [row], **marker_only(style))
    axes.set_yticks(range(len(gaps)), labels)
    axes.set_ylim(len(gaps) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    rows = [
        (s.label, base.label, *gap[:2], int(gap.paired), gains[s].percent, gains[s].ci95_percent)
        for s, gap in gaps.items()
    ]
    name = differences_name(measure, place)
    return Chart(name, figure, _HEADER, rows, _caption(base, list(gaps.values())))


def _caption(base: Series, gaps: Sequence[Difference]) -> str:
    why = "best scheme here with no signaling" if base.figures.silent else "first scheme"
    text = f"Each scheme against {base.label}, the {why}."
    if any(gap.ci95_bps is not None for gap in gaps):
        text += " Bars are 95 % intervals over drops: one that crosses zero leaves the order open."
    if any(gap.ci95_bps is None for gap in gaps):
        text += " A single drop gives no interval."
    if all(gap.paired for gap in gaps):
        return f"{text} All are paired: both schemes saw the same users and fading."
    return f"{text} † Not paired, since the runs do not share their fading: Welch's interval."


def every_pair(
    series: Sequence[Series], measure: Measure
) -> tuple[list[tuple[str, str]], list[list[str]]]:
    """Return the header and the rows of a table of all differences."""
    scale, unit = rate_unit([top_bps(s.figures, measure) for s in series])
    ranked = sorted(series, key=lambda s: -s.figures.get(measure.key))
    rows = []
    for own, other in combinations(ranked, 2):
        gap = difference(own, other, measure)
        spread = NONE if gap.ci95_bps is None else f"± {gap.ci95_bps / scale:.2f}"
        mean = f"{gap.mean_bps / scale:+.2f}"
        paired = "yes" if gap.paired else "no"
        rows.append([own.label, other.label, mean, spread, paired])
    header = [("scheme", ""), ("minus", ""), (measure.title.lower(), unit), ("95 % interval", unit)]
    return [*header, ("paired", "")], rows
