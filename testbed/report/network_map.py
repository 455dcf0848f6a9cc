"""Maps: the stations with one drop's users, and where users gain or lose."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from intercell.arrays import Flags, Floats
from testbed.report.canvas import INK, Chart, Style, changed, new_figure, shown
from testbed.report.series import Series
from testbed.report.table import percent

_STATION: Style = {"color": "k", "marker": "^", "linestyle": "none", "markersize": 7}
_PICO: Style = {"color": "k", "marker": "s", "linestyle": "none", "markersize": 4}
_USER: Style = {"color": "#0072b2", "marker": "o", "linestyle": "none", "markersize": 4}
_OTHER: Style = {"color": "#cfcfcf", "marker": ".", "linestyle": "none", "markersize": 2.5}
_SERVING: Style = {"color": "#8fbfdc", "linewidth": 0.5}
_BORESIGHT: Style = {"color": INK, "linewidth": 1.6}
# Classes of a user's rate over the baseline's: the upper edge, a name, a color and a marker.
_CHANGES = (
    (0.75, "loses over 25 %", "#d55e00", "v"),
    (0.95, "loses 5 to 25 %", "#e69f00", "v"),
    (1.05, "within 5 %", "#cfcfcf", "."),
    (1.25, "gains 5 to 25 %", "#56b4e9", "^"),
    (np.inf, "gains over 25 %", "#0072b2", "^"),
)
# A user who got nothing under the baseline has no ratio.
_ZERO_BASELINES = (
    ("served here, not by the baseline", "#009e73", "P"),
    ("served by neither", "#555555", "x"),
)
_MOST_PANELS = 6
_MOST_OTHERS = 2000
_MOST_NAMED = 21  # cells
_HEADER = ("kind", "drop", "number", "label", "cell", "x_m", "y_m", "boresight_deg")


def has_positions(series: Series) -> bool:
    return bool(np.isfinite(series.tables["cells"]["x_m"]).any())


def _frame(series: Series) -> tuple[Floats, Floats]:
    """Return the center and the span of all that a map shows, in m."""
    everything = np.concatenate([_xy(series, "cells"), _xy(series, "users")[: 2 * _MOST_OTHERS]])
    span = np.ptp(everything, axis=0)
    span = np.maximum(span, 0.4 * span.max() or 1.0) + 0.16 * span.max()
    return (everything.min(0) + everything.max(0)) / 2, span


def _xy(series: Series, table: str) -> Floats:
    return np.column_stack([series.tables[table][key] for key in ("x_m", "y_m")])


def _picos(series: Series) -> Flags:
    cells = series.tables["cells"]
    picos: Flags = cells.get("kind", cells["cell"].astype(str)) == "pico"
    return picos


def map_chart(series: Series, run_name: str = "") -> Chart:
    cells, users = series.tables["cells"], series.tables["users"]
    first = users["drop"] == users["drop"][0]
    others = np.flatnonzero(~first)[:_MOST_OTHERS]
    cell_xy = _xy(series, "cells")
    user_xy = _xy(series, "users")
    center, span = _frame(series)
    aimed = np.isfinite(cells["boresight_deg"])
    legend = [("station", _STATION), *([("boresight", _BORESIGHT)] if aimed.any() else [])]
    if _picos(series).any():
        legend += [("pico", _PICO)]
    legend += [(f"user of drop {users['drop'][0]}", _USER), ("to its station", _SERVING)]
    if len(others):
        legend += [("user of another drop", _OTHER)]
    width, height = span * min((4.3, 3.3 if len(cell_xy) < 9 else 4.3) / span)
    figure, (axes,) = new_figure("x (m)", "y (m)", legend, panel_in=(width, height), left_in=0.8)
    axes.grid(False)
    axes.yaxis.set_label_coords(-0.6 / width, 0.5)
    axes.plot(*user_xy[others].T, zorder=1, **_OTHER)
    ends = np.stack([user_xy[first], cell_xy[users["cell"][first]]], axis=1)
    axes.add_collection(LineCollection(list(ends), zorder=1.5, **_SERVING))
    axes.plot(*user_xy[first].T, **changed(_USER, markersize=4 if first.sum() < 100 else 2.2))
    _draw_stations(axes, series, center, span, width, len(cell_xy) <= _MOST_NAMED)

    rows = [
        ("station", None, cell, cells["label"][cell], cell, *xy, angle if aimed[cell] else None)
        for cell, (xy, angle) in enumerate(zip(cell_xy, cells["boresight_deg"], strict=True))
    ]
    columns = [users[key] for key in ("drop", "user", "label", "cell", "x_m", "y_m")]
    drawn = (*np.flatnonzero(first), *others)
    rows += [("user", *(column[n] for column in columns), None) for n in drawn]
    caption = f"Stations and users{f' of {run_name}' if run_name else ''}."
    network = series.summary.scenario["network"]
    if network["layout"] == "hex" and network["wrap_around"] and network["sites"] > 1:
        caption += " The layout wraps around, so a user at the rim may join a cell across the map."
    return Chart("map", figure, _HEADER, rows, caption)


def gain_map_chart(base: Series, rivals: Sequence[Series]) -> Chart:
    """`rivals` are of the baseline's run, so their users are the same, row by row."""
    rivals, (center, span) = rivals[:_MOST_PANELS], _frame(base)
    width, height = span * min((3.8 if len(rivals) == 1 else 2.1) / span)
    classes = [*(change[1:] for change in _CHANGES), *_ZERO_BASELINES]
    styles: list[Style] = [
        {"color": color, "marker": marker, "linestyle": "none", "markersize": 3, "mew": 0.5}
        for _, color, marker in classes
    ]
    xy, theirs, rows = _xy(base, "users"), _user_rates(base), []
    listed = [4, 3, 2, 1, 0, *((5, 6) if (theirs == 0).any() else ())]
    legend = [(classes[place][0], styles[place]) for place in listed]
    titles = [f"{shown(rival.label)}\nagainst {shown(base.label)}" for rival in rivals]
    figure, panels = new_figure(
        "x (m)", "y (m)", legend, titles=titles, panel_in=(width, height), left_in=0.8
    )
    for axes, rival in zip(panels, rivals, strict=True):
        ours = _user_rates(rival)
        drawn = np.flatnonzero(np.isfinite(ours + theirs))[:_MOST_OTHERS]
        unserved = theirs[drawn] == 0
        ratio = ours[drawn] / np.where(unserved, 1.0, theirs[drawn])
        change = np.searchsorted([edge for edge, *_ in _CHANGES], ratio)
        change[unserved] = np.where(ours[drawn] > 0, 5, 6)[unserved]
        for place in (6, 2, 1, 3, 5, 0, 4):  # the unchanged lie underneath
            axes.plot(*xy[drawn[change == place]].T, zorder=1, **styles[place])
        axes.grid(False)
        axes.yaxis.set_label_coords(-0.6 / width, 0.5)
        _draw_stations(axes, base, center, span, width, named=False)
        rows += [(rival.label, *xy[user], ours[user], theirs[user]) for user in drawn]
    rate = "mean file rate" if base.figures.files else "rate"
    caption = f"Each user's {rate} in its drop against that under {base.label}."
    if share := int((theirs == 0).sum()) / max(int(np.isfinite(theirs).sum()), 1):
        caption += (
            f" {base.label} gave nothing to {percent(share)} % of the users. They have no gain in "
            "percent, and marks of their own."
        )
    header = ("scheme", "x_m", "y_m", "rate_bps", "baseline_rate_bps")
    return Chart("gain-map", figure, header, rows, caption)


