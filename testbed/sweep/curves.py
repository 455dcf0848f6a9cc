"""One figure of a sweep: a column of its table against the first varied key."""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.ticker import NullLocator

from testbed.report.canvas import Chart, Style, marker_only, new_figure, scheme_style, shown
from testbed.report.frontier import BOUND_STYLE, bytes_tick
from testbed.report.table import rate_unit
from testbed.sweep.grid import Axes, value_text
from testbed.sweep.store import Row, csv_rows

MOST_PANELS = 12

_UNITS = {"ms": "ms", "s": "s", "ns": "ns", "db": "dB", "dbm": "dBm", "kmh": "km/h", "m": "m"}
_UNITS |= {"hz": "Hz", "ghz": "GHz", "kbps": "kbit/s", "slots": "slots", "mbps": "Mbit/s"}
_LINEAR_SPAN = 5  # the greatest ratio of two byte counts on a linear axis
_MOST_MARKERS = 12  # on a curve


class CurveSpec(NamedTuple):
    """What one figure draws."""

    name: str  # of its files
    title: str
    column: str
    interval: str | None = None  # the column of its half-widths
    caption: str = ""
    beside: tuple[str, ...] = ()  # further columns of its CSV file


def key_label(key: str) -> tuple[str, str]:
    """Return a dotted key in words, and its unit: ("Backhaul delay", "ms")."""
    *tables, name = key.split(".")
    stem, _, ending = name.rpartition("_")
    unit = _UNITS.get(ending, "") if stem else ""
    words = [table for table in tables if table not in ("network", "radio", "channel", "options")]
    words += [w.upper() if w in ("snr", "sir") else w for w in (stem if unit else name).split("_")]
    text = " ".join(words)
    return shown(text[:1].upper() + text[1:]), unit


def split_axes(vary: Axes) -> tuple[str, list[dict[str, Any]]]:
    """Return the key along x, and the values of the other keys in each panel."""
    moving = [key for key, values in vary.items() if len(values) > 1] or list(vary)
    combinations = product(*(vary[key] for key in moving[1:]))
    return moving[0], [dict(zip(moving[1:], chosen, strict=True)) for chosen in combinations]


def curves_chart(vary: Axes, rows: Sequence[Row], measure: CurveSpec) -> Chart:
    key, fixed = split_axes(vary)
    fixed, values = fixed[:MOST_PANELS], vary[key]
    bounded = measure.column == "sum_rate_bps" and any(row["bound_bps"] for row in rows)
    relative = measure.column.endswith(("difference_bps", "_percent"))
    scale, unit = _unit(measure.column, rows)
    sizes = [row[measure.column] for row in rows if measure.column == "wire_bytes_per_slot"]
    # On a linear axis the cheaper schemes would lie on zero. Those that send nothing are left out.
    decades = any(sizes) and max(sizes) > _LINEAR_SPAN * min(filter(None, sizes))
    drawn = [row for row in rows if row[measure.column]] if decades else rows
    scale, unit = (1.0, "bytes per slot") if decades else (scale, unit)
    styles = {row["scheme"]: scheme_style(row["scheme"]) for row in drawn}
    if not _numeric(values):
        styles = {name: marker_only(style) for name, style in styles.items()}
    words, key_unit = key_label(key)
    figure, panels = new_figure(
        f"{words} ({key_unit})" if key_unit else words,
        f"{measure.title} ({unit})",
        [*styles.items(), *([("upper bound", BOUND_STYLE)] if bounded else [])],
        titles=[panel_title(others) for others in fixed],
        columns=2 if len(fixed) == 4 else 3,
        left_in=0.8,
    )
    for panel, others in zip(panels, fixed, strict=True):
        inside = [row for row in drawn if all(row[k] == value for k, value in others.items())]
        places = _x_axis(panel, values)
        for rank, (name, style) in enumerate(styles.items()):
            # Side by side within a category, where no line tells overlapping markers apart.
            aside = 0 if _numeric(values) else 0.5 * ((rank + 0.5) / len(styles) - 0.5)
            own = [(places[values.index(r[key])] + aside, r) for r in inside if r["scheme"] == name]
            _draw(panel, own, measure, scale, style)
        if bounded:
            bounds = {places[values.index(r[key])]: r["bound_bps"] or math.nan for r in inside}
            x = sorted(bounds)
            style = BOUND_STYLE | {"marker": "_", "markersize": 10, "markeredgewidth": 2}
            style = BOUND_STYLE if _numeric(values) and len(x) > 1 else marker_only(style)
            panel.plot(x, [bounds[place] / scale for place in x], **style)
    if decades:
        _decade_axis(panels[0], min(filter(None, sizes)), max(sizes))
    elif not relative:
        top = max(panel.dataLim.y1 for panel in panels)  # −inf in a panel with no finished point
        panels[0].set_ylim(0, 1.05 * top if top > 0 else 1)
    columns = [*vary, "scheme", measure.column, *filter(None, [measure.interval])]
    columns += (["bound_bps"] if bounded else []) + list(measure.beside)
    caption = measure.caption
    if decades:
        caption += " The axis is logarithmic, so whatever sends nothing is left out."
    return Chart(measure.name, figure, columns, csv_rows(rows, columns), caption)


