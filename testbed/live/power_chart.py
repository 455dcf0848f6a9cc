"""One cell's powers in the newest slot, against the caps that its neighbors' users imply."""

import numpy as np
from bokeh.models import BasicTicker, ColumnDataSource, Range1d
from bokeh.models.annotations.labels import Title

from intercell.arrays import Floats
from testbed.live import axes
from testbed.live.state import Outline, State
from testbed.palette import look

_DEPTH_DB = 50  # shown below an equal share of the budget


class PowerChart:
    def __init__(self, outline: Outline, cell: int) -> None:
        self.cell, self._outline = cell, outline
        budget_dbm = 10 * np.log10(outline.power_w) + 30
        self._floor = float(budget_dbm - 10 * np.log10(outline.subcarriers) - _DEPTH_DB)
        self._ceiling = float(budget_dbm + 2)
        self.figure = axes.chart(
            "subcarrier (bar: power, line: cap)",
            "dBm",
            Range1d(start=-0.5, end=outline.subcarriers - 0.5),
            Range1d(start=self._floor, end=self._ceiling),
        )
        self.figure.title = self._title = Title(text_font_size=axes.FONT_SIZE)
        self.figure.yaxis.ticker = self.figure.ygrid.ticker = BasicTicker(desired_num_ticks=4)
        self._source = source = ColumnDataSource({"n": [], "power": [], "cap": []})
        self.figure.vbar("n", 1, "cap", self._ceiling + 9, source=source, color="#e4e4e4")
        self._bars = self.figure.vbar(
            "n", 0.7, "power", self._floor - 9, source=source, line_color=None
        ).glyph
        self.figure.vbar("n", 1, "cap", "cap", source=source, color=axes.INK, line_width=3)

    def pick(self, cell: int) -> None:
        self.cell = cell

    def show(self, state: State) -> None:
        if not (reading := state.reading):
            return
        power_w = reading.power_w[self.cell]
        cap_w = np.full_like(power_w, np.inf) if reading.cap_w is None else reading.cap_w[self.cell]
        label, budget_w = self._outline.cells[self.cell], self._outline.power_w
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
