"""What a report compares: each scheme of each run, under a label of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from intercell.errors import InputError
from intercell.results.messages import Message
from intercell.results.metrics import Estimate, Measure, estimate, unserved_bps
from intercell.results.reader import Results, Table, rates_by_drop, rows_of
from intercell.results.summary import SchemeSummary, Summary
from testbed.report.table import Row

# Never slots.csv: it alone grows with the length of a run.
_COLUMNS = {
    "drops": ("scheme", "drop", "sum_rate_bps"),
    "users": ("scheme", "drop", "user", "label", "cell", "x_m", "y_m", "rate_bps"),
    "links": ("scheme", "sender", "receiver", "kind", "messages", "wire_bytes", "lost"),
    "snapshot": ("scheme", "cell", "subcarrier", "user", "power_w", "cap_w"),
    "cells": ("cell", "label", "x_m", "y_m", "boresight_deg", "neighbors"),
    "files": ("scheme", "drop", "user", "rate_bps"),
}


@dataclass(frozen=True, eq=False)
class Series:
    """One scheme of one run, with its rows of the tables."""

    label: str
    scheme: str
    run: int  # its place among the runs
    summary: Summary
    tables: dict[str, Table]  # this scheme's rows
    messages: Sequence[Message] = ()  # that are logged
    _estimates: dict[tuple[Measure, tuple[int, ...]], Estimate] = field(default_factory=dict)

    @property
    def figures(self) -> SchemeSummary:
        return self.summary.schemes[self.scheme]

    @property
    def row(self) -> Row:
        return Row(self.label, self.figures, self.summary)

    @property
    def drops(self) -> tuple[int, ...]:
        return tuple(self.tables["drops"]["drop"].tolist())

    def estimate(self, measure: Measure, drops: tuple[int, ...]) -> Estimate:
        if (measure, drops) not in self._estimates:
            table = self.tables["files" if measure.of_files else "users"]
            rates_bps = rates_by_drop(table, drops)
            cells = len(self.tables["cells"]["cell"])
            users = self.tables["users"]["user"].max() + 1
            floor_bps = unserved_bps(self.summary.scenario, cells, users)
            self._estimates[measure, drops] = estimate(measure, rates_bps, floor_bps)
        return self._estimates[measure, drops]

    def cell_name(self, cell: int) -> str:
        labels = self.tables["cells"]["label"]
        return str(labels[cell]) if cell < len(labels) and labels[cell] else f"cell {cell}"


def run_names(folders: Sequence[Path]) -> list[str]:
    """Return the shortest ends of the paths that tell the runs apart."""
    paths = [folder.resolve().parts for folder in folders]
    for depth in range(1, max(map(len, paths)) + 1):
        names = [str(Path(*parts[-depth:])).encode(errors="replace").decode() for parts in paths]
        if len(set(names)) == len(names):
            break
    return names


def series_of(runs: Sequence[Results], names: Sequence[str]) -> list[Series]:
    found = []
    for place, (run, name) in enumerate(zip(runs, names, strict=True)):
        files = any(scheme.files for scheme in run.schemes.values())
        wanted = [table for table in _COLUMNS if run.schemes and (files or table != "files")]
        tables = {table: run._columns(table, *_COLUMNS[table]) for table in wanted}
        for scheme in run.schemes:
            own = {table: rows_of(columns, scheme) for table, columns in tables.items()}
            for table in ("drops", "users"):
                if not len(own[table]["scheme"]):
                    raise InputError(f"{run.folder / table}.csv has no rows of scheme '{scheme}'")
            if np.ptp(np.unique(own["users"]["drop"], return_counts=True)[1]) or (
                {*own["users"]["drop"]} != {*own["drops"]["drop"]}
            ):
                raise InputError(f"{run.folder / 'users.csv'} lacks rows of scheme '{scheme}'")
            label = scheme if len(runs) == 1 else f"{scheme} ({name})"
            logged = run.messages(scheme) if run._has_log else ()
            found.append(Series(label, scheme, place, run._with_gains, own, logged))
    return found
