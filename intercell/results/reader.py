"""Opening the results of a run."""

import csv
import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from intercell.arrays import Floats
from intercell.errors import InputError, suggest
from intercell.results import metrics
from intercell.results.gains import Comparison
from intercell.results.messages import FILE as LOG_FILE
from intercell.results.messages import Message, SchemeLog, read_logs
from intercell.results.output_folder import from_text
from intercell.results.summary import FORMAT, Gain, SchemeSummary, Summary
from intercell.scenario import Scenario, load_scenario
from intercell.scenario.reader import derived_keys

Table = dict[str, NDArray[Any]]

TABLES = ("slots", "drops", "users", "links", "cells", "snapshot", "files", "messages")

_TEXT = {"scheme", "label", "sender", "receiver", "kind", "neighbors", "state", "fate"}
_REAL_ENDINGS = ("_bps", "_m", "_w", "_deg", "_s", "_ms", "_dbm")


def read_summary(folder: Path) -> Summary:
    path = folder / "summary.json"
    try:
        table = json.loads(path.read_bytes())
        version = table.get("format") if isinstance(table, dict) else None
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{path} has format {version}, and this intercell reads up to {FORMAT}; "
                "upgrade intercell"
            )
        return Summary.model_validate(table)
    except OSError as error:
        raise InputError(f"{folder} holds no results: summary.json: {error.strerror}") from None
    except InputError:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is not the summary of a run: {key}: {first['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from None


class Results:
    """A run's results, read from its folder (docs/results.md)."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.summary = read_summary(Path(folder))
        self.folder = Path(folder).absolute()
        self._temporary = False

    def own_folder(self) -> None:
        """Delete the folder with this object, and let a pickle or a copy take the files along."""
        self._temporary = True
        weakref.finalize(self, _remove, self.folder, os.getpid())

    def __getstate__(self) -> dict[str, Any]:
        if not self._temporary:
            return self.__dict__
        paths = filter(Path.is_file, self.folder.rglob("*"))
        return self.__dict__ | {
            "files": {p.relative_to(self.folder): p.read_bytes() for p in paths}
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = {"_temporary": False} | {k: v for k, v in state.items() if k != "files"}
        if self._temporary:
            self.folder = Path(tempfile.mkdtemp(prefix="intercell-"))
            self.own_folder()
            for name, data in state["files"].items():
                (self.folder / name).parent.mkdir(exist_ok=True)
                (self.folder / name).write_bytes(data)

    @property
    def schemes(self) -> dict[str, SchemeSummary]:
        return self.summary.schemes

    @property
    def scenario(self) -> Scenario:
        scenario = load_scenario(self.summary.scenario)
        # They keep their values here, and follow again in any scenario that is made from this one.
        for table, key in derived_keys(self.summary.scenario, self.summary.derived):
            (getattr(scenario, table) if table else scenario).model_fields_set.discard(key)
        scenario._earlier = self.summary.model_dump(mode="json", exclude={"schemes"})
        return scenario

    def table(self, name: str, scheme: str | type | None = None) -> Table:
        """Return the columns of `<name>.csv` as arrays, of one scheme or all. Blanks become NaN."""
        if name not in TABLES:
            raise InputError(f"unknown table '{name}'; {suggest(name, TABLES)}")
        scheme = None if scheme is None else self._name_of(scheme)
        if name == "files" and not self._has_files:
            raise InputError("this run has no files: it needs traffic.model = 'ftp'")
        if name == "messages":
            self._check_has_log()
        path = self.folder / f"{name}.csv"
        try:
            with path.open(encoding="utf-8-sig", newline="") as file:
                header, *rows = filter(None, csv.reader(file))
            if scheme is not None and "scheme" in header:
                rows = [row for row in rows if from_text(row[header.index("scheme")]) == scheme]
            columns = zip(*rows, strict=True) if rows else [()] * len(header)
            return {key: _column(key, cells) for key, cells in zip(header, columns, strict=True)}
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, IndexError, OverflowError, csv.Error) as error:
            raise InputError(f"{path} is not as intercell wrote it: {error}") from None

    def messages(self, scheme: str | type) -> list[Message]:
        """Return what a scheme's nodes sent in the first drop's first `log_slots` scored slots."""
        return list(self._logs[self._name_of(scheme)].messages)

    @property
    def _has_log(self) -> bool:
        return (self.folder / LOG_FILE).exists()

    def _check_has_log(self) -> None:
        if "log_slots" not in self.summary.scenario:
            raise InputError(
                f"{self.folder} has no message log, since intercell {self.summary.version} kept "
                f"none; repeat the run with: intercell run {self.folder / 'summary.json'}"
            )
        if not (self._has_log or self.summary.complete):
            raise InputError(f"{self.folder} has no message log yet: its first drop is unfinished")

    @cached_property
    def _logs(self) -> dict[str, SchemeLog]:
        self._check_has_log()
        logs = dict(read_logs(self.folder / LOG_FILE))
        if missing := self.schemes.keys() - logs.keys():
            raise InputError(f"{self.folder / LOG_FILE} lacks the log of scheme '{min(missing)}'")
        return logs

    def gain(
        self, scheme: str | type, measure: str | None = None, over: str | type | None = None
    ) -> Gain:
        """Return by how many percent a scheme's rate exceeds another's, with its 95 % interval.

        Left out, `measure` is the run's leading one, and `over` the scheme that is best by that
        measure of all that sent nothing, or else the first.
        """
        name = self._name_of(scheme)
        base = None if over is None else self._name_of(over)
        chosen = self._measure(measure)
        stored = self.schemes[name].gain(chosen.name)
        if stored and base in (None, stored.baseline):
            return stored
        return self._comparison.gain(name, chosen, base)

    def _measure(self, name: str | None) -> metrics.Measure:
        if name is None:
            return metrics.leading_measures(self.summary.scenario)[0]
        known = {measure.name: measure for measure in metrics.MEASURES + metrics.FILE_MEASURES}
        if not isinstance(name, str) or name not in known:
            raise InputError(f"measure: unknown value {name!r}; {suggest(str(name), known)}")
        if known[name].of_files and not self._has_files:
            raise InputError(f"measure: '{name}' needs a run with traffic.model = 'ftp'")
        return known[name]

    @property
    def _has_files(self) -> bool:
        return any(scheme.files for scheme in self.schemes.values())

    @cached_property
    def _comparison(self) -> Comparison:
        drops = np.unique(self._columns("drops", "drop")["drop"])

        def rates_of(name: str) -> dict[str, list[Floats]]:
            table = self._columns(name, "scheme", "drop", "rate_bps")
            return {s: rates_by_drop(rows_of(table, s), drops.tolist()) for s in self.schemes}

        users = rates_of("users")
        files = rates_of("files") if self._has_files else {}
        if len(counts := {len(drop) for own in users.values() for drop in own}) != 1 or 0 in counts:
            raise InputError(f"{self.folder / 'users.csv'} lacks rows of some scheme or drop")
        silent = [name for name, scheme in self.schemes.items() if scheme.silent]
        cells = len(self._columns("cells", "cell")["cell"])
        return Comparison(users, files, silent, self.summary.scenario, cells)

    @cached_property
    def _with_gains(self) -> Summary:
        """The summary, with the gains and the files' geometric mean if its release had none."""
        summary = self.summary.model_copy(deep=True)
        if summary.cells is None and summary.schemes:
            summary.cells = len(self._columns("cells", "cell")["cell"])
        for name, scheme in summary.schemes.items():
            scheme.gains = scheme.gains or self._comparison.gains(name)
            if scheme.files and scheme.files.count and scheme.files.geomean_rate_bps is None:
                found = self._comparison.estimate(name, metrics.FILE_GEOMEAN_RATE)
                scheme.files.geomean_rate_bps = found.value
                scheme.files.geomean_rate_ci95_bps = found.ci95
        return summary

    def _columns(self, name: str, *needed: str) -> Table:
        """Return a table that is sure to have these columns."""
        table = self.table(name)
        if missing := [column for column in needed if column not in table]:
            raise InputError(f"{self.folder / name}.csv has no column '{missing[0]}'")
        return table

    def allocations(self, scheme: str | type) -> Table:
        """Return `user` and `power_w`, both [slot, cell, subcarrier], of a run that saved them."""
        scheme = self._name_of(scheme)
        if not self.summary.allocations_saved:
            raise InputError("this run did not save its allocations; pass save_allocations=True")
        with np.load(self.folder / "allocations" / f"{scheme}.npz") as arrays:
            return dict(arrays)

    def _name_of(self, scheme: str | type) -> str:
        name = scheme.__name__ if isinstance(scheme, type) else str(scheme)
        if name not in self.schemes:
            raise InputError(f"this run has no scheme '{name}'; {suggest(name, self.schemes)}")
        return name

    def __repr__(self) -> str:
        return f"<Results of {', '.join(self.schemes)} in {self.folder}>"


def rows_of(table: Table, scheme: str) -> Table:
    """Return a scheme's rows of a table, or all if they belong to no scheme."""
    if "scheme" not in table:
        return table
    own = table["scheme"] == scheme
    return {key: column[own] for key, column in table.items()}


def rates_by_drop(table: Table, drops: Sequence[int]) -> list[Floats]:
    """Return the column `rate_bps` of one scheme's users or files, for each of these drops."""
    order = np.argsort(table["drop"], kind="stable")
    ascending, rates_bps = table["drop"][order], table["rate_bps"][order]
    starts = ascending.searchsorted(drops, "left")
    ends = ascending.searchsorted(drops, "right")
    return [rates_bps[start:end] for start, end in zip(starts, ends, strict=True)]


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child has the object too
        shutil.rmtree(folder, ignore_errors=True)


def _column(key: str, cells: tuple[str, ...]) -> NDArray[Any]:
    if key in _TEXT:
        return np.array([from_text(cell) for cell in cells], dtype=str)
    if key.endswith(_REAL_ENDINGS) or "" in cells:
        return np.array([float(cell or "nan") for cell in cells])
    return np.array([int(cell) for cell in cells], dtype=np.int64)
