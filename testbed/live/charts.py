"""The page's charts of rates, bytes and powers, sized to be read from the back of a room."""

import math
from collections.abc import Sequence

import numpy as np
from bokeh.core.property.vectorization import value
from bokeh.models import BasicTicker, ColumnDataSource, FixedTicker, Range1d
from bokeh.models.annotations.labels import Title
from bokeh.plotting import figure

from intercell.arrays import Floats
from testbed.live.state import STALE_S, WINDOW_S, Outline, RatePoint, State
from testbed.report.palette import look
from testbed.report.table import rate_unit

FONT_SIZE = "16px"
INK, _MARK_COLOR = "#222222", "#777777"

# Bokeh remembers a font's measures by its name, so a size in rem would go stale on resizing.
FOLLOW_PAGE_FONT = """
const follow = () => {
    const size = getComputedStyle(document.documentElement).fontSize
    for (const model of charts.flatMap(chart => [...chart.references()]))
        for (const name of Object.keys(model.properties))
            if (name.endsWith("text_font_size") && !name.startsWith("title"))
                model.setv({[name]: model[name]?.value ? {value: size} : size}, {sync: false})
}
follow()
window.addEventListener("resize", follow)
"""

_HEADROOM = 1.2  # the labels of the stretches go above the lines
_AHEAD_S = 16.0  # of blank axis, where the newest stretch's label waits for it to grow
_LETTER_S = 0.95  # about the width of a letter on that axis
_TIME_BORDER_PX = 80  # left of both charts over time, so that their axes line up

_DEPTH_DB = 50  # shown below an equal share of the budget


def chart(x_label: str, y_label: str, x_range: Range1d, y_range: Range1d) -> figure:
    made = figure(
        x_axis_label=x_label,
        y_axis_label=y_label,
        x_range=x_range,
        y_range=y_range,
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
        min_border_left=64,
        min_border_right=14,
        min_border_top=14,
    )
    made.axis.axis_label_text_font_size = made.axis.major_label_text_font_size = FONT_SIZE
    made.axis.axis_label_text_font_style, made.axis.axis_label_standoff = "normal", 2
    made.axis.minor_tick_line_color = None
    made.xgrid.visible = False
    return made


class RateChart:
    """The sum rate over the last minute."""

    def __init__(self) -> None:
        self._top, self._range = 1.0, Range1d(start=0, end=1)
        self.figure = _time_chart("", "sum rate", self._range)
        self.figure.xaxis.visible = False
        self._lines = ColumnDataSource({"s": [], "achieved": [], "guaranteed": [], "color": []})
        self._marks = ColumnDataSource({"s": [], "y": [], "text": []})
        # A run of one point draws no line, as with a scheme that takes seconds for a slot.
        self._dots = ColumnDataSource({"s": [], "achieved": [], "color": []})
        self.figure.scatter("s", "achieved", source=self._dots, color="color", size=7)
        self.figure.vspan("s", source=self._marks, line_color=_MARK_COLOR, line_width=1.5)
        for name, width, dash in (("achieved", 4, []), ("guaranteed", 2.5, [7, 5])):
            lines = self.figure.multi_line(
                "s", name, source=self._lines, color="color", line_width=width
            )
            lines.glyph.update(line_dash=value(dash))
            # The legend's key, in no scheme's color and out of sight.
            self.figure.line(
                [100, 101],
                [-1, -1],
                color=INK,
                line_width=width,
                line_dash=dash,
                legend_label=name,
            )
        for legend in self.figure.legend:
            legend.update(
                orientation="horizontal",
                location="bottom_left",
                label_text_font_size=FONT_SIZE,
                glyph_width=36,
                padding=2,
                margin=4,
                spacing=14,
                border_line_color=None,
            )
        labels = self.figure.text(
            "s",
            "y",
            "text",
            source=self._marks,
            x_offset=4,
            text_baseline="top",
            text_font_size=FONT_SIZE,
            text_color=INK,
        )
        labels.glyph.update(background_fill_color="white", background_fill_alpha=0.85)

    def show(self, state: State) -> None:
        if not state.points:
            return
        highest = max(point.achieved_bps for point in state.points)
        scale, unit = rate_unit([highest])
        self.figure.yaxis.axis_label = unit
        wanted = max(highest / scale, 1.0) * _HEADROOM
        # An axis that followed every point would never stand still.
        if not 0.6 * self._top < wanted <= self._top:
            self._range.end = self._top = 1.05 * wanted
        runs = _runs(state.points)
        self._lines.data = {
            "s": [np.array([p.at_s for p in run]) - state.at_s for run in runs],
            "achieved": [np.array([p.achieved_bps for p in run]) / scale for run in runs],
            "guaranteed": [
                np.array([p.guaranteed_bps for p in run], float) / scale for run in runs
            ],
            "color": [look(run[0].scheme).color for run in runs],
        }
        alone = [run[0] for run in runs if len(run) == 1]
        self._dots.data = {
            "s": [point.at_s - state.at_s for point in alone],
            "achieved": [point.achieved_bps / scale for point in alone],
            "color": [look(point.scheme).color for point in alone],
        }
        self._show_marks(state)

    def _show_marks(self, state: State) -> None:
        starts = _stretch_starts(state)
        spans = zip(state.marks, starts, [*starts[1:], _AHEAD_S], strict=False)
        self._marks.data = {
            "s": starts,
            "y": [0.98 * self._top] * len(starts),
            "text": [_cut_to(mark.text, end - start) for mark, start, end in spans],
        }


