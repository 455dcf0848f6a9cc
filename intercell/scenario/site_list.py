"""Lists of cells and of users, from a planning tool, a spreadsheet, a map or a data frame."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from intercell.errors import InputError
from intercell.scenario import limits
from intercell.scenario.network import Cell, FileFormat, User, looks_like_degrees
from intercell.scenario.section import validate
from intercell.scenario.site_columns import ListColumns, wanted_in
from intercell.scenario.site_headings import PAIRS
from intercell.scenario.site_selection import Position, select
from intercell.scenario.tables import Table, open_table, values
from intercell.scenario.tables.decimals import Decimals
from intercell.scenario.tables.headings import one_line
from intercell.scenario.tables.table import Record, Row
from intercell.scenario.text import UNDECODED, TableFault
from intercell.units import counted

Entry = dict[str, Any]

_KINDS = {"macro": "macro( ?cell)?", "pico": "(pico|micro|femto|small)[ _-]?(cell)?"}
_UNITS = {"m": "m", "deg": "deg", "dbm": "dBm", "db": "dB"}  # by the end of a key
_SIDES = {"latitude": "ns", "longitude": "ew"}
_POSITION = ("x_m", "y_m", *_SIDES, *PAIRS)
_TEXTS = ("label", "kind", "serving", "site", "carrier", *PAIRS)
_MOST_USUAL_DBM = 56.0  # our choice: 400 W is more than a macro cell has


def read_list(
    source: object, what: str, stated: FileFormat, labels: list[Any]
) -> tuple[list[Entry], list[str]]:
    """Return the tables of `network.cells` or `network.users`, and how they were read.

    `source` is a path or a data frame, and `labels` are those of the cells.
    """
    source = Path(source) if isinstance(source, str) else source
    place, name = (source, source.name) if isinstance(source, Path) else ["the data frame"] * 2
    stated = stated.for_users() if what == "users" else stated
    try:
        with open_table(source, stated, wanted_in(what, stated), limits.TABLE_BYTES) as table:
            if table.sheet:
                place, name = (f"{text}, sheet {table.sheet!r}" for text in (place, name))
            listed = _List(table, what, stated, labels)
            entries, amount = listed.cells() if what == "cells" else listed.users()
    except TableFault as fault:
        raise InputError(f"network.{what}: {place}: {fault}") from None
    except OSError as error:
        raise InputError(f"network.{what}: {place}: cannot be read: {error.strerror}") from None
    except InputError as error:  # it names the file
        raise InputError(f"network.{what}: {error}") from None
    account = f"{what.capitalize()} from {name}: {amount}; {listed.account()}."
    return entries, [
        account,
        *(
            f"Note on {name}: {note}{'.' if '--set' not in note else ''}"
            for note in [*table.notes, *listed.notes]
        ),
    ]


class _List:
    def __init__(self, table: Table, what: str, stated: FileFormat, labels: list[Any]) -> None:
        self._table, self._what, self._stated, self._labels = table, what, stated, labels
        self._columns = ListColumns(table, what, stated)
        self._found = self._columns.found
        self._sides = {key: self._columns.hemisphere(key) for key in _SIDES if key in self._found}
        self._in_meters = "x_m" in self._found
        self.notes = self._columns.notes
        for key in PAIRS.keys() & self._found.keys():
            self._check_pair(key)

    def _check_pair(self, key: str) -> None:
        """Find whether points are in meters, and settle the order of two bare numbers."""
        column = self._found[key]
        other = next(other for other in PAIRS if other != key)
        sample = self._table.sample(column.places[0])
        points = [
            re.findall(r"[-\d.]+", text.rpartition("(")[2])
            for text in sample
            if "POINT" in text.upper()
        ]
        self._in_meters = any(
            abs(values.maybe_number(x) or 0) > 1000 for xy in points for x in xy[:2]
        )
        if self._in_meters and "x_m" not in self._stated.units:
            feet = self._stated.option("units.x_m", "ft")
            self.notes.append(f"{column} is in a projection, and taken as meters; for feet, {feet}")
        is_said = key in self._stated.columns | self._stated.user_columns
        if not (points or is_said or re.search("(?i)lat", column.headings[0])):
            swap = self._columns.option(other, self._table.name(column.places[0]))
            self.notes.append(f"{column} is read with the latitude first; if it is last, {swap}")

    def account(self) -> str:
        used = []
        for key, column in sorted(self._found.items(), key=lambda item: item[1].places):
            role = "the position" if key in PAIRS else key
            unit = column.unit if key.rpartition("_")[2] in _UNITS else ""
            if unit and (unit != _UNITS[key.rpartition("_")[2]] or column.step != 1):
                role += f" (from {f'{column.step:g} ' if column.step != 1 else ''}{unit})"
            if key == "power_dbm" and self._stated.power_offset_db:
                role += f" with {self._stated.power_offset_db:+g} dB"
            if key != "site" or column != self._found.get("label"):
                used.append((column, role))
        return self._table.account(used)

    def _rows(self) -> Iterator[Record]:
        named = max((n + 1 for n, heading in enumerate(self._table.headings) if heading), default=0)
        named = max(named, *(max(column.places) + 1 for column in self._found.values()))
        rows = self._table.rows(named, lambda row: re.match(r"#(\s|$)", row[0]))
        yield from itertools.islice(rows, limits.LIST_ROWS)
        if next(rows, None):
            raise TableFault(f"has more than {limits.LIST_ROWS:,} rows; export a part of it")

    def _sectors(self) -> Iterator[Record]:
        """Yield a row for each cell, where a site's row has several azimuths."""
        if (azimuth := self._found.get("azimuth_deg")) is None:
            yield from self._rows()
            return
        # One comma alone may be a decimal mark.
        has_commas = any(re.search(",.*,|, ", t) for t in self._table.sample(azimuth.places[0]))
        marks = re.compile(r"(?<=[\d°])\s*[/;|,]" if has_commas else r"(?<=[\d°])\s*[/;|]")
        for line, row in self._rows():
            if len(azimuth.places) == 1 and not marks.search(row[azimuth.places[0]]):
                yield line, row
                continue
            parts = [part.strip() for place in azimuth.places for part in marks.split(row[place])]
            for sector in [part for part in parts if not values.BLANK.fullmatch(part)] or [""]:
                own = dict.fromkeys(azimuth.places, "") | {azimuth.places[0]: sector}
                yield line, [own.get(place, field) for place, field in enumerate(row)]

    def cells(self) -> tuple[list[Entry], str]:
        kept = select(self._sectors(), self._columns, self._stated, self._position, self._in_meters)
        entries = self._entries(kept.records)
        self._label(entries, kept.records, kept.numbers)
        self.notes += kept.notes
        self._check_cells(entries)
        return entries, kept.amount

    def users(self) -> tuple[list[Entry], str]:
        rows = self._rows()
        serving = self._found.get("serving")
        left_out = 0
        is_part = self._stated.around is not None or self._stated.carrier is not None
        records: list[Record] = []
        for line, row in rows:
            cell = one_line(serving.text(row)) if serving and is_part and any(self._labels) else ""
            if not values.BLANK.fullmatch(cell) and cell not in self._labels:
                left_out += 1
            elif len(records) == limits.USERS:
                count = limits.USERS + left_out + 1 + sum(1 for _ in rows)
                raise TableFault(f"has {count:,} users, and a run takes up to {limits.USERS:,}")
            else:
                records.append((line, row))
        if not records:
            raise TableFault(
                "has no users " + ("of the kept cells" if left_out else "under its headings")
            )
        cells = {serving.text(row) for _, row in records} - {""} if serving else set()
        are_numbers = cells <= {str(number) for number in range(len(self._labels))}
        if any(self._labels) and are_numbers and not cells <= {*self._labels} and not is_part:
            self._labels = []
            self.notes.append(
                f"{serving} does not hold the cells' labels, so it counts them from 0"
            )
        others = f", without {left_out:,} whose cell is not among those kept" if left_out else ""
        return self._entries(records), counted(len(records), "user") + others

    def _entries(self, records: list[Record]) -> list[Entry]:
        decimals = Decimals(self._table)
        lines = [line for line, _ in records]
        for key, column in self._found.items():
            if key not in _TEXTS:
                is_linear = key.endswith("_m") or column.unit in ("W", "mW")
                texts = [column.text(row).rstrip(".") for _, row in records]
                decimals.see(texts, lines, may_be_thousands=is_linear)
        decimals.check_certain()
        return [self._entry(line, row) for line, row in records]

    def _entry(self, line: int, row: Row) -> Entry:
        keys = ("x_m", "y_m") if self._in_meters else _SIDES
        entry: Entry = {
            k: v for k, v in zip(keys, self._position(line, row), strict=True) if v is not None
        }
        for key in (key for key in self._found if key not in (*_POSITION, "site", "carrier")):
            if (value := self._field(key, line, row)) is not None:
                entry[key] = value
        if "added_tilt_deg" in entry:
            entry["tilt_deg"] = entry.get("tilt_deg", 0.0) + entry.pop("added_tilt_deg")
        if "azimuth_deg" in entry:
            entry["boresight_deg"] = (90 - entry.pop("azimuth_deg")) % 360
        if "power_dbm" in entry:
            entry["power_dbm"] += self._stated.power_offset_db or 0.0
        if not entry.keys() & {*keys}:
            raise TableFault(f"{self._table.noun} {line}: has no position")
        try:
            validate(Cell if self._what == "cells" else User, entry, f"{self._table.noun} {line}: ")
        except InputError as error:
            raise TableFault(str(error)) from None
        return entry

    def _position(self, line: int, row: Row) -> Position:
        """Return x and y, or the latitude and the longitude."""
        for key in PAIRS:
            if key in self._found:
                return self._field(key, line, row) or (None, None)
        first, second = ("x_m", "y_m") if self._in_meters else _SIDES
        return self._field(first, line, row), self._field(second, line, row)

    def _field(self, key: str, line: int, row: Row) -> Any:
        """Return one value, or None for a blank."""
        column = self._found[key]
        text = column.text(row)
        if key in _SIDES and len(column.places) > 1 and text:  # no part may slip into a gap
            parts = " ".join(row[place].strip() or "?" for place in column.places)
            text = re.sub(r"\?(?!.*\d)", "", parts).strip()
        is_blank = values.BLANK.fullmatch(text) or text[:4].lower() == "omni"
        if not text or (is_blank and key not in ("label", "site") and text not in self._labels):
            return None
        try:
            if UNDECODED in text:
                raise ValueError
            return self._value(key, text)
        except ValueError as error:
            fault = self._table.bad_field(line, column, text, error)
        if key == "band":
            carrier = self._columns.option("carrier", self._table.name(column.places[0]))
            fault = TableFault(f"{fault}; if it tells carriers apart, {carrier}")
        if key in _POSITION or UNDECODED in text:
            raise fault
        raise TableFault(f"{fault}; to leave the column out, {self._columns.option(key, '')}")

    def _value(self, key: str, text: str) -> Any:
        column = self._found[key]
        if key in _SIDES:
            return self._degrees(key, text)
        if key in PAIRS:
            if xy := values.point(text):
                unit = values.unit_named(self._stated.units.get("x_m", "m"))
                return [values.converted(v, unit, "m") for v in xy] if self._in_meters else xy[::-1]
            return values.latitude_longitude(text, key == "latitude_longitude")
        if key in ("label", "site"):
            return one_line(text)
        if key == "serving" and any(self._labels):
            if self._labels.count(one_line(text)) != 1:
                raise ValueError("must be the label of one cell")
            return self._labels.index(one_line(text))
        if key == "kind":
            for kind, spellings in _KINDS.items():
                if re.fullmatch(spellings, text.lower()):
                    return kind
            raise ValueError("must be macro or pico")
        if key == "band" and values.maybe_number(text) not in range(limits.CELLS):
            raise ValueError("must be a part of the reuse plan (0, 1, ...), not a frequency band")
        if key in ("band", "serving"):
            number = values.quantity(text, "", "")
            return int(number) if number.is_integer() else number
        number = values.quantity(text, column.unit, _UNITS[key.rpartition("_")[2]], column.step)
        if key == "azimuth_deg" and abs(number) > 360:
            raise ValueError("must be a compass bearing of up to 360")
        return number

    def _degrees(self, key: str, text: str) -> float:
        column, side = self._found[key], self._sides[key]
        if side == _SIDES[key][1] and not re.search("[NSEWnsew]", text):
            text += f" {side}"
        elif "dms" in column.headings[0].lower() and values.maybe_number(text) is not None:
            raise ValueError("must have its minutes and seconds set apart, as in 46 30 36")
        if column.unit not in ("", "deg") and not side:
            return values.quantity(text, column.unit, "deg", column.step)
        return values.degrees(text, _SIDES[key]) * column.step

    def _label(self, entries: list[Entry], records: list[Record], numbers: list[int]) -> None:
        """Give each cell a label of its own, where the list has labels or only a part is kept."""
        if "label" not in self._found and numbers != list(range(len(numbers))):
            for entry, number in zip(entries, numbers, strict=True):
                entry["label"] = str(number)  # as a list of users knows it
        if len({entry.get("label") for entry in entries}) < len(entries) and "site" in self._found:
            for entry, record in zip(entries, records, strict=True):  # as sectors A, B, C repeat
                parts = (self._field("site", *record), entry.get("label"))
                if label := " ".join(filter(None, dict.fromkeys(parts))):
                    entry["label"] = label
        times = Counter(entry["label"] for entry in entries if "label" in entry)
        taken = set(times)
        for entry in (entry for entry in entries if times[entry.get("label")] > 1):
            numbered = (f"{entry['label']:.190}-{n}" for n in itertools.count(1))
            entry["label"] = next(label for label in numbered if label not in taken)
            taken.add(entry["label"])

    def _check_cells(self, entries: list[Entry]) -> None:
        """Look for the signs of a column that was missed or mistaken, whatever its language."""
        option, found = self._columns.option, self._found
        if "x_m" in found and looks_like_degrees([(e["x_m"], e["y_m"]) for e in entries]):
            x, y = (self._table.name(found[key].places[0]) for key in ("x_m", "y_m"))
            raise TableFault(
                "all positions are within 2 m of each other; if they are a latitude and longitude, "
                f"{option('longitude', x)} {option('latitude', y)}"
            )
        keys = ("x_m", "y_m", *_SIDES, "boresight_deg")
        if twins := len(entries) - len({tuple(map(entry.get, keys)) for entry in entries}):
            aimed = any("boresight_deg" in entry for entry in entries)
            key, missed = ("carrier", "carriers") if aimed else ("azimuth_deg", "sectors")
            self.notes.append(
                f"{twins} of the {len(entries)} cells repeat another's position and direction; if "
                f"a column tells {missed} apart, {option(key, 'HEADING')}"
            )
        for key in ("azimuth_deg", "height_m", "power_dbm", "tilt_deg"):
            stored = "boresight_deg" if key == "azimuth_deg" else key
            blank = sum(stored not in entry for entry in entries if entry.get("kind") != "pico")
            if key in found and blank:
                effect = "are omnidirectional" if key == "azimuth_deg" else "take the default"
                self.notes.append(f"cells with no value in {found[key]} {effect}: {blank}")
        if (most := max(entry.get("power_dbm", 0.0) for entry in entries)) > _MOST_USUAL_DBM:
            cure = self._stated.option("power_offset_db", -17)
            self.notes.append(
                f"{found['power_dbm']} gives up to {most:.0f} dBm; if it includes the gain of "
                f"antennas with 17 dBi, {cure}"
            )
        bands = {entry["band"] for entry in entries if "band" in entry}
        if bands and max(bands) > len(bands) > 1:
            carrier = option("carrier", self._table.name(found["band"].places[0]))
            self.notes.append(
                f"{found['band']} is read as the reuse plan; if it has frequency bands, {carrier}"
            )
