"""The text of a long-form CSV file: its header and delimiter, and its numbers and labels."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from operator import itemgetter
from typing import TextIO

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.radio.traces.source import GAIN_NAMES, STRONGEST, Fault, gain_key, setting
from intercell.scenario import limits
from intercell.scenario.channel import AXES, TraceFormat
from intercell.scenario.text import (
    BYTE_ORDER_MARK,
    DELIMITERS,
    MAYBE_THOUSANDS,
    TITLE_LINES,
    UNDECODED,
)

BATCH_ROWS = 16_384
MISSING_RULES = (
    f"for links that a log leaves out, {setting('missing', 'zero')} (no signal) or =hold "
    "(the link's last value)"
)
_ROLES = ("drop", *AXES, "serving", "gain")
_NEEDED = ("user", "cell", "gain")
# What other tools call each column. These only word a suggestion, and never choose a column.
_LIKELY = {
    "drop": r"drop|run|seed|reali[sz]ation",
    "slot": r"slot|tti|time|subframe|t$",
    "user": r"user|ue|imsi|rnti|rx$|point|device",
    "cell": r"cell|bs|pci|[eg]nb|sector|tx$",
    "subcarrier": r"subcar|p?rb|subband|sc$|freq",
    "serving": r"serv(?!.*(lon|lat|dist|rsr))",
    "gain": r".*(gain|loss|rsrp)|pl(_|$)",
}
_LIKELY_UNITS = {"rsrp|dbm": "rsrp-dbm", "loss|^pl": "loss-db"}
_NO_VALUE = ("", "-", "na", "n/a", "#n/a", "null", "none")
_TIME = re.compile(r"(?:(\d{4})\D(\d\d?)\D(\d\d?)\D)?(\d\d?)[:.](\d\d)[:.](\d\d(?:[.,]\d+)?)")
_AS_FLOAT = re.compile(r"-?(0|[1-9]\d*)[.,]0+|-?\d[.,]\d+[eE][-+]\d+")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)")  # not a spreadsheet's #DIV/0!
_SPELLINGS = {"serving_cell": "serving", "gain_linear": "gain", "gaindb": "gain_db"}

_MARKS = {"point": ".", "comma": ","}
_LARGEST_WHOLE = 2**53


@dataclass(frozen=True)
class Batch:
    """Some consecutive rows."""

    lines: list[int]
    columns: dict[str, tuple[str, ...]]  # those of _ROLES that the file has


class Rows:
    """A table whose header is found. Columns that a trace does not need are ignored."""

    def __init__(self, stream: TextIO, stated: TraceFormat) -> None:
        lines = _lines(stream)
        head = list(itertools.islice(lines, TITLE_LINES))
        given = stated.columns.model_dump(exclude_none=True) if stated.columns else {}
        if stated.serving is not None:
            given["serving"] = "" if stated.serving.lower() == STRONGEST else stated.serving
        # A column that is given one role does not keep another by its name.
        wanted = {role: role for role in _ROLES if role not in map(_name, given.values())}
        wanted |= {role: _name(heading) for role, heading in given.items()}
        known = {*wanted.values(), *GAIN_NAMES} - {""}
        self._header_line, self.delimiter, headings = _find_header(head, known)
        self._lines = itertools.chain(head[self._header_line :], lines)
        self._names = list(map(_name, headings))
        if "gain" not in given:
            wanted["gain"] = gain_key(self._names, stated) or "gain"
        found = {role: name for role, name in wanted.items() if name and name in self._names}
        for name in found.values():
            if self._names.count(name) > 1:
                raise Fault(f"line {self._header_line}: two columns are named '{name}'")
        self._positions = [self._names.index(name) for name in found.values()]
        self.headings = dict(zip(found, (headings[at] for at in self._positions), strict=True))
        self.unread = [text for text in headings if _name(text) not in ("", *found.values())]
        absent = [role for role in _ROLES if role not in found]
        if absent := [role for role in absent if role in _NEEDED or given.get(role)]:
            raise Fault(
                f"no column {', '.join(repr(given.get(role) or role) for role in absent)}; line "
                f"{self._header_line} has {_listed(headings)}; name the columns, as in: "
                f"{self.suggestion(stated)}"
            )

    def suggestion(self, stated: TraceFormat) -> str:
        """Return the options that would likely read the columns that are not read yet."""
        columns = {role: text for role, text in self.headings.items() if _name(text) != role}
        for role in (role for role in _ROLES if role not in self.headings):
            free = [text for text in self.unread if text not in columns.values()]
            likely = [text for text in free if re.match(_LIKELY[role], _name(text))]
            if likely or role in _NEEDED:
                columns[role] = likely[0] if likely else "HEADING"
        pairs = ", ".join(f'{role}="{text:.60}"' for role, text in columns.items())
        gain = _name(columns.get("gain", ""))
        units = [unit for words, unit in _LIKELY_UNITS.items() if re.search(words, gain)]
        unit = f" --{setting('unit', units[0])}" if units and stated.unit is None else ""
        return f"""--set 'channel.trace_format.columns={{{pairs or 'slot="HEADING"'}}}'{unit}"""

    def batches(self) -> Iterator[Batch]:
        rows = self._rows()
        while batch := list(itertools.islice(rows, BATCH_ROWS)):
            columns = zip(*(fields for _, fields in batch), strict=True)
            named = dict(zip(self.headings, columns, strict=True))
            yield Batch([line for line, _ in batch], named)

    def _rows(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        reader = csv.reader(
            self._lines, delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        pick, needed = itemgetter(*self._positions), max(self._positions) + 1
        named = max(position for position, name in enumerate(self._names) if name) + 1
        # A decimal comma pushes fields to the right, and an ignored last column could hide that.
        most = len(self._names) if named > needed and self.delimiter == "," else None
        # A row with a slot's number is no comment, even if a label at its start begins with #.
        counted = dict(zip(self.headings, self._positions, strict=True)).get("slot")
        line = self._header_line
        try:
            for row in reader:
                first, line = line + 1, self._header_line + reader.line_num
                if not "".join(row).strip():
                    continue
                short = len(row) < needed
                if short or "".join(row[named:]).strip() or len(row) > (most or len(row)):
                    if not _COMMENT.match(row[0]) and not row[0].startswith("%"):
                        raise self._misfit(first, row, named)
                elif (counted and row[counted].strip().isdigit()) or not self._is_aside(row):
                    yield first, pick(row)
        except csv.Error as error:
            raise Fault(
                f"line {line + 1}: a quotation mark is left open or misplaced ({error})"
            ) from None

    def _is_aside(self, row: list[str]) -> bool:
        """Whether `row` is a comment, or the header again, as where files were joined."""
        if _COMMENT.match(row[0]):
            return True
        return not row[0].isdigit() and all(
            _name(field) == name for field, name in zip(row, self._names, strict=False)
        )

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


def _listed(headings: list[str]) -> str:
    return ", ".join(f"{text!r:.40}" for text in headings[:40] if text)


def _fields(line: str, delimiter: str) -> list[str]:
    fields = next(csv.reader([line.strip(" \n")], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _find_header(lines: list[str], wanted: set[str]) -> tuple[int, str, list[str]]:
    """Return the line number, delimiter and headings of the line that is most like a header.

    That is the one with the most `wanted` names, and then one of words above a row with numbers.
    """
    best, best_merit = None, (0, False, 0)
    for number, line in enumerate(lines, start=1):
        below = next((text for text in lines[number:] if re.match(r"(?![#%]).*\w", text)), "")
        for delimiter in DELIMITERS:
            headings, row = _fields(line.lstrip("#%"), delimiter), _fields(below, delimiter)
            names = [name for name in map(_name, headings) if name]
            known = len(wanted & set(names))
            above_row = (
                1 < len(names) <= len(row) <= len(headings) + 1
                and all(_maybe_number(text) is None for text in headings)
                and any(_maybe_number(text) is not None for text in row)
            )
            is_sentence = delimiter == " " and len(names) > known + 1
            # A whole header stands even above a faulty row, which must not be passed over.
            above_row |= known >= len(_NEEDED) and not is_sentence and line[0] not in "#%"
            merit = (known, above_row, len(names))
            if (above_row or (known > 1 and not is_sentence)) and merit > best_merit:
                best, best_merit = (number, delimiter, headings), merit
    if best is None:
        first = next((line.strip() for line in lines if line.strip()), "")
        raise Fault(
            f"has no header line, and begins with {first!r:.80}; a CSV trace has one row per gain, "
            f"under headings such as {','.join(_ROLES[1:])}"
        )
    return best


class Decimals:
    """Reads one column of numbers, and holds it to one decimal mark."""

    def __init__(self, column: str, stated: str | None, sparse: bool = False) -> None:
        self._column, self._stated, self._sparse = column, stated, sparse
        self._first: dict[str, str] = {}  # where each mark was first seen
        self._certain = False

    def parse(self, texts: Sequence[str], lines: list[int]) -> Floats:
        if self._sparse:
            texts = ["nan" if text.strip().lower() in _NO_VALUE else text for text in texts]
        try:
            values = np.array([_number(text) for text in texts])
        except ValueError:
            row = next(row for row, text in enumerate(texts) if _maybe_number(text) is None)
            fault = _bad_field(lines[row], self._column, texts[row], "a plain number")
            if texts[row].strip().lower() in _NO_VALUE:
                fault = Fault(f"{fault}; {MISSING_RULES}")
            raise fault from None
        for mark, character in _MARKS.items():
            marked = [row for row, text in enumerate(texts) if character in text]
            if marked:
                self._first.setdefault(mark, f"{texts[marked[0]]!r:.40} on line {lines[marked[0]]}")
                self._certain |= not all(MAYBE_THOUSANDS.fullmatch(texts[row]) for row in marked)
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
                f"{rows.max():,}; correct its spelling, or add its missing rows; {MISSING_RULES}"
            )

    def spelled(self) -> list[str]:
        """Return the label of each number as typed, but 3 in a column of floats such as 3.0."""
        typed = list(self._numbers)
        if None in map(maybe_whole, typed):
            return typed
        return [str(maybe_whole(text)) if _AS_FLOAT.fullmatch(text) else text for text in typed]


def positions(column: str, texts: Sequence[str], lines: list[int]) -> Floats:
    """Return a column of slots or subcarriers: numbers, or dates and times as seconds."""
    numbers = {text: _position(text) for text in dict.fromkeys(texts)}
    for text, number in numbers.items():
        if number is None or not abs(number) < 1e300:
            wanted = "a number" + " or a time such as 2024-01-31 12:00:00.5" * (column == "slot")
            raise _bad_field(lines[texts.index(text)], column, text, wanted)
    return np.array([numbers[text] for text in texts], np.float64)


def _position(text: str) -> float | None:
    if (number := _maybe_number(text)) is not None:
        return number
    with suppress(ValueError, OverflowError):
        # With dots the day comes first. With slashes it may or may not, so those are refused.
        text = re.sub(r"^(\d\d?)\.(\d\d?)\.(\d{4}) ", r"\3-\2-\1 ", text.strip())
        if not (parts := _TIME.fullmatch(text)):
            time = datetime.fromisoformat(text)
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        year, month, day = map(int, parts.groups()[:3]) if parts[1] else (1970, 1, 1)
        time = datetime(year, month, day, int(parts[4]), int(parts[5]), tzinfo=UTC)
        return time.timestamp() + _number(parts[6])
    return None


def natural_order(labels: list[str]) -> tuple[str, ...]:
    """Return the different labels in sorted order: by value, or with "ue2" before "ue10"."""
    numeric = None not in map(maybe_whole, labels)

    def key(label: str) -> tuple[list[str], str]:
        parts = re.split(r"([0-9]+)", str(maybe_whole(label)) if numeric else label.casefold())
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


def maybe_whole(text: str) -> int | None:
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