class BytesChart:
    """The wire bytes a slot over the same minute, on an axis of log10(1 + bytes)."""

    def __init__(self) -> None:
        self._range = Range1d(start=-0.15, end=4)
        self.figure = _time_chart("seconds", "B/slot", self._range)
        ticks = {0.0: "0"} | {math.log10(1 + 10**p): f"{10**p:,}" for p in (1, 2, 3)}
        ticks |= {float(p): f"{10 ** (p % 3)}{'kMG'[p // 3 - 1]}" for p in range(4, 12)}
        self.figure.yaxis.ticker = self.figure.ygrid.ticker = FixedTicker(ticks=list(ticks))
        self.figure.yaxis.major_label_overrides = ticks  # type: ignore[assignment]
        self._lines = ColumnDataSource({"s": [], "size": [], "color": []})
        self._marks = ColumnDataSource({"s": []})
        self.figure.vspan("s", source=self._marks, line_color=_MARK_COLOR, line_width=1.5)
        self.figure.multi_line(
            "s", "size", source=self._lines, color="color", line_width=4, line_cap="round"
        )

    def show(self, state: State) -> None:
        # A point that stands alone is doubled, so that the round ends make it a dot.
        runs = [run * 2 if len(run) == 1 else run for run in _runs(state.points)]
        sizes = [np.log10([1 + point.wire_bytes for point in run]) for run in runs]
        self._range.end = math.ceil(max([3.0, *map(np.max, sizes)])) + 0.2
        self._lines.data = {
            "s": [np.array([point.at_s for point in run]) - state.at_s for run in runs],
            "size": sizes,
            "color": [look(run[0].scheme).color for run in runs],
        }
        self._marks.data = {"s": _stretch_starts(state)}


def _time_chart(x_label: str, y_label: str, y_range: Range1d) -> figure:
    made = chart(x_label, y_label, Range1d(start=-WINDOW_S, end=_AHEAD_S), y_range)
    made.xaxis.ticker = FixedTicker(ticks=list(range(-int(WINDOW_S), 1, 10)))
    made.min_border_left = _TIME_BORDER_PX
    return made


def _stretch_starts(state: State) -> list[float]:
    return [max(mark.at_s - state.at_s, -WINDOW_S) for mark in state.marks]


def _cut_to(text: str, seconds: float) -> str:
    """Return as much of a label as stands over its own stretch."""
    room = int(seconds / _LETTER_S)
    return text if len(text) <= room else f"{text[: room - 1]}…" if room > 2 else ""


def _runs(points: Sequence[RatePoint]) -> list[list[RatePoint]]:
    """Break the line at each change, and wherever the slots stood still."""
    runs: list[list[RatePoint]] = []
    for point in points:
        last = runs[-1][-1] if runs else None
        if not last or last.since != point.since or point.at_s - last.at_s > STALE_S:
            runs.append([])
        runs[-1].append(point)
    return runs


class PowerChart:
    """One cell's powers and caps in the newest slot."""

    def __init__(self, outline: Outline, cell: int) -> None:
        self.cell, self._outline = cell, outline
        budget_dbm = 10 * np.log10(max(outline.budgets_w)) + 30
        self._floor = float(budget_dbm - 10 * np.log10(outline.subcarriers) - _DEPTH_DB)
        self._ceiling = float(budget_dbm + 2)
        self.figure = chart(
            "subcarrier (bar: power, line: cap)",
            "dBm",
            Range1d(start=-0.5, end=outline.subcarriers - 0.5),
            Range1d(start=self._floor, end=self._ceiling),
        )
        self.figure.title = self._title = Title(text_font_size=FONT_SIZE)
        self.figure.yaxis.ticker = self.figure.ygrid.ticker = BasicTicker(desired_num_ticks=4)
        self._source = source = ColumnDataSource({"n": [], "power": [], "cap": []})
        self.figure.vbar("n", 1, "cap", self._ceiling + 9, source=source, color="#e4e4e4")
        self._bars = self.figure.vbar(
            "n", 0.7, "power", self._floor - 9, source=source, line_color=None
        ).glyph
        self.figure.vbar("n", 1, "cap", "cap", source=source, color=INK, line_width=3)

    def pick(self, cell: int) -> None:
        self.cell = cell

    def show(self, state: State) -> None:
        if not (reading := state.reading):
            return
        power_w = reading.power_w[self.cell]
        cap_w = np.full_like(power_w, np.inf) if reading.cap_w is None else reading.cap_w[self.cell]
        label, budget_w = self._outline.cells[self.cell], self._outline.budgets_w[self.cell]
        self._title.text = f"Cell {label} spends {power_w.sum():.3g} of {budget_w:.3g} W"
        self._bars.fill_color = look(state.setting.scheme).color
        self._source.data = {
            "n": np.arange(len(power_w), dtype=np.int32),
            "power": self._dbm(power_w),
            "cap": self._dbm(cap_w),
        }

    def _dbm(self, watts: Floats) -> Floats:
        """No power and no cap both end up just outside the frame."""
        with np.errstate(divide="ignore"):
            dbm: Floats = 10 * np.log10(watts) + 30
        return dbm.clip(self._floor - 5, self._ceiling + 5)
