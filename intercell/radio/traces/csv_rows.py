"""The text of a long-form CSV file: its header and delimiter, and its numbers and labels."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import TextIO

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.radio.traces.source import GAIN_NAMES, Fault, gain_key, missing, setting
from intercell.scenario import limits
from intercell.scenario.channel import AXES, TraceFormat
from intercell.scenario.text import BYTE_ORDER_MARK, UNDECODED

BATCH_ROWS = 16_384
_TITLE_LINES = 100
_DELIMITERS = ",;\t| "
_PLACE = (*AXES, "serving")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # not a spreadsheet's #DIV/0!
_SPELLINGS = {"serving_cell": "serving", "gain_linear": "gain", "gaindb": "gain_db"}

_MARKS = {"point": ".", "comma": ","}
_MAYBE_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")
_LARGEST_WHOLE = 2**53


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


class Decimals:
    """Reads one column of numbers, and holds it to one decimal mark."""

    def __init__(self, column: str, stated: str | None) -> None:
        self._column, self._stated = column, stated
        self._first: dict[str, str] = {}  # where each mark was first seen
        self._certain = False

    def parse(self, texts: Sequence[str], lines: list[int]) -> Floats:
        try:
            values = np.array([_number(text) for text in texts])
        except ValueError:
            row = next(row for row, text in enumerate(texts) if _maybe_number(text) is None)
            raise _bad_field(lines[row], self._column, texts[row], "a plain number") from None
        for mark, character in _MARKS.items():
            marked = [row for row, text in enumerate(texts) if character in text]
            if marked:
                self._first.setdefault(mark, f"{texts[marked[0]]!r:.40} on line {lines[marked[0]]}")
                self._certain |= not all(_MAYBE_THOUSANDS.fullmatch(texts[row]) for row in marked)
        if len(self._first) > 1:
            raise Fault(
                f"'{self._column}' has a point in {self._first['point']} and a comma in "
                f"{self._first['comma']}; use one decimal mark and no thousands separator"
            )
        for mark, example in self._first.items():
            if self._stated not in (None, mark):
                raise Fault(f"{example} has a {mark}, but the decimal mark is a {self._stated}")
        return values

    def check_certain(self, delimiter: str) -> None:
        """Refuse a column in which every mark could as well separate thousands."""
        for mark, example in self._first.items():
            if not (self._certain or self._stated) and (mark == "comma" or delimiter == ";"):
                raise Fault(
                    f"the {mark} in {example} could mark decimals or thousands; for decimals, "
                    f"{setting('decimal', mark)}, and otherwise save without separators"
                )


class Labels:
    """Numbers the labels of one column in the order in which they appear."""

    def __init__(self, column: str, most: int) -> None:
        self._column, self._most = column, most
        self._numbers: dict[str, int] = {}
        self._rows = np.zeros(most, np.int64)  # per number
        self._last_line = np.zeros(most, np.int64)

    def number(self, texts: Sequence[str], lines: list[int]) -> Indices:
        numbers = {}
        for text in dict.fromkeys(texts):
            label = unicodedata.normalize("NFC", text.strip())
            if not label or UNDECODED in label:
                raise _bad_field(lines[texts.index(text)], self._column, text, "a label")
            numbers[text] = self._numbers.setdefault(label, len(self._numbers))
            if len(self._numbers) > self._most:
                raise Fault(
                    f"line {lines[texts.index(text)]}: '{self._column}' has more than "
                    f"{self._most:,} different values, the limit"
                )
        numbered = np.array([numbers[text] for text in texts], np.int64)
        self._rows += np.bincount(numbered, minlength=self._most)
        self._last_line[numbered] = lines
        return numbered

    def check_strays(self) -> None:
        """Name a label with far fewer rows than others: a misspelling, not just missing rows."""
        spelled = self.spelled()
        rows = self._rows[: len(spelled)]
        rarest = int(rows.argmin())
        if 4 * rows[rarest] <= rows.max() and len(set(spelled)) == len(spelled):
            raise Fault(
                f"line {self._last_line[rarest]}: {self._column} {spelled[rarest]!r:.60} is in "
                f"{rows[rarest]:,} of the rows and {spelled[rows.argmax()]!r:.60} in "
                f"{rows.max():,}; correct its spelling, or add its missing rows"
            )

    def spelled(self) -> list[str]:
        """Return the label of each number. A column of whole numbers loses any ".0"."""
        wholes = [_maybe_whole(label) for label in self._numbers]
        return list(self._numbers) if None in wholes else list(map(str, wholes))


def wholes(column: str, texts: Sequence[str], lines: list[int]) -> Indices:
    """Return a column of whole numbers, which may be written as 3.0 or 3e0."""
    numbers = {text: _maybe_whole(text) for text in dict.fromkeys(texts)}
    for text, number in numbers.items():
        if number is None:
            raise _bad_field(lines[texts.index(text)], column, text, "a whole number")
    return np.array([numbers[text] for text in texts], np.int64)


def natural_order(labels: list[str]) -> tuple[str, ...]:
    """Return the different labels in sorted order, with "ue2" before "ue10"."""

    def key(label: str) -> tuple[list[str], str]:
        parts = re.split(r"([0-9]+)", label.casefold())
        return [part.zfill(24) if part.isdigit() else part for part in parts], label

    return tuple(sorted(set(labels), key=key))


def _number(text: str) -> float:
    if "_" in text:  # Python would take it for a thousands separator
        raise ValueError(text)
    return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def _maybe_number(text: str) -> float | None:
    try:
        return _number(text)
    except ValueError:
        return None


def _maybe_whole(text: str) -> int | None:
    number = _maybe_number(text)
    if number is None or not number.is_integer() or abs(number) >= _LARGEST_WHOLE:
        return None
    return int(number)


def _bad_field(line: int, column: str, text: str, wanted: str) -> Fault:
    if UNDECODED in text:
        return Fault(
            f"line {line}: '{column}' has {text!r:.60}, whose encoding is not known; save the "
            f"file as UTF-8, or {setting('encoding', 'cp1252')} or whichever code page it is in"
        )
    found = f"{text!r:.60}" if text.strip() else "empty"
    return Fault(f"line {line}: '{column}' must be {wanted}, and is {found}")
