"""An HTML page that needs no other file and no script. All text is escaped here.

It has five kinds of element, so a template engine would add a dependency and save no line.
"""

import base64
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

from intercell.results.output_folder import atomic
from intercell.version import __version__
from testbed.report.canvas import FORMATS, PIXELS_PER_INCH, Chart, StyledFigure, save_png_and_csv
from testbed.report.fitting import Body, Header, parts, widths_of

# Takes a finished figure, and returns how to get its PDF later.
OrderPdf = Callable[[StyledFigure], Callable[[], bytes]]

SIGNATURE = '<meta name="generator" content="intercell">'
_PAGE_PX, _LETTER_PX, _PADDING_PX = 960, 9.0, 20  # by the style below, in a wide font

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: .3rem }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .6rem; padding-top: .7rem; border-top: 1px solid #ddd }
p { margin: .4rem 0 }
figure { margin: .5rem 0; break-inside: avoid }
img { max-width: 100%; height: auto }
figcaption, footer, small { color: #555; font-size: .88rem; font-weight: normal }
footer { margin-top: 2rem }
.warning { border-left: 4px solid #d55e00; background: #fdf1e7; padding: .4rem .8rem }
.wide { overflow-x: auto; margin: .6rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92rem }
th, td { padding: .2rem .6rem; text-align: right; white-space: nowrap; vertical-align: top }
th { border-bottom: 1px solid #333 }
th.text, td.text { text-align: left; white-space: normal }
tbody tr:nth-child(even) { background: #f4f4f4 }
summary { cursor: pointer; margin: .4rem 0 }
"""


class Page:
    """A report. `figures` names all that it can have, so that none is left from an earlier one."""

    def __init__(
        self, folder: Path, title: str, figures: Iterable[str], order_pdf: OrderPdf | None = None
    ) -> None:
        self._folder = folder
        self._title = title
        self._unused = set(figures)
        self._parts = [f"<h1>{escape(title)}</h1>"]
        self._order_pdf = order_pdf or _draw_here
        self._pdfs = dict[str, Callable[[], bytes]]()

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def chart(self, chart: Chart) -> None:
        """Show a figure, and write its files; the PDF comes with the page."""
        self._pdfs[chart.name] = self._order_pdf(chart.figure)
        image = image_html(chart, save_png_and_csv(chart, self._folder / "figures"))
        self._unused.discard(chart.name)
        self._parts.append(
            f"<figure>{image}\n<figcaption>"
            f"{escape(chart.caption)} Files: figures/{chart.name}.pdf, .png and .csv."
            "</figcaption></figure>"
        )

    def table(
        self,
        header: Sequence[tuple[str, str]],
        rows: Iterable[Sequence[str]],
        text_columns: int = 1,
        folded_under: str = "",
    ) -> None:
        html = "".join(
            f'<div class="wide">{table_html(*part, text_columns)}</div>'
            for part in _fitted(header, [*rows], text_columns)
        )
        if folded_under:
            html = f"<details><summary>{escape(folded_under)}</summary>{html}</details>"
        self._parts.append(html)

    def write(self) -> None:
        for name, fetch in reversed(self._pdfs.items()):
            with atomic(self._folder / "figures" / f"{name}.pdf", "wb") as file:
                file.write(fetch())
        lines = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            SIGNATURE,
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self._title)}</title><style>{_STYLE}</style></head><body>",
            *self._parts,
            f"<footer>Drawn by intercell {__version__}.</footer></body></html>\n",
        )
        self._folder.mkdir(parents=True, exist_ok=True)
        with atomic(self._folder / "report.html", "wb") as file:
            file.write("\n".join(lines).encode(errors="replace"))
        for name in self._unused:
            for ending in FORMATS:
                (self._folder / "figures" / f"{name}.{ending}").unlink(missing_ok=True)


def _fitted(header: Header, rows: Body, text_columns: int) -> Iterator[tuple[Header, Body]]:
    """Yield parts of a table that fit the page. Each repeats the text columns, which can wrap."""
    letters = widths_of([*zip(*header, strict=True), *rows])
    widths = [_LETTER_PX * count + _PADDING_PX for count in letters]
    text_px = min(sum(widths[:text_columns]), _PAGE_PX / 2)
    for part in parts(header, widths, text_columns, _PAGE_PX - text_px):
        columns = [*range(text_columns), *part]
        yield [header[c] for c in columns], [[row[c] for c in columns] for row in rows]


def _draw_here(figure: StyledFigure) -> Callable[[], bytes]:
    pdf = figure.pdf()
    return lambda: pdf


def image_html(chart: Chart, png: bytes) -> str:
    width, height = (round(PIXELS_PER_INCH * side) for side in chart.figure.get_size_inches())
    return (
        f'<img alt="{escape(chart.caption.partition(". ")[0])}" width="{width}" '
        f'height="{height}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    )


def table_html(
    header: Sequence[tuple[str, str]], rows: Iterable[Sequence[str]], text_columns: int
) -> str:
    """`header` holds each column's title and unit."""

    def line(tag: str, cells: Iterable[str]) -> str:
        kinds = (f'<{tag} class="text">', f"<{tag}>")
        inner = (f"{kinds[n >= text_columns]}{cell}</{tag}>" for n, cell in enumerate(cells))
        return f"<tr>{''.join(inner)}</tr>\n"

    head = line("th", (f"{escape(name)}<br><small>{escape(u)}</small>" for name, u in header))
    body = "".join(line("td", map(escape, row)) for row in rows)
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
