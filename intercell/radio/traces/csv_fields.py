"""The text of a CSV file's fields as gains, whole numbers and labels."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.radio.traces.source import Fault, setting
from intercell.scenario.text import UNDECODED

_MARKS = {"point": ".", "comma": ","}
_MAYBE_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")
_LARGEST_WHOLE = 2**53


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
