"""The distribution of the rates of users, or of files."""

from collections.abc import Sequence

import numpy as np

from intercell.arrays import Floats
from testbed.report.canvas import Chart, changed, marker_only, new_figure, scheme_style
from testbed.report.series import Series
from testbed.report.table import rate_unit

_MOST_STEPS = 1000
_MARKERS = 4  # on each curve


def rates_chart(series: Sequence[Series], what: str) -> Chart:
    """`what` is "user" or "file"."""
    curves = {s: _steps(s.tables[f"{what}s"]["rate_bps"]) for s in series}
    # A few lucky users would squeeze all others against the axis.
    top_bps = max(rates[shares.searchsorted(0.99)] for rates, shares in curves.values())
    top_bps = top_bps or max(rates[-1] for rates, _ in curves.values()) or 1.0
    scale, unit = rate_unit([top_bps])
    legend = [(s.label, scheme_style(s.scheme, s.run)) for s in series]
    figure, (axes,) = new_figure(
        f"{what.title()} rate ({unit})", f"Share of {what}s at or below", legend
    )
    right = 1.04 * top_bps / scale
    for place, ((rates, shares), (_, style)) in enumerate(
        zip(curves.values(), legend, strict=True)
    ):
        x = np.concatenate([rates[:1] / scale, rates / scale, [max(right, rates[-1] / scale)]])
        y = np.concatenate([[0], shares, [1]])
        axes.plot(x, y, drawstyle="steps-post", **changed(style, marker=""))
        # Staggered, so that curves that coincide still show whose they are.
        marked = right * (np.arange(_MARKERS) + (place + 0.5) / len(series)) / _MARKERS
        heights = np.concatenate([[0], shares])[np.searchsorted(rates / scale, marked, "right")]
        axes.plot(marked, heights, zorder=3, clip_on=False, **marker_only(style))
    axes.set_xlim(-0.015 * right, right)
    axes.set_ylim(0, 1.02)
    rows = [
        (s.label, rate, share)
        for s, (rates, shares) in curves.items()
        for rate, share in zip(rates.tolist(), shares.tolist(), strict=True)
    ]
    caption = (
        "Distribution of each user's mean rate over a drop, for the users of all drops. "
        "A curve that starts above zero shows the share of users who were never served."
    )
    if what == "file":
        caption = (
            "Distribution of the rates of all files. Unfinished ones count with what they got."
        )
    return Chart(f"{what}-rates", figure, ("scheme", "rate_bps", "share"), rows, caption)


def _steps(rates_bps: Floats) -> tuple[Floats, Floats]:
    """Return points of the empirical distribution function: all, or an even choice of them."""
    rates, counts = np.unique(rates_bps, return_counts=True)
    kept = np.linspace(0, len(rates) - 1, min(len(rates), _MOST_STEPS)).round().astype(int)
    return rates[kept], (counts.cumsum() / counts.sum())[kept]