def _user_rates(series: Series) -> Floats:
    """Return the rate of each row of `users`. With traffic it is its files' mean, or NaN."""
    users = series.tables["users"]
    if not series.figures.files:
        return users["rate_bps"]
    files, count = series.tables["files"], len(users["user"])
    row = (users["drop"].searchsorted(files["drop"]) + files["user"]).astype(np.int64)
    with np.errstate(invalid="ignore"):
        return np.bincount(row, files["rate_bps"], count) / np.bincount(row, minlength=count)


def _draw_stations(
    axes: Axes, series: Series, center: Floats, span: Floats, width_in: float, named: bool
) -> None:
    cells = series.tables["cells"]
    xy = _xy(series, "cells")
    picos = _picos(series)
    aimed = np.isfinite(cells["boresight_deg"])
    angle = np.radians(np.where(aimed, cells["boresight_deg"], 90))
    inch = span[0] / width_in * np.column_stack([np.cos(angle), np.sin(angle)])
    tips = xy + (0.17 if named else 0.12) * inch
    axes.add_collection(LineCollection(list(np.stack([xy, tips], 1)[aimed]), **_BORESIGHT))
    axes.plot(*xy[~picos].T, zorder=3, **changed(_STATION, markersize=7 if named else 5))
    axes.plot(*xy[picos].T, zorder=3, **changed(_PICO, markersize=4 if named else 2.5))
    plate = {"boxstyle": "round,pad=0.12", "facecolor": "w", "linewidth": 0, "alpha": 0.85}
    for cell in range(len(xy) * named):
        label = shown(str(cells["label"][cell])[:12]) or str(cell)
        x, y = xy[cell] + (0.27 if aimed[cell] else 0.15) * inch[cell]
        x += 0.03 * max(len(label) - 2, 0) * inch[cell, 0]
        axes.text(
            x, y, label, ha="center", va="center", size=9 if len(label) < 3 else 7, bbox=plate
        )
    axes.set_xlim(center[0] - span[0] / 2, center[0] + span[0] / 2)
    axes.set_ylim(center[1] - span[1] / 2, center[1] + span[1] / 2)
