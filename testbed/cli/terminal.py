"""What the commands show: progress on standard error, and the table on standard output."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from intercell.results.summary import Summary
from testbed.cli.containers import in_users_words
from testbed.report.answers import answers
from testbed.report.fitting import aligned
from testbed.report.notes import run_notes
from testbed.report.table import text_lines
from testbed.running.progress import Progress, TimeLeft

_LOG_EVERY_S = 5.0  # at most; a line is written only once the percentage has moved


def say(news: str) -> None:
    print(in_users_words(news), file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a bar on a terminal, and an occasional line in a log."""
    shown_at, left, logged = time.monotonic(), TimeLeft(), ("", "")

    def due(every_s: float) -> bool:
        nonlocal shown_at
        if time.monotonic() - shown_at < every_s:
            return False
        shown_at = time.monotonic()
        return True

    def log(task: str, done: float, total: float) -> None:
        nonlocal logged
        left.update(task, done, total)
        share = f"{done / total:.0%} done"
        if (share, task) != logged and due(_LOG_EVERY_S):
            logged = share, task
            say(f"{share} ({task})" + (f", {left.text}" if left.text else ""))

    if not sys.stderr.isatty():
        yield log
        return
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    columns = (
        progress.TextColumn("{task.description}", markup=False, table_column=Column(ratio=1)),
        progress.BarColumn(10),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[left]}"),
    )
    # Drawn from here and not by a thread, which would disturb the slot times.
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, expand=True, auto_refresh=False
    ) as bar:
        task = bar.add_task("starting", total=None, left="")

        def show(name: str, done: float, total: float) -> None:
            left.update(name, done, total)
            if due(0.15) or done == total:
                bar.update(task, description=name, completed=done, total=total, left=left.text)
                bar.refresh()

        yield show


def print_columns(lines: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Print aligned columns. Nothing is wrapped or cut, whatever the terminal's width."""
    for text in aligned(lines, text_columns):
        encoding = sys.stdout.encoding or "utf-8"
        print(in_users_words(text).encode(encoding, "replace").decode(encoding))


def print_lines(lines: Sequence[str]) -> None:
    """Print now, ahead of any progress on standard error."""
    print_columns([[line] for line in lines])
    sys.stdout.flush()


def print_table(summary: Summary) -> None:
    # The columns of each table were listed before the run. Only the doubts are repeated.
    told = {lines[0] for lines in (summary.tables or {}).values()}
    notes = [line for line in run_notes(summary) if line not in told]
    lines = ["", *text_lines(summary), "", *notes, "", *answers(summary)]
    print_columns([[line] for line in lines])
