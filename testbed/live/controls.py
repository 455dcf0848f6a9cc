"""The controls. They only ask; what they show is always what the run has settled on."""

from collections.abc import Callable
from typing import Any

from bokeh.layouts import column
from bokeh.models import InlineStyleSheet
from bokeh.models.widgets.buttons import Button
from bokeh.models.widgets.groups import RadioButtonGroup
from bokeh.models.widgets.inputs import Checkbox, Select
from bokeh.models.widgets.sliders import Slider

from testbed.live.state import BITS, DELAY, DROP, LIMIT, PACE, SCHEME, Request, State
from testbed.report.palette import look

_OWN_BITS = "the scheme's own"
_BITS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 32, 64)
_PACES = (1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0)
_MOST_BUTTONS = 8  # more schemes than this go into a list
_STYLE = """
:host { font-size: 1rem; --font-size: 1rem; font-family: inherit; }
.bk-btn, .bk-input { font-size: 1rem; }
select.bk-input { padding-right: 1.8rem !important; }
.bk-btn-group { width: 100%; }
input[type=checkbox] { margin-right: .4rem; }
"""


class Controls:
    """The widgets that steer the run."""

    def __init__(self, state: State, ask: Callable[[Request], None]) -> None:
        self._ask, self._settled, self._showing = ask, -1, False
        setting, outline = state.setting, state.outline
        self._schemes = outline.schemes
        limit_db = setting.limit_db or 0.0
        self._scheme = self._scheme_control()
        self._limit = Slider(
            title="Limit I over noise, dB",
            start=min(-20, limit_db),
            end=max(70, limit_db),
            value=limit_db,
            step=1,
        )
        self._automatic = Checkbox(label="choose I on pilot drops", disabled=not outline.has_pilots)
        self._delay = Slider(
            title="Backhaul delay, ms", start=0, end=max(60, setting.delay_ms), value=0, step=0.5
        )
        bits = sorted({*_BITS, setting.bits or 32})
        self._bits = menu("Bits per value", [_OWN_BITS, *map(str, bits)])
        paces = sorted({*_PACES, state.pace})
        self._pace = menu("Pace, slots a second", [f"{p:g}" for p in paces])
        self._limit.tooltips = self._delay.tooltips = False
        drop = Button(label="New drop", disabled=outline.one_drop)
        self._on(self._limit, "value_throttled", LIMIT, float)
        self._on(self._automatic, "active", LIMIT, lambda on: "auto" if on else self._limit.value)
        self._on(self._delay, "value_throttled", DELAY, float)
        self._on(self._bits, "value", BITS, lambda text: None if text == _OWN_BITS else int(text))
        self._on(self._pace, "value", PACE, float)
        drop.on_click(lambda: ask({DROP: True}))
        widgets = {
            "scheme": self._scheme,
            "limit": self._limit,
            "automatic": self._automatic,
            "delay": self._delay,
            "bits": self._bits,
            "pace": self._pace,
            "drop": drop,
        }
        style = InlineStyleSheet(css=_STYLE)
        for name, widget in widgets.items():
            widget.update(
                css_classes=[name],
                sizing_mode="stretch_width",
                margin=(0, 0, 8, 0),
                stylesheets=[style, *widget.stylesheets],
            )
        self.layout = column(list(widgets.values()), sizing_mode="stretch_width")

    def _scheme_control(self) -> RadioButtonGroup | Select:
        names = list(self._schemes)
        if len(names) > _MOST_BUTTONS:
            listed = menu("Scheme", names)
            self._on(listed, "value", SCHEME, str)
            return listed
        colors = "".join(
            f".bk-btn:nth-child({place}) {{ --scheme: {look(name).color}; }}"
            for place, name in enumerate(names, 1)
        )
        shape = """
        .bk-btn-group > .bk-btn { text-align: left; padding: .2rem .6rem; border-radius: 0;
            border-left: .6rem solid var(--scheme); overflow: hidden; }
        .bk-btn-group > .bk-btn.bk-active { background: var(--scheme); color: white;
            font-weight: bold; box-shadow: none; }
        """
        buttons = RadioButtonGroup(
            labels=[*names],
            orientation="vertical",
            stylesheets=[InlineStyleSheet(css=colors + shape)],
        )
        self._on(buttons, "active", SCHEME, names.__getitem__)
        return buttons

    def _on(self, widget: Any, attribute: str, key: str, read: Callable[[Any], object]) -> None:
        def changed(attr: str, old: object, new: object) -> None:
            if not self._showing:
                self._ask({key: read(new)})

        widget.on_change(attribute, changed)

    def show(self, state: State) -> None:
        """Follow each settled request, be it refused or another browser's."""
        if state.notice.number == self._settled or (
            state.notice.kind == "pending" and self._settled >= 0
        ):
            return
        setting, self._settled, self._showing = state.setting, state.notice.number, True
        try:
            if isinstance(self._scheme, Select):
                self._scheme.value = setting.scheme
            else:
                self._scheme.active = self._schemes.index(setting.scheme)
            if setting.limit_db is not None:
                _move(self._limit, setting.limit_db)
            _move(self._delay, setting.delay_ms)
            self._automatic.active = setting.automatic
            self._bits.value = str(setting.bits or _OWN_BITS)
            self._pace.value = f"{state.pace:g}"
        finally:
            self._showing = False


def menu(title: str, labels: list[str]) -> Select:
    options: list[str | None] = [*labels]
    return Select(title=title, options=options, stylesheets=[InlineStyleSheet(css=_STYLE)])


def _move(slider: Slider, value: float) -> None:
    slider.update(start=min(slider.start, value), end=max(slider.end, value), value=value)
    # Read-only from Python. Left alone, it would swallow a second move to its old value.
    slider.set_from_json("value_throttled", value)
