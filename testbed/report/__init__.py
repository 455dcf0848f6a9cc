"""The report of a run, or of several runs side by side (docs/reports.md)."""

from collections.abc import Sequence
from pathlib import Path

from intercell.results.reader import Results

__all__ = ["write_report"]


def write_report(runs: Sequence[Results], folder: Path) -> None:
    """Write `report.html`, and each figure as PDF, PNG and CSV in `figures/`."""
    from testbed.report.runs import write  # Matplotlib is slow to import

    write(runs, folder)
