"""Figures in the house style, and their three files.

Margins follow from the lengths of the labels: Matplotlib's own layouts draw each figure twice.
"""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from intercell.results.output_folder import atomic, write_csv
from testbed.report.palette import look

DPI = 160
PIXELS_PER_INCH = 120  # on a page
INK, FAINT = "#333333", "#e3e3e3"
FORMATS = ("pdf", "png", "csv")

Style = dict[str, Any]  # keywords of a Matplotlib line
Legend = Sequence[tuple[str, Style]]

_LONGEST_LABEL = 48
_LEGEND_ROW_IN = 0.185
_FILLS = ("full", "none", "left", "bottom", "right", "top")
_SETTINGS: dict[Any, Any] = {
    # Both ship with Matplotlib. STIX suits a page set in Times, and embeds three times as fast.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.labelspacing": 0.3,
    "axes.titley": 1.0,  # left to itself, a title measures every tick
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 5.5,
    "legend.frameon": False,
}


class StyledFigure(Figure):
    """A figure that keeps the house style whoever draws it, and shows without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with house_style():  # ticks are made only now
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with house_style():
            super().savefig(*arguments, **options)

    def png(self) -> bytes:
        image = io.BytesIO()
        FigureCanvasAgg(self).print_png(image, pil_kwargs={"compress_level": 3})  # type: ignore[no-untyped-call]
        return image.getvalue()

    def pdf(self) -> bytes:
        document = io.BytesIO()
        self.savefig(document, format="pdf", metadata={"CreationDate": None})
        return document.getvalue()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.png(), {"width": round(PIXELS_PER_INCH * self.get_figwidth())}


class Chart(NamedTuple):
    """A figure, and the data that it shows."""

    name: str
    figure: StyledFigure
    header: Sequence[str]
    rows: Iterable[Iterable[Any]]
    caption: str = ""


@contextmanager
def house_style() -> Iterator[None]:
    """Make and save figures within this. The user's own Matplotlib settings play no part."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(
    x_label: str,
    y_label: str,
    legend: Legend = (),
    *,
    titles: Sequence[str] = ("",),
    columns: int = 3,
    panel_in: tuple[float, float] | None = None,
    left_in: float = 0.65,
    share_y: bool = True,
    gap_in: float = 0.25,
    bottom_in: float = 0.5,
) -> tuple[StyledFigure, list[Axes]]:
    """Return a figure with a panel for each title, and the legend on its right."""
    columns = min(columns, len(titles))
    rows = -(-len(titles) // columns)
    width, height = panel_in or ((4.3, 2.7) if len(titles) == 1 else (2.3, 1.9))
    height = max(height, _LEGEND_ROW_IN * len(legend) / rows)
    title_lines = max(len(title.splitlines()) for title in titles)
    top, bottom = max(0.12 + 0.17 * title_lines, 0.2), bottom_in
    step_x, step_y = width + gap_in, height + top + 0.25
    right = left_in + (columns - 1) * step_x + width
    total_x = right + (0.8 + text_width_in(name for name, _ in legend) if legend else 0.25)
    total_y = top + (rows - 1) * step_y + height + bottom
    figure = StyledFigure((total_x, total_y), DPI)
    panels = list[Axes]()
    for place, title in enumerate(titles):
        row, column = divmod(place, columns)
        x = left_in + column * step_x
        y = total_y - top - height - row * step_y
        box = (x / total_x, y / total_y, width / total_x, height / total_y)
        axes = figure.add_axes(box, sharey=panels[0] if panels and share_y else None)
        axes.xaxis.set_major_locator(MaxNLocator(round(width + 2), steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.grid(axis="y")
        axes.set_title(title)
        axes.xaxis.set_label_coords(0.5, -0.28 / height)
        axes.yaxis.set_label_coords(-0.45 / width, 0.5)
        if place + columns >= len(titles):
            axes.set_xlabel(x_label)
        if column == 0:
            axes.set_ylabel(y_label)
        elif share_y:
            axes.tick_params(labelleft=False)
        panels.append(axes)
    if legend:
        _add_legend(figure, legend, ((right + 0.05) / total_x, 1 - (top - 0.1) / total_y))
    return figure, panels


def _add_legend(figure: Figure, legend: Legend, corner: tuple[float, float]) -> None:
    handles = [Line2D([], [], **style) for _, style in legend]
    box = figure.legend(
        handles, ["?"] * len(legend), loc="upper left", bbox_to_anchor=corner, handlelength=2.8
    )
    # Named afterward, since Matplotlib leaves out a name that starts with an underscore.
    for text, (name, _) in zip(box.get_texts(), legend, strict=True):
        text.set_text(shown(name))


def scheme_style(name: str, run: int = 0) -> Style:
    """Return a scheme's line. Where runs are compared, the marker's fill tells the run."""
    color, marker, dashes = look(name)
    return {
        "color": color,
        "marker": (4, 1, 0) if marker == "✦" else marker,
        "linestyle": (0, dashes) if dashes else "-",
        "fillstyle": _FILLS[run % len(_FILLS)],
        "markersize": 8 if marker in "*✦+1234" else 5.5,
        "markeredgewidth": 0.9 if marker not in "x+1234" else 1.5,
    }


def changed(style: Style, **changes: Any) -> Style:
    return style | changes


def marker_only(style: Style) -> Style:
    return changed(style, linestyle="none")


def tint(color: str) -> tuple[float, float, float]:
    """Return a shade light enough that black shows on it, also in gray."""
    red, green, blue = (0.62 + 0.38 * part for part in to_rgb(color))
    return red, green, blue


def shown(label: str) -> str:
    """Return a label as one line that leaves room for the plot. The CSV file has all of it."""
    text = "".join(c if c.isprintable() else " " for c in label)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def text_width_in(labels: Iterable[str]) -> float:
    def width(letter: str) -> float:
        wide = letter.isupper() or letter in "mw@%→…" or not letter.isascii()
        return 0.11 if wide else 0.043 if letter in "fijlrt-.,:() " else 0.069

    return max((sum(map(width, shown(label))) for label in labels), default=0.0)


def save(chart: Chart, folder: Path) -> bytes:
    """Write NAME.pdf, NAME.png and NAME.csv, and return the PNG."""
    png = save_png_and_csv(chart, folder)
    with atomic(folder / f"{chart.name}.pdf", "wb") as file:
        file.write(chart.figure.pdf())
    return png


def save_png_and_csv(chart: Chart, folder: Path) -> bytes:
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / f"{chart.name}.csv", chart.header, chart.rows)
    png = chart.figure.png()
    with atomic(folder / f"{chart.name}.png", "wb") as file:
        file.write(png)
    return png
