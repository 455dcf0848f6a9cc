"""CSV with any delimiter, read as a stream."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TextIO

from intercell.scenario import limits
from intercell.scenario.tables.header import TITLE_LINES, Candidate, Wanted, find_header
from intercell.scenario.tables.table import Record, Table
from intercell.scenario.text import BYTE_ORDER_MARK, TableFault, TableFormat

_DELIMITERS = ",;\t| "


def read_delimited(stream: TextIO, stated: TableFormat, wanted: Wanted) -> Table:
    lines = _lines(stream, stated)
    head = list(itertools.islice(lines, TITLE_LINES))
    found = find_header(list(_candidates(head)), wanted)
    if found is None:
        first = next((line.strip() for line in head if line.strip()), "")
        raise TableFault(
            f"has no header line above rows of numbers, and begins with {first!r:.80}"
            if first
            else "is empty"
        )
    row, is_header = found
    skipped = row.last if is_header else row.first - 1
    records = _records(itertools.chain(head[skipped:], lines), row.delimiter, skipped)
    table = Table(row.fields if is_header else None, records, stated, delimiter=row.delimiter)
    table.join_second_row(wanted)
    return table


def _lines(stream: TextIO, stated: TableFormat) -> Iterator[str]:
    most = limits.LINE_CHARACTERS
    try:
        for number, line in enumerate(iter(lambda: stream.readline(most + 1), ""), start=1):
            if "\0" in line:
                raise TableFault(
                    f"is not a trace or a table of a known format, and line {number} is not text"
                )
            if len(line) > most:
                raise TableFault(f"line {number} has more than {most:,} characters")
            yield line.lstrip(BYTE_ORDER_MARK)
    except UnicodeError as error:
        raise TableFault(f"is not in the encoding '{stated.encoding}': {error}") from None


def _candidates(lines: list[str]) -> Iterator[Candidate]:
    ends = set()
    for (start, line), delimiter in itertools.product(enumerate(lines), _DELIMITERS):
        if (delimiter in line or '"' in line) and line.count(delimiter) < limits.COLUMNS:
            fields, count = _first_row([line.lstrip("#%"), *lines[start + 1 :]], delimiter)
            # A line that goes on with a quoted heading ends where that heading's row does.
            if len(fields) > 1 and (start + count, delimiter) not in ends:
                ends.add((start + count, delimiter))
                rest = (text for text in lines[start + count :] if re.match(r"(?![#%]).*\w", text))
                below = _first_row(rest, delimiter)[0]
                yield Candidate(start + 1, start + count, delimiter, fields, below, line[0] in "#%")


def _first_row(lines: Iterable[str], delimiter: str) -> tuple[list[str], int]:
    """Return the fields of the first row, and how many lines it takes."""
    stripped = (line.strip(" \n") + "\n" for line in lines)
    reader = csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        return [field.strip() for field in next(reader, [])], reader.line_num
    return [], 1


def _records(lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[Record]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for row in reader:
            yield line, row
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise TableFault(
            f"line {line}: a quotation mark is left open or misplaced ({error})"
        ) from None
