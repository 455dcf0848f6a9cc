"""One browser's page: its parts, and their refreshing."""

import json
import os
import pickle
import threading
import time
from importlib.resources import files
from typing import IO

from bokeh.document import Document
from bokeh.events import ConnectionLost, DocumentReady
from bokeh.layouts import column
from bokeh.models import CustomJS, InlineStyleSheet
from bokeh.models.ui.ui_element import UIElement
from bokeh.models.widgets.markups import Div

from testbed.live import panels
from testbed.live.charts import FOLLOW_PAGE_FONT, BytesChart, PowerChart, RateChart
from testbed.live.controls import Controls, menu
from testbed.live.state import Request, State

_REFRESH_MS = 200
_PATIENCE_S = 5.0  # with a browser that has not drawn the last refresh
_PANELS = {
    "notice": panels.notice,
    "figures": panels.figures,
    "tried": panels.tried,
    "traffic": panels.traffic,
    "processes": panels.processes,
}


class Feed:
    """Holds the newest state, and ends this process when the run's pipe closes."""

    def __init__(self, states: IO[bytes], requests: IO[bytes]) -> None:
        self._states, self._requests = states, requests
        self._take()
        threading.Thread(target=self._follow, daemon=True).start()

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._taken_at

    def ask(self, request: Request) -> None:
        self._requests.write(json.dumps(request).encode() + b"\n")
        self._requests.flush()

    def _take(self) -> None:
        try:
            self.state: State = pickle.load(self._states)
        except (EOFError, pickle.UnpicklingError):
            os._exit(0)
        self._taken_at = time.monotonic()

    def _follow(self) -> None:
        while True:
            self._take()


class LivePage:
    """One browser's view of the run."""

    def __init__(self, document: Document, feed: Feed) -> None:
        self._feed, state = feed, feed.state
        style = InlineStyleSheet(css=_asset("panels.css"))
        self._panels = {
            name: Div(sizing_mode="stretch_width", margin=0, stylesheets=[style])
            for name in ("status", *_PANELS)
        }
        self._controls = Controls(state, feed.ask)
        self._rates = RateChart()
        self._bytes = BytesChart()
        cells = range(len(state.outline.cells))
        self._powers = [PowerChart(state.outline, cell) for cell in cells[:2]]
        roots: dict[str, UIElement] = {
            **self._panels,
            "controls": self._controls.layout,
            "rates": self._rates.figure,
            "bytes": self._bytes.figure,
            **{f"cell{place}": chart.figure for place, chart in enumerate(self._powers)},
        }
        if len(cells) > 2:
            for place, chart in enumerate(self._powers):
                roots[f"cell{place}"] = _with_picker(chart, state.outline.cells)
        for name, root in roots.items():
            root.name = name
            document.add_root(root)
        document.title = "intercell live"
        document.template = _asset("page.html")  # type: ignore[assignment]  # text extends Bokeh's
        document.template_variables["two_charts"] = len(self._powers) == 2
        document.js_on_event(ConnectionLost, CustomJS(code="document.body.className = 'ended'"))
        charts = [self._rates.figure, self._bytes.figure, *(chart.figure for chart in self._powers)]
        document.js_on_event(
            DocumentReady, CustomJS(args={"charts": charts}, code=FOLLOW_PAGE_FONT)
        )
        self._shown: State | None = None
        self._awaited_since = 0.0
        self._follow_drawing(document)
        self._refresh()
        document.add_periodic_callback(self._refresh, _REFRESH_MS)

    def _follow_drawing(self, document: Document) -> None:
        """The browser confirms each refresh, so a slow one skips states and never falls behind."""
        sent, drawn = self._panels["status"], self._panels["notice"]
        confirm = "requestAnimationFrame(() => { drawn.tags = cb_obj.tags })"
        sent.js_on_change("tags", CustomJS(args={"drawn": drawn}, code=confirm))
        drawn.on_change("tags", lambda attr, old, new: self._confirmed())
        document.on_event(DocumentReady, lambda event: self._confirmed())

    def _confirmed(self) -> None:
        self._awaited_since = 0.0

    def _refresh(self) -> None:
        state, now = self._feed.state, time.monotonic()
        if self._awaited_since and now - self._awaited_since < _PATIENCE_S:
            return
        self._panels["status"].text = panels.status(state, self._feed.age_s)
        if state is self._shown:
            return
        self._controls.show(state)
        self._rates.show(state)
        self._bytes.show(state)
        for chart in self._powers:
            chart.show(state)
        for name, render in _PANELS.items():
            self._panels[name].text = render(state)
        self._panels["status"].tags = [now]
        self._shown, self._awaited_since = state, now


def _with_picker(chart: PowerChart, cells: tuple[str, ...]) -> UIElement:
    labels = [f"Cell {label}" for label in cells]
    picker = menu("", labels)
    picker.update(value=labels[chart.cell], margin=(0, 0, 0, 64))
    picker.on_change("value", lambda attr, old, new: chart.pick(labels.index(new)))
    return column(picker, chart.figure, sizing_mode="stretch_both")


def _asset(name: str) -> str:
    return files("testbed.live").joinpath(name).read_text("utf-8")
