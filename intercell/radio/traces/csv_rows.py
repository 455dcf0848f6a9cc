"""The rows of a long-form CSV file: its header, its delimiter, and its columns of text."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import TextIO

from intercell.radio.traces.source import GAIN_NAMES, Fault, gain_key, missing
from intercell.scenario import limits
from intercell.scenario.channel import AXES, TraceFormat
from intercell.scenario.text import BYTE_ORDER_MARK

BATCH_ROWS = 16_384
_TITLE_LINES = 100
_DELIMITERS = ",;\t| "
_PLACE = (*AXES, "serving")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # not a spreadsheet's #DIV/0!
_SPELLINGS = {"serving_cell": "serving", "gain_linear": "gain", "gaindb": "gain_db"}


@dataclass(frozen=True)
class Batch:
    """Some consecutive rows."""

    lines: list[int]
    columns: dict[str, tuple[str, ...]]  # slot, user, cell, subcarrier, serving and gain


class Rows:
    """A table whose header is found. Columns that a trace does not need are ignored."""

    def __init__(self, stream: TextIO, stated: TraceFormat) -> None:
        self._lines = _lines(stream)
        self._header_line, self.delimiter, self._names = _find_header(self._lines)
        self.key = gain_key(self._names, stated, "column")
        wanted = (*_PLACE, self.key)
        for name in wanted:
            if name not in self._names:
                raise missing(name, self._names, "column")
            if self._names.count(name) > 1:
                raise Fault(f"line {self._header_line}: two columns are named '{name}'")
        self._positions = [self._names.index(name) for name in wanted]

    def batches(self) -> Iterator[Batch]:
        rows = self._rows()
        while batch := list(itertools.islice(rows, BATCH_ROWS)):
            columns = zip(*(fields for _, fields in batch), strict=True)
            named = dict(zip((*_PLACE, "gain"), columns, strict=True))
            yield Batch([line for line, _ in batch], named)

    def _rows(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        reader = csv.reader(
            self._lines, delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        pick, needed = itemgetter(*self._positions), max(self._positions) + 1
        named = max(position for position, name in enumerate(self._names) if name) + 1
        # A decimal comma pushes fields to the right, and an ignored last column could hide that.
        most = len(self._names) if named > needed and self.delimiter == "," else None
        line = self._header_line
        try:
            for row in reader:
                first, line = line + 1, self._header_line + reader.line_num
                if not "".join(row).strip():
                    continue
                short = len(row) < needed
                if short or "".join(row[named:]).strip() or len(row) > (most or len(row)):
                    if not _COMMENT.match(row[0]):
                        raise self._misfit(first, row, named)
                elif row[self._positions[0]].strip().isdigit() or not self._is_aside(row):
                    yield first, pick(row)
        except csv.Error as error:
            raise Fault(
                f"line {line + 1}: a quotation mark is left open or misplaced ({error})"
            ) from None

    def _is_aside(self, row: list[str]) -> bool:
        """Whether `row` is a comment, or the header again, as where files were joined."""
        return bool(_COMMENT.match(row[0])) or list(map(_name, row)) == self._names

    def _misfit(self, line: int, row: list[str], named: int) -> Fault:
        hint = ""
        if len(row) > named and self.delimiter == ",":
            hint = "; with decimal commas, separate the columns by semicolons"
        return Fault(
            f"line {line} has {len(row)} fields and the header has {named}: "
            f"{self.delimiter.join(row)!r:.80}{hint}"
        )


def _lines(stream: TextIO) -> Iterator[str]:
    most = limits.TRACE_LINE_CHARACTERS
    for number, line in enumerate(iter(lambda: stream.readline(most + 1), ""), start=1):
        if "\0" in line:
            raise Fault(f"is not a trace: not .npz, not .mat, and line {number} is not text")
        if len(line) > most:
            raise Fault(f"line {number} has more than {most:,} characters")
        yield line.lstrip(BYTE_ORDER_MARK)


def _name(field: str) -> str:
    """Return the name that a heading such as "Gain (dB)" or "# slot" stands for."""
    name = "_".join(re.findall(r"[^\W_]+", field.lower()))
    return _SPELLINGS.get(name, name)


def _find_header(lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """Return the line number, delimiter and names of the first whole header, or the likeliest."""
    best, most_known = None, 1
    for number, line in enumerate(itertools.islice(lines, _TITLE_LINES), start=1):
        for delimiter in _DELIMITERS:
            text = line.removeprefix("#").lstrip(" ")
            fields = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            names = list(map(_name, fields))
            known = len(set(names) & set(_PLACE)) + any(name in GAIN_NAMES for name in names)
            if delimiter == " " and len(names) > known + 1:
                continue  # a sentence that mentions the columns
            if known > len(_PLACE):
                return number, delimiter, names
            if known > most_known:
                best, most_known = (number, delimiter, names), known
    if best is None:
        raise Fault(
            f"has no header line; a CSV trace has one row per gain, under {','.join(_PLACE)},gain"
        )
    return best
