"""The sum rate over the last minute, in each scheme's color, with the changes marked."""

from collections.abc import Sequence

import numpy as np
from bokeh.core.property.vectorization import value
from bokeh.models import ColumnDataSource, Range1d

from testbed.live import axes
from testbed.live.state import STALE_S, WINDOW_S, Point, State
from testbed.palette import look
from testbed.table import rate_unit

_HEADROOM = 1.4  # the labels of changes go above the lines
_LABEL_ROWS = 3


class RateChart:
    def __init__(self) -> None:
        self._top, self._range = 1.0, Range1d(start=0, end=1)
        self.figure = axes.chart(
            "seconds", "sum rate", Range1d(start=-WINDOW_S, end=0), self._range
        )
        self._lines = ColumnDataSource({"s": [], "achieved": [], "guaranteed": [], "color": []})
        self._marks = ColumnDataSource({"s": [], "y": [], "text": [], "align": []})
        # A run of one point draws no line, as with a scheme that takes seconds for a slot.
        self._dots = ColumnDataSource({"s": [], "achieved": [], "color": []})
        self.figure.scatter("s", "achieved", source=self._dots, color="color", size=7)
        self.figure.vspan("s", source=self._marks, line_color="#777777", line_width=1.5)
        for name, width, dash in (("achieved", 4, []), ("guaranteed", 2.5, [7, 5])):
            lines = self.figure.multi_line(
                "s", name, source=self._lines, color="color", line_width=width
            )
            lines.glyph.update(line_dash=value(dash))
            # The legend's key, in no scheme's color and out of sight.
            self.figure.line(
                [1, 2],
                [-1, -1],
                color=axes.INK,
                line_width=width,
                line_dash=dash,
                legend_label=name,
            )
        for legend in self.figure.legend:
            legend.update(
                orientation="horizontal",
                location="bottom_left",
                label_text_font_size=axes.FONT_SIZE,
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
            text_align="align",
            text_baseline="top",
            text_font_size=axes.FONT_SIZE,
            text_color=axes.INK,
        )
        labels.glyph.update(background_fill_color="white", background_fill_alpha=0.85)

    def show(self, state: State) -> None:
        if not state.points:
            return
        highest = max(point.achieved_bps for point in state.points)
        scale, unit = rate_unit([highest])
        self.figure.yaxis.axis_label = f"sum rate, {unit}"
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
        seconds = [mark.at_s - state.at_s for mark in state.marks]
        rows = [mark.number % _LABEL_ROWS for mark in state.marks]
        self._marks.data = {
            "s": seconds,
            "y": [self._top * (0.97 - 0.09 * row) for row in rows],
            "text": [f" {mark.text} " for mark in state.marks],
            # A label names what follows its line, so it moves there as soon as there is room.
            "align": [
                "left" if -s > 0.8 * len(mark.text) else "right"
                for s, mark in zip(seconds, state.marks, strict=True)
            ],
        }


def _runs(points: Sequence[Point]) -> list[list[Point]]:
    """Break the line at each change, and wherever the slots stood still."""
    runs: list[list[Point]] = []
    for point in points:
        last = runs[-1][-1] if runs else None
        if not last or last.since != point.since or point.at_s - last.at_s > STALE_S:
            runs.append([])
        runs[-1].append(point)
    return runs
