"""One slot's powers against their caps: a strip for each scheme, in two neighboring cells."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from intercell.arrays import Floats
from testbed.report.canvas import Chart, Style, changed, new_figure, shown, text_width_in, tint
from testbed.report.palette import look
from testbed.report.series import Series

_POWER: Style = {"color": "#aaaaaa", "linewidth": 6}
_CAP: Style = {"color": "k", "linewidth": 0.8}
_OVER: Style = {"color": "k", "marker": "v", "markersize": 2, "linestyle": "none"}
_STRIP = 0.76  # of a row's height
_MOST_RANGE_DB = 60
_COLUMNS = ("cell", "subcarrier", "user", "power_w", "cap_w")


def powers_chart(series: Sequence[Series]) -> Chart:
    """All strips of a cell share one Axes: an Axes for each would take seconds to draw."""
    cells = _cells_to_show(series)
    shots = [s.tables["snapshot"] for s in series]
    powers = np.concatenate([shot["power_w"][np.isin(shot["cell"], cells)] for shot in shots])
    low, high = _range_dbm(powers)
    legend = [("power", _POWER)]
    if any(not np.isnan(shot["cap_w"]).all() for shot in shots):
        legend += [("cap", _CAP), ("over cap", _OVER)]
    names_in = text_width_in(s.label for s in series)
    rows = len(series)
    width, height = 4.7 / len(cells), max(0.58 * rows, 1.1)
    figure, panels = new_figure(
        "Subcarrier",
        "Power (dBm)",
        legend,
        titles=[shown(series[0].cell_name(cell)) for cell in cells],
        panel_in=(width, height),
        left_in=0.75 + names_in,
        share_y=False,
        gap_in=0.15,
    )
    floors = np.arange(rows)[::-1]
    for axes, cell in zip(panels, cells, strict=True):
        _draw_cell(axes, series, cell, low, high)
        axes.set_yticks([])
    first = panels[0]
    first.set_yticks(
        [*floors, *floors + _STRIP],
        [f"{level}".replace("-", "−") for level in np.repeat([low, high], rows)],
        size=7.5,
    )
    first.yaxis.set_label_coords(-0.3 / width, 0.5)
    for floor, own in zip(floors, series, strict=True):
        place = (-0.55 / width, floor + _STRIP / 2)
        beside = first.get_yaxis_transform()
        first.text(*place, shown(own.label), transform=beside, ha="right", va="center")
    data = [
        (own.label, *row[:-1], None if math.isnan(row[-1]) else row[-1])
        for own, shot in zip(series, shots, strict=True)
        for row in zip(*(shot[key].tolist() for key in _COLUMNS), strict=True)
        if row[0] in cells
    ]
    caption = (
        "Power on each subcarrier in the first scored slot, or with traffic in the first drop's "
        "busiest. The cap is the power that would bring "
        "a neighbor's chosen user to its share of the interference limit, whether or not the "
        "scheme heeds it. A cap off the scale is drawn at its edge."
    )
    if (count := len(series[0].tables["cells"]["cell"])) > len(cells):
        caption += f" This shows {len(cells)} of the {count} cells; snapshot.csv has all."
    return Chart("powers", figure, ("scheme", *_COLUMNS), data, caption)


def _cells_to_show(series: Sequence[Series]) -> list[int]:
    """Return the first of the cells that transmit under the most schemes, and such a neighbor."""
    cells = series[0].tables["cells"]
    shots = [own.tables["snapshot"] for own in series]
    busy = Counter(cell for shot in shots for cell in {*shot["cell"][shot["power_w"] > 0].tolist()})
    first: int = max(cells["cell"].tolist(), key=busy.__getitem__)
    near = [int(cell) for cell in cells["neighbors"][first].split()]
    others = [cell for cell in near or cells["cell"].tolist() if cell != first]
    return sorted([first, *sorted(others, key=lambda cell: -busy[cell])[:1]])


def _dbm(watts: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(watts) + 30)


def _range_dbm(powers_w: Floats) -> tuple[int, int]:
    levels = _dbm(powers_w[powers_w > 0])
    if not len(levels):
        return 0, 40
    high = 10 * math.ceil((levels.max() + 2) / 10)
    low = 10 * math.floor((levels.min() - 2) / 10)
    return max(min(low, high - 30), high - _MOST_RANGE_DB), high


def _draw_cell(axes: Axes, series: Sequence[Series], cell: int, low: int, high: int) -> None:
    bars = []
    caps = []
    colors = []
    over = [np.empty((0, 2))]
    most = 1
    for floor, own in zip(range(len(series) - 1, -1, -1), series, strict=True):
        shot = own.tables["snapshot"]
        power_w, cap_w = (shot[key][shot["cell"] == cell] for key in ("power_w", "cap_w"))
        count, most = len(power_w), max(most, len(power_w))
        edges = np.repeat(np.arange(count + 1) - 0.5, 2)
        power, cap = (
            floor + _STRIP * np.clip((_dbm(np.repeat(watts, 2)) - low) / (high - low), 0, 1)
            for watts in (power_w, cap_w)
        )
        bars.append(np.column_stack([edges, [floor, *power, floor]]))
        caps.append(np.column_stack([edges[1:-1], cap]))
        colors.append(tint(look(own.scheme).color))
        broken = np.flatnonzero(power_w > cap_w * (1 + 1e-9))
        over.append(np.column_stack([broken, np.full(len(broken), floor + _STRIP + 0.06)]))
    axes.add_collection(PolyCollection(bars, facecolors=colors, linewidths=0))
    axes.add_collection(
        LineCollection(caps, **changed(_CAP, linewidth=0.8 if most < 200 else 0.25))
    )
    axes.hlines(range(len(series)), -0.5, most - 0.5, color="#999999", linewidth=0.5)
    axes.plot(*np.concatenate(over).T, **_OVER)
    axes.grid(False)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.set_xlim(-0.5, most - 0.5)
    axes.set_ylim(0, len(series) - 0.08)
