"""Rate against signaling bytes, on a logarithmic axis with a place of its own for zero."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from intercell.results.metrics import SUM_RATE, Measure
from intercell.results.summary import SchemeSummary
from testbed.report.canvas import (
    INK,
    Chart,
    Style,
    StyledFigure,
    changed,
    marker_only,
    new_figure,
    scheme_style,
)
from testbed.report.series import Series
from testbed.report.table import rate_unit, top_bps

BOUND_STYLE: Style = {"color": INK, "linewidth": 2.2, "alpha": 0.45}
_RIVAL_STYLE: Style = {"color": INK, "linewidth": 0.7, "linestyle": (0, (2, 3))}
_NAME_POINTS = 7.5  # the size of a point's name
_ZERO_ZONE = 0.2  # of the logarithmic part's width


class Curve(NamedTuple):
    """Points that a line joins. Curves with the same label share an entry of the legend."""

    label: str
    style: Style
    points: Sequence[SchemeSummary]
    point_names: Sequence[str] = ()
    panel: int = 0


def frontier_chart(series: Sequence[Series], measure: Measure = SUM_RATE) -> Chart:
    curves = [
        Curve(s.label, marker_only(scheme_style(s.scheme, s.run)), [s.figures]) for s in series
    ]
    shared = len({s.summary.bound_bps for s in series}) == 1
    bounds = {
        # A label ends with the name of its run.
        "upper bound" + s.label.removeprefix(s.scheme) * (not shared): s.summary.bound_bps
        for s in series
        if s.summary.bound_bps and measure == SUM_RATE
    }
    rows = [
        (
            *(s.label, s.figures.wire_bytes_per_slot, s.figures.get(measure.key)),
            *(s.figures.get(measure.ci95_key), s.summary.bound_bps),
        )
        for s in series
    ]
    caption = f"{measure.title} against the bytes on all backhaul links. Up and left is better."
    if any(s.figures.sum_rate_ci95_bps for s in series):
        caption += " Bars are 95 % intervals over drops."
    return Chart(
        "frontier",
        frontier_figure(curves, bounds, measure),
        ("scheme", "wire_bytes_per_slot", measure.key, measure.ci95_key, "bound_bps"),
        rows,
        caption,
    )


def frontier_figure(
    curves: Sequence[Curve],
    bounds_bps: Mapping[str, float] = {},
    measure: Measure = SUM_RATE,
    titles: Sequence[str] = ("",),
    names_mean: str = "",
) -> StyledFigure:
    """`bounds_bps` holds upper bounds by their names in the legend. `titles` are by panel.

    `names_mean` says what the points' names are values of.
    """
    curves = [_with_rates(curve, measure) for curve in curves]
    points = [point for curve in curves for point in curve.points]
    scale, unit = rate_unit([*bounds_bps.values(), *(top_bps(p, measure) for p in points)])
    bounds = [
        (name, changed(BOUND_STYLE, dashes=(2 * place, 1) if place else ()), bound)
        for place, (name, bound) in enumerate(bounds_bps.items())
    ]
    legend = {curve.label: curve.style for curve in curves} | {n: style for n, style, _ in bounds}
    # Where the silent schemes' own rates move along a line, no one level is the one to beat.
    steady = all(len({p.get(measure.key) for p in c.points if p.silent}) < 2 for c in curves)
    mixed = steady and 0 < sum(p.silent for p in points) < len(points)
    legend |= {"best here with no signaling": _RIVAL_STYLE} if mixed else {}
    legend |= {f"numbers: {names_mean}": {"linestyle": "none"}} if names_mean else {}
    x_label = "Signaling on the wire (bytes per slot)" if len(titles) == 1 else "Bytes per slot"
    figure, panels = new_figure(
        x_label,
        f"{measure.title} ({unit})",
        [*legend.items()],
        titles=titles,
        columns=2 if len(titles) == 4 else 3,
    )
    silent = dict.fromkeys(c.label for c in curves for p in c.points if not p.signaling.wire_bytes)
    for place, axes in enumerate(panels):
        zero_at = _bytes_axis(axes, points, len(silent), short=len(titles) > 1)
        inside = [curve for curve in curves if curve.panel == place]
        for _, style, rate_bps in bounds:
            axes.axhline(rate_bps / scale, **style)
        silent_bps = [p.get(measure.key) for curve in inside for p in curve.points if p.silent]
        if mixed and silent_bps:
            axes.axhline(max(silent_bps) / scale, **_RIVAL_STYLE)
        _draw(axes, inside, dict(zip(silent, zero_at, strict=True)), measure, scale)
    panels[0].set_ylim(0, 1.05 * max(0, *(axes.dataLim.ymax for axes in panels)) or 1)
    for axes in panels:
        _thin_out(axes)
    return figure


def _with_rates(curve: Curve, measure: Measure) -> Curve:
    """A run in which no file arrived has no file rate."""
    rated = [point.get(measure.key) is not None for point in curve.points]
    return curve._replace(
        points=[*compress(curve.points, rated)], point_names=[*compress(curve.point_names, rated)]
    )


def _draw(
    axes: Axes,
    curves: Sequence[Curve],
    zero_at: Mapping[str, float],
    measure: Measure,
    scale: float,
) -> None:
    for label, style, own, names, _ in curves:
        if label in list(zero_at)[:-1] and not any(point.signaling.wire_bytes for point in own):
            names = ()  # they would cover the next silent scheme, whose names serve for all
        sent = [point.wire_bytes_per_slot for point in own]
        x = [math.log10(count) if count else zero_at[label] for count in sent]
        y = np.array([point.get(measure.key) for point in own]) / scale
        spread = np.array([point.get(measure.ci95_key) or 0.0 for point in own]) / scale
        axes.vlines(x, y - spread, y + spread, color=style["color"], linewidth=0.8)
        axes.plot(x, y, clip_on=False, zorder=3, **style)
        for name, *place in zip(names, x, y, strict=False):
            beside: Style = {"xytext": (4, -2), "textcoords": "offset points", "va": "top"}
            axes.annotate(
                name,
                (place[0], place[1]),
                size=_NAME_POINTS,
                color=style["color"],
                zorder=4,
                **beside,
            )


def _thin_out(axes: Axes) -> None:
    """Remove the names of points that an earlier name would cover."""
    letter = _NAME_POINTS / 72 * axes.figure.dpi
    taken: list[Bbox] = []
    for name in [text for text in axes.texts if isinstance(text, Annotation)]:
        x, y = axes.transData.transform(name.xy)
        box = Bbox.from_bounds(x, y, 0.55 * letter * len(name.get_text()), 0.9 * letter)
        if box.count_overlaps(taken):
            name.remove()
        else:
            taken.append(box)


def bytes_tick(power: int, short: bool) -> str:
    """Return a power of ten. A `short` one has k or M for its zeros."""
    if short and 3 <= power < 9:
        return f"{10 ** (power % 3)}{'kM'[power // 3 - 1]}"
    return f"{10.0**power:,.{max(0, -power)}f}"


def _bytes_axis(
    axes: Axes, points: Sequence[SchemeSummary], silent: int, short: bool
) -> list[float]:
    """Scale x in decades, and return a place near the zero tick for each silent scheme."""
    decades = [math.log10(p.wire_bytes_per_slot) for p in points if p.signaling.wire_bytes]
    if not decades:
        axes.set_xlim(-1, 1)
        axes.set_xticks([0], ["0"])
        return [0.08 * (place - (silent - 1) / 2) for place in range(silent)]
    low = math.floor(min(decades) - 0.03)
    high = math.ceil(max(decades) + 0.03)
    ticks: dict[float, str] = {
        power: bytes_tick(power, short) for power in range(low, high + 1, 1 + (high - low) // 6)
    }
    zone = _ZERO_ZONE * (high - low) if silent else 0.0
    zero, edge = low - 0.95 * zone, low - 0.35 * zone
    if silent:
        ticks[zero] = "0"
        axes.axvspan(low - 1.5 * zone, edge - 0.05 * zone, color="#f1f1f1", linewidth=0, zorder=0)
        cut: Style = {"marker": [(-0.5, -1), (0.5, 1)], "markersize": 7, "linestyle": "none"}
        cuts = [edge, edge + 0.08 * zone]
        axes.plot(cuts, [0, 0], color="k", clip_on=False, scaley=False, **cut)
    minor = [power + math.log10(step) for power in range(low, high) for step in range(2, 10)]
    # One line of markers: as minor ticks, they would take longer than the rest of the figure.
    axes.plot(minor, [0] * len(minor), "k", ls="none", marker=3, ms=2, mew=0.5, clip_on=False)
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(low - 1.5 * zone, high)
    step = zone * min(0.25, 0.95 / max(silent, 1))
    return [zero + step * (place - (silent - 1) / 2) for place in range(silent)]