def _decade_axis(panel: Panel, least: float, most: float) -> None:
    powers = range(math.floor(math.log10(least) - 0.03), math.ceil(math.log10(most) + 0.03) + 1)
    panel.set_yscale("log")
    panel.set_yticks([10.0**power for power in powers], [bytes_tick(p, True) for p in powers])
    panel.yaxis.set_minor_locator(NullLocator())
    panel.set_ylim(10.0 ** powers[0], 10.0 ** powers[-1])


def _unit(column: str, rows: Sequence[Row]) -> tuple[float, str]:
    if column.endswith("_bps"):
        return rate_unit([abs(row[column] or 0.0) for row in rows])
    if column.endswith("_percent"):
        return 1.0, "%"
    if column.endswith(("_rate", "utilization")):
        return 0.01, "%"
    return (1e3, "kB per slot") if max(r[column] for r in rows) >= 1e4 else (1.0, "bytes per slot")


def panel_title(values: dict[str, Any]) -> str:
    labels = ((*key_label(key), value_text(value)) for key, value in values.items())
    return "\n".join(shown(f"{words}: {text} {unit}".strip()) for words, unit, text in labels)


def _numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _x_axis(panel: Panel, values: Sequence[Any]) -> Sequence[float]:
    """Set the scale and the ticks, and return the place of each value."""
    if not _numeric(values):
        room = int(13 * panel.get_position().width * panel.figure.bbox.width / panel.figure.dpi)
        room = max(room // len(values), 4)
        texts = [shown(value_text(value)) for value in values]
        texts = [text if len(text) <= room else f"…{text[1 - room :]}" for text in texts]
        panel.set_xticks(range(len(values)), texts)
        panel.set_xlim(-0.5, len(values) - 0.5)
        return range(len(values))
    spread: list[float] = sorted(values)
    # Logarithmic where that spaces the values more evenly, by far.
    logs = [math.log(value) for value in spread] if spread[0] > 0 else spread
    logarithmic = len(values) > 2 and _least_gap(logs) > 3 * _least_gap(spread)
    if logarithmic:
        panel.set_xscale("log")
        panel.xaxis.set_minor_locator(NullLocator())
    if logarithmic or _least_gap(spread) > 0.09:
        ticks = spread[:: math.ceil(len(spread) / 8)]
        panel.set_xticks(ticks, [f"{value:g}" for value in ticks])
    panel.update_datalim([(value, 0) for value in values], updatey=False)
    return values


def _least_gap(ascending: Sequence[float]) -> float:
    span = ascending[-1] - ascending[0]
    return min(((after - before) / span for before, after in pairwise(ascending)), default=1.0)


def _draw(
    panel: Panel, points: list[tuple[float, Row]], measure: CurveSpec, scale: float, style: Style
) -> None:
    points.sort(key=lambda point: point[0])
    x = [place for place, _ in points]
    y = np.array([row[measure.column] for _, row in points], float) / scale
    every = max(1, math.ceil(len(x) / _MOST_MARKERS))
    panel.plot(x, y, clip_on=False, zorder=3, markevery=every, **style)
    if measure.interval and points:
        spread = np.array([row[measure.interval] or 0 for _, row in points], float) / scale
        panel.vlines(x, y - spread, y + spread, color=style["color"], linewidth=0.8)
