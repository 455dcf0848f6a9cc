"""Workbooks of Excel and LibreOffice: .xlsx, .xlsm, .xlsb, .xls and .ods."""

import itertools
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from intercell.errors import suggest
from intercell.scenario import limits
from intercell.scenario.tables.header import TITLE_LINES, Candidate, Wanted, find_header
from intercell.scenario.tables.table import Table
from intercell.scenario.text import TableFault, TableFormat, open_file

_PRINTER = Path(__file__).with_name("sheet_printer.py")


def read_workbook(path: Path, stated: TableFormat, wanted: Wanted, stack: ExitStack) -> Table:
    """Return the stated sheet, or else the only one that has the wanted headings."""
    sheets: dict[str, bool] = dict(_printed(path, None))  # whether each is visible
    names = [name for name, visible in sheets.items() if visible]
    if stated.sheet is not None:
        names = [
            name for name in sheets if name.casefold().strip() == stated.sheet.casefold().strip()
        ]
        if not names:
            raise TableFault(f"has no sheet {stated.sheet!r}; {suggest(stated.sheet, sheets)}")
    if len(names) > 1:
        known = {}
        for name in names:
            with closing(_printed(path, name)) as rows:
                if table := _sheet(rows, stated, wanted):
                    known[name] = wanted.known(table.headings)
        names = [name for name in known if known[name] >= wanted.enough] or list(known)
        names = [name for name in names if re.fullmatch(wanted.sheet, name.lower())] or names
    if len(names) > 1:
        raise TableFault(
            f"the sheets {', '.join(map(repr, names)):.300} could each be meant; choose one, as in "
            f"{stated.option('sheet', names[0])}"
        )
    for name in names:
        if table := _sheet(stack.enter_context(closing(_printed(path, name))), stated, wanted):
            table.sheet = name
            return table
    raise TableFault(
        f"has no header above rows of numbers in {', '.join(map(repr, names or sheets)):.300}"
    )


def _sheet(rows: Generator[Any], stated: TableFormat, wanted: Wanted) -> Table | None:
    records = ((line, row) for line, row in enumerate(rows, start=1) if any(row))
    head = list(itertools.islice(records, TITLE_LINES))
    below = [row for _, row in head[1:]] + [[]]
    candidates = [
        Candidate(line, line, "", [field.strip() for field in row], under)
        for (line, row), under in zip(head, below, strict=False)
    ]
    if (found := find_header(candidates, wanted)) is None:
        return None
    first, is_header = found
    data = [record for record in head if record[0] >= first.first + is_header]
    table = Table(
        first.fields if is_header else None, itertools.chain(data, records), stated, "row"
    )
    table.join_second_row(wanted)
    return table


def _printed(path: Path, sheet: str | None) -> Generator[Any]:
    """Yield a sheet's rows, or with no sheet, the workbook's sheets."""
    command = [sys.executable, "-P", str(_PRINTER), str(limits.WORKBOOK_MEMORY), json.dumps(sheet)]
    with (
        open_file(path) as file,
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdin=file, stdout=subprocess.PIPE, stderr=errors) as child,
    ):
        try:
            size = 0
            for line in child.stdout or ():
                if (size := size + len(line)) > limits.TABLE_BYTES:
                    raise _too_large(sheet)
                if line.endswith(b"\n"):
                    yield json.loads(line)
            child.wait()
        finally:
            child.kill()
        errors.seek(0)
        problem = errors.read(2**16).decode(errors="replace").strip()
    if child.returncode and (
        child.returncode < 0 or re.search("(?i)memory|alloc|capacity", problem)
    ):
        raise _too_large(sheet)
    if child.returncode and "PasswordError" in problem:
        raise TableFault("is protected by a password; save a copy without one")
    if child.returncode:
        cause = problem.splitlines()[-1].partition(": ")[2] if problem else "no cause is given"
        raise TableFault(f"cannot be read as a workbook ({cause:.200}); save it again, or as CSV")


def _too_large(sheet: str | None) -> TableFault:
    return TableFault(
        f"{'is' if sheet is None else f'the sheet {sheet!r} is'} too large to read in "
        f"{limits.WORKBOOK_MEMORY >> 20:,} MiB of memory; delete any stray cells far from the "
        "table, or save it as CSV"
    )
