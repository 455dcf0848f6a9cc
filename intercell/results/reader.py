"""Opening the results of a run."""

import csv
import json
import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from intercell.errors import InputError, suggest
from intercell.results.output_folder import from_text
from intercell.results.summary import FORMAT, SchemeSummary, Summary
from intercell.scenario import Scenario, load_scenario
from intercell.scenario.reader import derived_keys

Table = dict[str, NDArray[Any]]

TABLES = ("slots", "drops", "users", "links", "cells", "snapshot", "files")

_TEXT = {"scheme", "label", "sender", "receiver", "kind", "neighbors", "state"}
_REAL_ENDINGS = ("_bps", "_m", "_w", "_deg", "_s", "_dbm")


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
        return scenario

    def table(self, name: str, scheme: str | type | None = None) -> Table:
        """Return the columns of `<name>.csv` as arrays, of one scheme or all. Blanks become NaN."""
        if name not in TABLES:
            raise InputError(f"unknown table '{name}'; {suggest(name, TABLES)}")
        scheme = None if scheme is None else self._name_of(scheme)
        if name == "files" and not any(scheme.files for scheme in self.schemes.values()):
            raise InputError("this run has no files: it needs traffic.model = 'ftp'")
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


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child has the object too
        shutil.rmtree(folder, ignore_errors=True)


def _column(key: str, cells: tuple[str, ...]) -> NDArray[Any]:
    if key in _TEXT:
        return np.array([from_text(cell) for cell in cells], dtype=str)
    if key.endswith(_REAL_ENDINGS) or "" in cells:
        return np.array([float(cell or "nan") for cell in cells])
    return np.array([int(cell) for cell in cells], dtype=np.int64)
