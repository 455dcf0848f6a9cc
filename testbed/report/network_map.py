"""The map of the stations and of one drop's users."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from intercell.arrays import Floats
from testbed.report.canvas import INK, Chart, Style, changed, new_figure
from testbed.report.series import Series

_STATION: Style = {"color": "k", "marker": "^", "linestyle": "none", "markersize": 7}
_USER: Style = {"color": "#0072b2", "marker": "o", "linestyle": "none", "markersize": 4}
_OTHER: Style = {"color": "#cfcfcf", "marker": ".", "linestyle": "none", "markersize": 2.5}
_SERVING: Style = {"color": "#8fbfdc", "linewidth": 0.5}
_BORESIGHT: Style = {"color": INK, "linewidth": 1.6}
_MOST_OTHERS = 2000
_MOST_NAMED = 21  # cells
_HEADER = ("kind", "drop", "number", "label", "cell", "x_m", "y_m", "boresight_deg")


def has_positions(series: Series) -> bool:
    return bool(np.isfinite(series.tables["cells"]["x_m"]).any())


def map_chart(series: Series, run_name: str = "") -> Chart:
    cells, users = series.tables["cells"], series.tables["users"]
    first = users["drop"] == users["drop"][0]
    others = np.flatnonzero(~first)[:_MOST_OTHERS]
    cell_xy, user_xy = (np.column_stack([t["x_m"], t["y_m"]]) for t in (cells, users))
    everything = np.concatenate([cell_xy, user_xy[first], user_xy[others]])
    span = np.ptp(everything, axis=0)
    span = np.maximum(span, 0.4 * span.max() or 1.0) + 0.16 * span.max()
    aimed = np.isfinite(cells["boresight_deg"])
    legend = [("station", _STATION), *[("boresight", _BORESIGHT)] * bool(aimed.any())]
    legend += [(f"user of drop {users['drop'][0]}", _USER), ("to its station", _SERVING)]
    legend += [("user of another drop", _OTHER)] * bool(len(others))
    width, height = span * min((4.3, 3.3 if len(cell_xy) < 9 else 4.3) / span)
    figure, (axes,) = new_figure("x (m)", "y (m)", legend, panel_in=(width, height), left_in=0.8)
    axes.grid(False)
    axes.yaxis.set_label_coords(-0.6 / width, 0.5)
    axes.plot(*user_xy[others].T, zorder=1, **_OTHER)
    ends = np.stack([user_xy[first], cell_xy[users["cell"][first]]], axis=1)
    axes.add_collection(LineCollection(list(ends), zorder=1.5, **_SERVING))
    axes.plot(*user_xy[first].T, **changed(_USER, markersize=4 if first.sum() < 100 else 2.2))
    _draw_stations(axes, cell_xy, cells["boresight_deg"], span[0] / width)
    center = (everything.min(0) + everything.max(0)) / 2
    axes.set_xlim(center[0] - span[0] / 2, center[0] + span[0] / 2)
    axes.set_ylim(center[1] - span[1] / 2, center[1] + span[1] / 2)

    rows = [
        ("station", None, cell, cells["label"][cell], cell, *xy, angle if aimed[cell] else None)
        for cell, (xy, angle) in enumerate(zip(cell_xy, cells["boresight_deg"], strict=True))
    ]
    columns = [users[key] for key in ("drop", "user", "label", "cell", "x_m", "y_m")]
    drawn = (*np.flatnonzero(first), *others)
    rows += [("user", *(column[n] for column in columns), None) for n in drawn]
    caption = f"Stations and users{f' of {run_name}' * bool(run_name)}."
    network = series.summary.scenario["network"]
    if network["layout"] == "hex" and network["wrap_around"] and network["sites"] > 1:
        caption += " The layout wraps around, so a user at the rim may join a cell across the map."
    return Chart("map", figure, _HEADER, rows, caption)


def _draw_stations(axes: Axes, xy: Floats, boresight_deg: Floats, meters_per_inch: float) -> None:
    aimed = np.isfinite(boresight_deg)
    angle = np.radians(np.where(aimed, boresight_deg, 90))
    inch = meters_per_inch * np.column_stack([np.cos(angle), np.sin(angle)])
    named = len(xy) <= _MOST_NAMED
    tips = xy + (0.17 if named else 0.12) * inch
    axes.add_collection(LineCollection(list(np.stack([xy, tips], 1)[aimed]), **_BORESIGHT))
    axes.plot(*xy.T, zorder=3, **changed(_STATION, markersize=7 if named else 5))
    plate = {"boxstyle": "round,pad=0.12", "facecolor": "w", "linewidth": 0, "alpha": 0.85}
    for cell, (x, y) in enumerate(
        xy + np.where(aimed, 0.27, 0.15)[:, None] * inch if named else ()
    ):
        axes.text(x, y, str(cell), ha="center", va="center", size=9, bbox=plate)
