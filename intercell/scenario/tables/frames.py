"""Data frames of pandas, GeoPandas and Polars. None of these is imported."""

import atexit
import csv
import hashlib
import itertools
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from intercell.scenario.tables.maps import check_projection
from intercell.scenario.tables.table import Row, Table
from intercell.scenario.text import TableFormat


def read_frame(frame: Any, stated: TableFormat) -> Table:
    headings, rows = _rows(frame)
    table = Table(headings or [""], enumerate(rows), stated, "row")
    table.is_map = "geometry" in headings
    check_projection(table, str(getattr(frame, "crs", "")))
    return table


def saved_frame(frame: Any) -> str:
    """Return a CSV file of a trace's frame, for all processes of a run, until Python ends."""
    headings, rows = _rows(frame)
    with tempfile.NamedTemporaryFile(
        "w", encoding="utf-8", newline="", dir=_folder().name, delete=False
    ) as file:
        csv.writer(file).writerows(itertools.chain([headings], rows))
    with open(file.name, "rb") as written:
        digest = hashlib.file_digest(written, "sha256").hexdigest()[:12]
    return str(Path(file.name).replace(Path(file.name).with_name(f"data-frame-{digest}.csv")))


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="intercell-")
    atexit.register(folder.cleanup)
    return folder


def _rows(frame: Any) -> tuple[Row, Iterator[Row]]:
    """Return a frame's headings and rows as text. An index counts if it has names or labels."""
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    else:
        names = [name for name in frame.index.names if name is not None]
        if names and not any(name in frame.columns for name in names):
            frame = frame.reset_index(names)
        elif not names and frame.index.inferred_type == "string" and "name" not in frame.columns:
            frame = frame.reset_index(names="name")
        rows = frame.itertuples(index=False, name=None)
    levels = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    headings = [" ".join(map(str, name)).strip() for name in levels]
    return headings, (list(map(_text, row)) for row in rows)


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    # A column of whole numbers with a gap holds floats.
    text = str(value).removesuffix(".0")
    return "" if text in ("nan", "None", "<NA>", "NaT") else text
