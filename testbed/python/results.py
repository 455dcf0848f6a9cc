"""Runs and sweeps as Python gets them: with frames, figures, and their display in a notebook.

pandas is an extra and Matplotlib is slow to import, so both load at their first use.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from intercell.errors import InputError, suggest
from intercell.results import reader
from intercell.results.summary import SchemeSummary
from intercell.scenario import Scenario
from testbed.python.notebook import result_html
from testbed.report import table
from testbed.report.answers import answers
from testbed.report.fitting import text_table
from testbed.report.notes import run_notes
from testbed.sweep import store
from testbed.sweep.grid import value_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from testbed.report.canvas import Chart

Charts = Mapping[str, Callable[[], "Chart"]]  # by name; the main one comes first


class _Schemes(dict[str, SchemeSummary]):
    """Summaries by name. A scheme's class stands for its name."""

    def __getitem__(self, scheme: str | type) -> SchemeSummary:
        return super().__getitem__(_name(scheme))

    def __contains__(self, scheme: object) -> bool:
        return super().__contains__(_name(scheme))

    def get(self, scheme: str | type, default: Any = None) -> Any:
        return super().get(_name(scheme), default)


def _name(scheme: Any) -> Any:
    return scheme.__name__ if isinstance(scheme, type) else scheme


class Results(reader.Results):
    """A run's results, read from its folder (docs/python.md)."""

    _classes: Mapping[str, type] = {}  # of its schemes, in the process that ran it

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if Path(folder, store.GRID).exists() and not Path(folder, "summary.json").exists():
            raise InputError(f"{folder} holds a sweep; open it with intercell.SweepResults")
        super().__init__(folder)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_classes"}

    @property
    def schemes(self) -> _Schemes:
        return _Schemes(self.summary.schemes)

    @property
    def scenario(self) -> Scenario:
        scenario = super().scenario
        scenario._classes = dict(self._classes)
        return scenario

    def frame(self, name: str = "schemes") -> "DataFrame":
        """Return a row for each scheme with the columns of sweep.csv, or a `table` by its name."""
        if name not in (known := ("schemes", *reader.TABLES)):
            raise InputError(f"unknown table '{name}'; {suggest(name, known)}")
        self._check_finished()
        if name != "schemes":
            return _frame(self.table(name))
        drops = self.table("drops")
        rates = {s: drops["sum_rate_bps"][drops["scheme"] == s].tolist() for s in self.schemes}
        outcome = store.Outcome(
            schemes=self._with_gains.schemes,
            bound_bps=self.summary.bound_bps,
            drop_rates_bps=rates,
            found=self.summary.found,
        )
        return _frame(_columns([*store.scheme_rows(outcome)]))

    def figure(self, name: str | None = None) -> "Figure":
        """Return a figure of the report by its name, or the main one."""
        return _chart(self._charts(), name, "run").figure

    def _charts(self) -> Charts:
        from testbed.report.runs import run_charts
        from testbed.report.series import series_of

        self._check_finished()
        return run_charts(series_of([self], [""]), [""])

    def _check_finished(self) -> None:
        if not self.schemes:
            raise InputError(f"{self.folder} has no finished drop yet; resume the run")

    def __repr__(self) -> str:
        if not self.schemes:
            return f"<Results with no finished drop in {self.folder}>"
        summary = self._with_gains
        return "\n".join(
            [*table.text_lines(summary), "", *run_notes(summary), "", *answers(summary)]
        ).rstrip()

    def _repr_html_(self) -> str | None:
        if not self.schemes:
            return None
        header, body = table.cells(table.rows_of(self._with_gains))
        chart = _chart(self._charts(), None, "run")
        notes = [*run_notes(self._with_gains), *answers(self._with_gains)]
        return result_html(header, body, 1, notes, chart)


class SweepResults:
    """The finished points of a sweep, read from its folder and then held in memory."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if Path(folder, "summary.json").exists() and not Path(folder, store.GRID).exists():
            raise InputError(f"{folder} holds a run; open it with intercell.Results")
        self._grid = store.read_grid(Path(folder))
        self._outcomes = store.read_outcomes(Path(folder), self._grid)
        if not self._outcomes:
            raise InputError(f"{folder} has no finished point yet; resume the sweep")
        self.folder: Path | None = Path(folder).absolute()

    def frame(self) -> "DataFrame":
        """Return a row for each point and scheme, with the columns of sweep.csv."""
        return _frame(_columns(self._rows()))

    def _rows(self) -> list[store.Row]:
        return store.tidy_rows(self._grid, self._outcomes)

    def figure(self, name: str | None = None) -> "Figure":
        """Return a figure of the report by its name, or the main one."""
        return _chart(self._charts(), name, "sweep").figure

    def _charts(self) -> Charts:
        from testbed.sweep.report import sweep_charts

        charts = sweep_charts(self._grid, self._outcomes)
        return {name: draw for name, (_, draw) in charts.items()}

    def _table(self) -> tuple[list[tuple[str, str]], list[list[str]], int, list[str]]:
        """Return its header, its rows, the number of columns of text, and its notes."""
        from testbed.sweep.report import sweep_notes, table_cells

        done, points = len(self._outcomes), len(self._grid.points)
        notes = [f"Incomplete: {done} of {points} points."] if done < points else []
        notes += sweep_notes(self._grid, self._outcomes)
        return *table_cells(self._grid, self._outcomes), len(self._grid.vary) + 1, notes

    def __repr__(self) -> str:
        header, body, text_columns, notes = self._table()
        body, cut = table.first_rows(body)
        lines = text_table(header, body, text_columns)
        return "\n".join([*lines, *cut, *notes])

    def _repr_html_(self) -> str:
        return result_html(*self._table(), _chart(self._charts(), None, "sweep"))


def _chart(charts: Charts, name: str | None, kind: str) -> "Chart":
    from testbed.report.canvas import house_style

    if name is not None and name not in charts:
        raise InputError(f"this {kind} has no figure '{name}'; choose from {', '.join(charts)}")
    with house_style():
        return charts[name or next(iter(charts))]()


def _columns(rows: Sequence[store.Row]) -> dict[str, list[Any]]:
    """A missing figure becomes NaN, and a list its text, by which rows can be grouped."""

    def cell(value: Any) -> Any:
        if isinstance(value, list | dict):
            return value_text(value)
        return float("nan") if value is None else value

    return {key: [cell(row[key]) for row in rows] for key in rows[0]}


def _frame(columns: Mapping[str, Any]) -> "DataFrame":
    try:
        import pandas
    except ImportError:
        raise InputError(
            "frame() needs pandas; install the `pandas` extra: pip install 'intercell[pandas]'"
        ) from None
    return pandas.DataFrame(dict(columns))
