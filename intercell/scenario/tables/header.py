"""Which row of a file or a sheet is its header. Titles and comments may stand above it."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from intercell.scenario.tables.headings import folded, one_line
from intercell.scenario.tables.values import BLANK, maybe_number, unit_named

TITLE_LINES = 100  # that may stand above a header
_ANGLE_PARTS = "d|m|s|min(ute)?s?|sec(ond)?s?|[ns]_?[ns]|[ew]_?[ew]|hem(isphere)?|dir"


@dataclass(frozen=True)
class Wanted:
    """What a reader looks for in a header."""

    names: Collection[str]  # exact headings, folded
    enough: int  # so many known headings make a header, whatever stands below
    recognizes: Callable[[str], bool] = lambda _: False  # other headings that it knows
    sheet: str = "(?!)"  # the likely name of its sheet in a workbook

    def known(self, fields: Iterable[str]) -> int:
        return len({folded(f) for f in fields if folded(f) in self.names or self.recognizes(f)})


@dataclass(frozen=True)
class Candidate:
    """A row, as one delimiter splits it."""

    first: int  # of its lines, from 1; a quoted heading may hold line breaks
    last: int
    delimiter: str
    fields: list[str]
    below: list[str]  # the next row that is neither empty nor a comment
    commented: bool = False


def find_header(rows: list[Candidate], wanted: Wanted) -> tuple[Candidate, bool] | None:
    """Return the row that is most like a header and True, or else the first of data and False.

    A header has the most known headings, and then is one of words above a row with numbers.
    """
    best, best_merit = None, (0, False, 0)
    for row in rows:
        names = [field for field in row.fields if folded(field)]
        known = wanted.known(row.fields)
        above_row = (
            1 < len(names) <= len(row.below) <= len(row.fields) + 1
            and not _numbers(row.fields)
            and any(re.match(r"[-+−(]?\.?\d|POINT|[NS] ?\d", field) for field in row.below)
        )
        is_sentence = row.delimiter == " " and len(names) > known + 1
        # A whole header stands even above a faulty row, which must not be passed over.
        above_row |= known >= wanted.enough and not is_sentence and not row.commented
        merit = (known, above_row, len(names))
        if (above_row or (known > 1 and not is_sentence)) and merit > best_merit:
            best, best_merit = row, merit
    if best is None:
        full = [row for row in rows if len(row.fields) > 1 and not row.commented]
        full = [
            row for row in full if _numbers(row.fields) and len(row.below) in (0, len(row.fields))
        ]
        first = [row for row in full if row.first == full[0].first]
        best = max(first, key=lambda row: _numbers(row.fields) / len(row.fields), default=None)
    return (best, _is_header(best, wanted)) if best else None


def _numbers(fields: list[str]) -> int:
    return sum(maybe_number(field) is not None for field in fields)


def _is_header(row: Candidate, wanted: Wanted) -> bool:
    """Whether a row is a header, though it may hold numbers, such as those of cells."""
    words = [field for field in row.fields if maybe_number(field) is None]
    if len(words) == len(row.fields) or wanted.known(words) > 1:
        return True
    if any(folded(word) in wanted.names for word in words):
        return True
    numbers = [field for field in row.fields if field not in words]
    if wanted.known(numbers) and numbers == [str(place) for place in range(len(numbers))]:
        return True  # as pandas writes a frame whose columns have no names
    return any(
        field[:1].isalpha() and not BLANK.fullmatch(field) and under.lstrip("-")[:1].isdigit()
        for field, under in zip(row.fields, row.below, strict=False)
        if field.lower() != "omni"
    )


def with_second_row(headings: list[str], row: list[str], wanted: Wanted) -> list[str] | None:
    """Return the headings with the row below them, if that holds their units or their parts."""
    joined, above = [], ""
    for heading, field in zip(headings, [*row, *[""] * len(headings)], strict=False):
        part, above = one_line(field).strip("()[] "), heading or above
        if part == heading or BLANK.fullmatch(part):
            joined.append(heading)
        elif unit_named(part) or re.fullmatch(_ANGLE_PARTS, folded(part)) or wanted.known([part]):
            joined.append(f"{above} ({part})")
        else:
            return None
    if joined == headings:
        return None
    return [re.sub(r"([(\[](.+)[)\]]) \(\2\)$", r"\1", heading) for heading in joined]  # "(m) (m)"
