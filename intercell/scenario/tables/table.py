"""A table with its header found: named columns, and rows of text that are read once."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from intercell.scenario.tables.header import TITLE_LINES, Wanted, with_second_row
from intercell.scenario.tables.headings import folded, one_line, parsed, squeezed
from intercell.scenario.tables.values import SPREADSHEET_ERROR
from intercell.scenario.text import UNDECODED, TableFault, TableFormat

Row = list[str]
Record = tuple[int, Row]  # with its line, from 1

_MOST_LISTED = 40
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A column, or several whose fields make one value."""

    places: tuple[int, ...]
    headings: tuple[str, ...]
    unit: str = ""
    step: float = 1.0

    def text(self, row: Row, joint: str = " ") -> str:
        if len(self.places) == 1:
            return row[self.places[0]].strip()
        return joint.join(filter(None, (row[place].strip() for place in self.places)))

    def __str__(self) -> str:
        names = [f"{heading!r:.60}" for heading in self.headings]
        return (
            " + ".join(names)
            if len(names) < 7
            else f"{len(names)} columns from {names[0]} to {names[-1]}"
        )


class Table:
    """What the reader of every format hands on."""

    def __init__(
        self,
        headings: Sequence[str] | None,
        records: Iterable[Record],
        stated: TableFormat,
        noun: str = "line",
        delimiter: str = "",
    ) -> None:
        """Without `headings`, the first record is data, and the columns go by their numbers."""
        self.stated, self.noun, self.delimiter = stated, noun, delimiter
        self._records = (record for record in records if "".join(record[1]).strip())
        self._head = list(itertools.islice(self._records, TITLE_LINES))
        self.has_header = headings is not None
        self._written = [one_line(text) for text in headings or self._head[0][1]]
        numbered = [f"column {place + 1}" for place in range(len(self._written))]
        self.headings = self._written if self.has_header else numbered
        self.sheet = ""
        self.is_map = False  # then its column 'geometry' outranks any other position
        self.notes: list[str] = []

    def join_second_row(self, wanted: Wanted) -> None:
        below = self._head[0][1] if self.has_header and self._head else []
        if joined := with_second_row(self.headings, below, wanted):
            self.headings = joined
            del self._head[0]

    def sample(self, place: int) -> list[str]:
        """Return a column's first fields that are not empty."""
        fields = (row[place].strip() for _, row in self._head if place < len(row))
        return [field for field in fields if field]

    def find(self, name: str) -> list[int]:
        """Return the places of a heading as a user names it. "column 3" names the third."""
        spellings = (lambda text: one_line(text).casefold(), folded, squeezed)
        for spelled, headings in itertools.product(spellings, (self.headings, self._written)):
            wanted = spelled(name)
            if found := [
                n for n, text in enumerate(headings) if wanted and spelled(text) == wanted
            ]:
                return found
        numbered = re.fullmatch(r"column_([1-9]\d{0,5})", folded(name))
        return [int(numbered[1]) - 1] if numbered and int(numbered[1]) <= len(self.headings) else []

    def name(self, place: int) -> str:
        """Return the name by which `find` gives just this column."""
        heading = self.headings[place]
        is_clear = self.find(heading) == [place] and UNDECODED not in heading
        return heading if is_clear else f"column {place + 1}"

    def column(self, *places: int) -> Column:
        headings = tuple(self.headings[place] or self.name(place) for place in places)
        return Column(places, headings, *parsed(headings[0])[1:])

    def listed(self, places: Iterable[int] | None = None) -> str:
        places = range(len(self.headings)) if places is None else places
        names = [f"{self.headings[place]!r:.40}" for place in places if self.headings[place]]
        more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
        return ", ".join(names[:_MOST_LISTED]) + more

    def contents(self) -> str:
        """Return the part of a refusal that shows the columns."""
        if self.has_header:
            return f"it has {self.listed()}"
        begins = (self.delimiter or ",").join(self._written)
        return f"it has no header line, and begins with {begins!r:.80}"

    def account(self, used: Iterable[tuple[Column, str]]) -> str:
        """Return which columns are used as what, and which are ignored."""
        used = list(used)
        taken = {place for column, _ in used for place in column.places}
        ignored = self.listed(place for place in range(len(self.headings)) if place not in taken)
        read = ", ".join(f"{column} as {role}" for column, role in used)
        return f"read {read}; ignored {ignored or 'no column'}"

    def rows(self, needed: int, is_comment: Callable[[Row], object]) -> Iterator[Record]:
        """Yield the rows of data, as wide as the header. Each must have `needed` fields.

        `is_comment` judges the rows that begin with # and would fit.
        """
        width = len(self.headings)
        named = max((place + 1 for place, text in enumerate(self.headings) if text), default=0)
        named = max(named, needed)
        names = list(map(folded, self._written))
        # A decimal comma pushes fields to the right, and an ignored last column could hide that.
        most = width if named > needed and self.delimiter == "," else None
        again = self._written[0][:1].casefold() if self.has_header else None
        for line, row in self._without_total(itertools.chain(self._head, self._records)):
            if self.delimiter and (
                len(row) < needed or "".join(row[named:]).strip() or len(row) > (most or len(row))
            ):
                if not row[0].startswith(("#", "%")) or SPREADSHEET_ERROR.fullmatch(row[0]):
                    raise self._misfit(line, row, named)
            elif row[0].lstrip("#% ")[:1].casefold() == again and all(
                folded(field) == name for field, name in zip(row, names, strict=False)
            ):
                continue  # the header again, as where files were joined
            elif not (row[0].startswith("#") and is_comment(row)):
                yield line, row if len(row) >= width else row + [""] * (width - len(row))

    def _without_total(self, records: Iterator[Record]) -> Iterator[Record]:
        before, last = "", next(records, None)
        for record in records:
            if last:
                yield last
                before = last[1][0]
            last = record
        if last and before not in ("", last[1][0]) and _TOTAL.fullmatch(last[1][0]):
            self.notes.append(f"{self.noun} {last[0]} is left out, as a row of totals")
        elif last:
            yield last

    def _misfit(self, line: int, row: Row, named: int) -> TableFault:
        hint = ""
        if len(row) > named and self.delimiter == ",":
            hint = "; with decimal commas, separate the columns by semicolons"
        return TableFault(
            f"line {line} has {len(row)} fields and the header has {named}: "
            f"{self.delimiter.join(row)!r:.80}{hint}"
        )

    def bad_field(self, line: int, column: object, text: str, problem: object) -> TableFault:
        """Return the fault of one field. `problem` is such as "must be a number"."""
        if UNDECODED in text:
            return TableFault(
                f"{self.noun} {line}: {column} has {text!r:.60}, whose encoding is not known; save "
                f"the file as UTF-8, or {self.stated.option('encoding', 'cp1252')} or whichever "
                "code page it is in"
            )
        found = f"{text!r:.60}" if text.strip() else "empty"
        return TableFault(f"{self.noun} {line}: {column} {problem}, and is {found}")
