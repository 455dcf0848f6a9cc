"""Each scheme's sum rate less that of the baseline, and of every other scheme."""

from collections.abc import Sequence
from itertools import combinations

from testbed.report.canvas import (
    INK,
    Chart,
    marker_only,
    new_figure,
    scheme_style,
    shown,
    text_width_in,
)
from testbed.report.contrast import Difference, baseline, difference, same_fading
from testbed.report.series import Series
from testbed.table import NONE, rate_unit

_HEADER = ("scheme", "baseline", "difference_bps", "difference_ci95_bps", "paired")


def _between(own: Series, other: Series) -> Difference:
    paired = own.run == other.run or same_fading(own.summary, other.summary)
    return difference(own.drop_rates_bps, other.drop_rates_bps, paired)


def differences_chart(series: Sequence[Series]) -> Chart:
    base = series[baseline([s.figures for s in series])]
    gaps = {s: _between(s, base) for s in series if s is not base}
    scale, unit = rate_unit([s.figures.sum_rate_bps for s in series])
    labels = [shown(s.label) + " †" * (not gap.paired) for s, gap in gaps.items()]
    figure, (axes,) = new_figure(
        f"Sum rate minus that of {shown(base.label)} ({unit})",
        "",
        panel_in=(4.9, 0.2 + 0.24 * len(gaps)),
        left_in=0.3 + text_width_in(labels),
    )
    axes.axvline(0, color=INK, linewidth=0.8)
    for row, (own, gap) in enumerate(gaps.items()):
        style = scheme_style(own.scheme, own.run)
        mean, spread = gap.mean_bps / scale, (gap.ci95_bps or 0.0) / scale
        if spread:
            axes.plot([mean - spread, mean + spread], [row, row], "|-", color=style["color"])
        axes.plot([mean], [row], **marker_only(style))
    axes.set_yticks(range(len(gaps)), labels)
    axes.set_ylim(len(gaps) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    rows = [(s.label, base.label, g.mean_bps, g.ci95_bps, int(g.paired)) for s, g in gaps.items()]
    return Chart("differences", figure, _HEADER, rows, _caption(base, list(gaps.values())))


def _caption(base: Series, gaps: Sequence[Difference]) -> str:
    why = "first scheme" if base.figures.signaling.wire_bytes else "best scheme with no signaling"
    text = f"Differences from {base.label}, the {why}."
    if any(gap.ci95_bps is not None for gap in gaps):
        text += " Bars are 95 % intervals over drops: one that crosses zero leaves the order open."
    if any(gap.ci95_bps is None for gap in gaps):
        text += " A single drop gives no interval."
    if all(gap.paired for gap in gaps):
        return f"{text} All are paired: both schemes saw the same users and fading."
    return f"{text} † Not paired, since the runs do not share their fading: Welch's interval."


def every_pair(series: Sequence[Series]) -> tuple[list[tuple[str, str]], list[list[str]]]:
    """Return the header and the rows of a table of all differences."""
    scale, unit = rate_unit([s.figures.sum_rate_bps for s in series])
    ranked, rows = sorted(series, key=lambda s: -s.figures.sum_rate_bps), []
    for own, other in combinations(ranked, 2):
        gap = _between(own, other)
        spread = NONE if gap.ci95_bps is None else f"± {gap.ci95_bps / scale:.2f}"
        mean, paired = f"{gap.mean_bps / scale:+.2f}", "yes" if gap.paired else "no"
        rows.append([own.label, other.label, mean, spread, paired])
    header = [("scheme", ""), ("minus", ""), ("difference", unit), ("95 % interval", unit)]
    return [*header, ("paired", "")], rows
