"""A trace's table as batches of links: their gains, their labels, and their slots."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from operator import itemgetter

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.radio.traces.columns import Link, TraceColumns
from intercell.radio.traces.power import unmeasured
from intercell.radio.traces.source import Fault, setting
from intercell.scenario.channel import TraceFormat
from intercell.scenario.tables import Column, Table
from intercell.scenario.tables.carriers import carrier_of, listed_carriers
from intercell.scenario.tables.decimals import Decimals
from intercell.scenario.tables.headings import is_power
from intercell.scenario.tables.values import (
    BLANK,
    SPREADSHEET_ERROR,
    maybe_number,
    number,
    quantity,
)
from intercell.scenario.text import UNDECODED

BATCH_ROWS = 16_384
MISSING_RULES = (
    f"for links that a log leaves out, {setting('missing', 'zero')} (no signal) or =hold "
    "(the link's last value)"
)
_TIME = re.compile(r"(?:(\d{4})\D(\d\d?)\D(\d\d?)\D)?(\d\d?)[:.](\d\d)[:.](\d\d(?:[.,]\d+)?)")
_AS_FLOAT = re.compile(r"-?(0|[1-9]\d*)[.,]0+|-?\d[.,]\d+[eE][-+]\d+")
_FIELD_UNITS = {"db": "dB", "loss-db": "dB", "rsrp-dbm": "dBm", "rsrp-w": "W"}
_LARGEST_WHOLE = 2**53

Texts = Sequence[str]


@dataclass(frozen=True)
class LinkBatch:
    """The links of some consecutive rows."""

    lines: list[int]
    columns: Mapping[str, Texts]  # by role
    gains: Floats  # in the file's unit; NaN where none was measured

    def taken(self, links: Indices) -> "LinkBatch":
        at = links.tolist()
        columns = {role: [texts[n] for n in at] for role, texts in self.columns.items()}
        return LinkBatch([self.lines[n] for n in at], columns, self.gains[links])


class LinkReader:
    """Reads the columns that a trace needs. `unit` is the one of its gains."""

    def __init__(self, table: Table, columns: TraceColumns, stated: TraceFormat, unit: str) -> None:
        self._table, self._columns, self._stated, self._unit = table, columns, stated, unit
        self._decimals = Decimals(table)
        self._carriers: Counter[str] = Counter()
        self._carrier = None if stated.carrier is None else carrier_of(str(stated.carrier))
        self._nameless = 0  # neighbors with a level and no cell
        self.unmeasured = 0

    def batches(self) -> Iterator[LinkBatch]:
        places, links, shared = self._columns.places, self._columns.links, self._columns.shared
        optional = {n for link in links if link.is_neighbor for n in _places(link)}
        needed = max({*places} - optional | {*_places(links[0])}) + 1

        def is_comment(row: list[str]) -> bool:
            """A row with a slot's number is none, even if a label at its start begins with #."""
            is_counted = "slot" in shared and shared["slot"].text(row).isdigit()
            return not (is_counted or SPREADSHEET_ERROR.fullmatch(row[0]))

        pick, count = itemgetter(*places, places[0]), 0  # a tuple, even of one column
        rows = ((line, pick(row)) for line, row in self._table.rows(needed, is_comment))
        while batch := list(itertools.islice(rows, max(1, BATCH_ROWS // len(links)))):
            lines = [line for line, _ in batch]
            fields = dict(zip(places, zip(*(row for _, row in batch), strict=True), strict=False))
            texts = {
                role: _texts(column, fields, " " if role == "slot" else "-")
                for role, column in shared.items()
            }
            if "user" not in texts:  # each row is one, or all are of the same
                is_one = "slot" in texts or "subcarrier" in texts
                texts["user"] = [str(0 if is_one else count + n) for n in range(len(batch))]
            count += len(batch)
            yield self._links(lines, texts, fields)
        if self._carrier is not None and count and not self._carriers[self._carrier]:
            raise Fault(
                f"has no row on carrier {self._carrier}; it has {listed_carriers(self._carriers)}"
            )
        if "db" not in self._unit:  # no gain is thousands of dB
            self._decimals.check_certain()

    def _links(
        self, lines: list[int], texts: dict[str, Texts], fields: Mapping[int, Texts]
    ) -> LinkBatch:
        links = self._columns.links
        cells = list[str]()
        gains = []
        kept = []
        seen: set[tuple[int, str]] = set()  # a log may list the serving cell among its neighbors
        for link in links:
            own = (
                [link.cell] * len(lines)
                if isinstance(link.cell, str)
                else _texts(link.cell, fields, "-")
            )
            gain = self._gains(link, fields[link.gain.places[0]], lines)
            keep = np.ones(len(lines), bool)
            if link.carrier:
                carriers = list(map(carrier_of, _texts(link.carrier, fields, " ")))
                self._carriers.update(carriers)
                keep = np.array([self._carrier in (None, carrier) for carrier in carriers])
            if link.is_neighbor or self._stated.missing:
                blank = np.array([bool(BLANK.fullmatch(cell.strip())) for cell in own])
                keep &= ~(
                    (blank | np.isnan(gain)) if link.is_neighbor else (blank & np.isnan(gain))
                )
                self._nameless += int((blank & ~np.isnan(gain)).sum()) * link.is_neighbor
            if links[-1].is_neighbor:
                keep &= np.array([pair not in seen for pair in enumerate(own)])
                seen.update(itertools.compress(enumerate(own), keep))
            cells += own
            gains.append(gain)
            kept.append(keep)
        columns: dict[str, Texts] = {role: [*column] * len(links) for role, column in texts.items()}
        batch = LinkBatch(lines * len(links), columns | {"cell": cells}, np.concatenate(gains))
        if len(links) == 1 and kept[0].all():
            return batch
        row, side = np.nonzero(np.transpose(kept))  # in the order of the lines
        return batch.taken(side * len(lines) + row)

    def _gains(self, link: Link, texts: Texts, lines: list[int]) -> Floats:
        target = _FIELD_UNITS.get(self._unit, "")
        is_alike = link.gain.unit.startswith("dB") == target.startswith("dB")
        unit = (
            link.gain.unit if is_power(link.gain.unit) and is_power(target) and is_alike else target
        )
        may_be_blank = link.is_neighbor or self._stated.missing

        def gain(text: str, line: int) -> float:
            if may_be_blank and BLANK.fullmatch(text.strip()):
                return np.nan
            if unit == target and (plain := maybe_number(text)) is not None:
                return plain * link.gain.step
            try:
                return quantity(text, unit, target, link.gain.step)
            except ValueError as error:
                problem = error if target else "must be a plain number"
                fault = self._table.bad_field(line, link.gain, text, problem)
            raise Fault(f"{fault}; {MISSING_RULES}") if BLANK.fullmatch(text.strip()) else fault

        gains = None
        with suppress(ValueError):  # most columns hold nothing but numbers
            gains = np.array(list(map(number, texts))) * link.gain.step if unit == target else None
        if gains is None:
            gains = np.array(list(map(gain, texts, lines)))
        self._decimals.see(texts, lines, may_be_thousands=True)
        if self._unit == "rsrp-dbm":
            self.unmeasured += int(unmeasured(gains).sum()) * (not link.is_neighbor)
            gains[unmeasured(gains)] = np.nan
        return gains

    def notes(self) -> list[str]:
        """Return the doubts that the rows have raised."""
        notes, named = [], self._carriers.keys() - {""}
        if self._carrier is None and len(named) > 1:
            most = max(named, key=lambda name: (self._carriers[name], name))
            notes.append(
                f"the trace's carriers {listed_carriers(self._carriers)} count as one; keep one, "
                f"as in {self._stated.option('carrier', most)}"
            )
        if self._nameless:
            notes.append(f"neighbors' levels with no cell are left out: {self._nameless:,}")
        return notes


def _places(link: Link) -> list[int]:
    columns = (link.cell, link.gain, link.carrier)
    return [place for column in columns if isinstance(column, Column) for place in column.places]


def _texts(column: Column, fields: Mapping[int, Texts], joint: str) -> Texts:
    """Return a column's fields. Those of several are joined, and are blank if one of them is."""
    if len(column.places) == 1:
        return fields[column.places[0]]
    rows = zip(
        *([_as_whole(text.strip()) for text in fields[n]] for n in column.places), strict=True
    )
    return ["" if any(map(BLANK.fullmatch, parts)) else joint.join(parts) for parts in rows]


def _as_whole(text: str) -> str:
    whole = maybe_whole(text) if _AS_FLOAT.fullmatch(text) else None
    return text if whole is None else str(whole)


class Labels:
    """Numbers the labels of one column in the order in which they appear."""

    def __init__(self, table: Table, column: str, most: int) -> None:
        self._table, self._column, self._most = table, column, most
        self._numbers: dict[str, int] = {}
        self._rows = np.zeros(most, np.int64)  # per number
        self._last_line = np.zeros(most, np.int64)

    def number(self, texts: Sequence[str], lines: list[int]) -> Indices:
        numbers = {}
        for text in dict.fromkeys(texts):
            label = unicodedata.normalize("NFC", text.strip())
            if not label or UNDECODED in label or SPREADSHEET_ERROR.search(label):
                line = lines[texts.index(text)]
                raise self._table.bad_field(line, repr(self._column), text, "must be a label")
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
        return list(map(_as_whole, typed))


def positions(table: Table, column: str, texts: Sequence[str], lines: list[int]) -> Floats:
    """Return a column of slots or subcarriers: numbers, or dates and times as seconds."""
    numbers = {text: _position(text) for text in dict.fromkeys(texts)}
    for text, value in numbers.items():
        if value is None or not abs(value) < 1e300:
            wanted = "a number" + (
                " or a time such as 2024-01-31 12:00:00.5" if column == "slot" else ""
            )
            raise table.bad_field(lines[texts.index(text)], repr(column), text, f"must be {wanted}")
    return np.array([numbers[text] for text in texts], np.float64)


def _position(text: str) -> float | None:
    if (plain := maybe_number(text)) is not None:
        return plain
    with suppress(ValueError, OverflowError):
        # With dots the day comes first. With slashes it may or may not, so those are refused.
        text = re.sub(r"^(\d\d?)\.(\d\d?)\.(\d{4}) ", r"\3-\2-\1 ", text.strip())
        if not (parts := _TIME.fullmatch(text)):
            time = datetime.fromisoformat(text)
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        year, month, day = map(int, parts.groups()[:3]) if parts[1] else (1970, 1, 1)
        time = datetime(year, month, day, int(parts[4]), int(parts[5]), tzinfo=UTC)
        return time.timestamp() + number(parts[6])
    return None


def natural_order(labels: list[str]) -> tuple[str, ...]:
    """Return the different labels in sorted order: by value, or with "ue2" before "ue10"."""
    numeric = None not in map(maybe_whole, labels)

    def key(label: str) -> tuple[list[str], str]:
        parts = re.split(r"([0-9]+)", str(maybe_whole(label)) if numeric else label.casefold())
        return [part.zfill(24) if part.isdigit() else part for part in parts], label

    return tuple(sorted(set(labels), key=key))


def maybe_whole(text: str) -> int | None:
    value = maybe_number(text)
    if value is None or not value.is_integer() or abs(value) >= _LARGEST_WHOLE:
        return None
    return int(value)
