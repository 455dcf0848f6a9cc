"""What a notebook shows of work from Python: its progress, and its results as HTML."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING

from testbed.report.table import first_rows
from testbed.running.progress import Progress, TimeLeft

if TYPE_CHECKING:
    from testbed.report.canvas import Chart

_EVERY_S = 0.5  # quicker work shows no bar at all


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a bar that goes when the work ends. It needs no widgets, and is silent elsewhere."""
    ipython = sys.modules.get("IPython")
    if not ipython or not hasattr(ipython.get_ipython(), "kernel"):
        yield lambda *_: None
        return
    shown_at, bar, left = time.monotonic(), None, TimeLeft()

    def show(task: str, done: float, total: float) -> None:
        nonlocal shown_at, bar
        left.update(task, done, total)
        if time.monotonic() - shown_at < _EVERY_S:
            return
        shown_at = time.monotonic()
        text = ", ".join(filter(None, [f"{done / total:.0%}", task, left.text]))
        html = f'<progress value="{done}" max="{total}"></progress> {escape(text)}'
        forms = {"text/html": html, "text/plain": text}
        if bar:
            bar.update(forms, raw=True)
        else:
            bar = sys.modules["IPython.display"].display(forms, raw=True, display_id=True)

    try:
        yield show
    finally:
        if bar:
            bar.update({"text/html": "", "text/plain": ""}, raw=True)


def result_html(
    header: Sequence[tuple[str, str]],
    body: Sequence[Sequence[str]],
    text_columns: int,
    notes: Sequence[str],
    chart: "Chart",
) -> str:
    """Return a table with its notes, and a figure. The notebook's own style applies to them."""
    from testbed.report.page import image_html, table_html  # Matplotlib is slow to import

    body, cut = first_rows(body)
    table = table_html(header, body, text_columns)
    notes = [*cut, *notes]
    return (
        "<style>.intercell .text { text-align: left !important }</style>"
        f'<div class="intercell"><div style="overflow-x: auto; white-space: nowrap">{table}</div>'
        f"<p><small>{escape(' '.join(notes))}</small></p>{image_html(chart, chart.figure.png())}"
        f"<p><small>{escape(chart.caption)}</small></p></div>"
    )
