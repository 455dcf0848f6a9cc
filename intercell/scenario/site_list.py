"""Lists of cells and of users as CSV files, from a planning tool or a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from intercell.errors import InputError
from intercell.scenario import limits
from intercell.scenario.network import Cell, FileFormat, User
from intercell.scenario.section import validate
from intercell.scenario.text import (
    BYTE_ORDER_MARK,
    DELIMITERS,
    MAYBE_THOUSANDS,
    TITLE_LINES,
    UNDECODED,
    read_text,
)

# The headings of each column, as words without their unit.
_PLACE = {
    "x_m": "x|easting|east|utm x|pos x|x pos|x coord|x coordinate",
    "y_m": "y|northing|north|utm y|pos y|y pos|y coord|y coordinate",
    "latitude": "(site |cell |ue )?(latitude|lat)( wgs84)?",
    "longitude": "(site |cell |ue )?(longitude|lon|long|lng)( wgs84)?",
}
_HEADINGS = {
    "cells": {
        **_PLACE,
        "azimuth_deg": "(antenna |ant |sector |cell )?(azimuth|azi|az|bearing)",
        "boresight_deg": "boresight",
        "height_m": "(antenna |ant |mast |tower )?height( agl)?|agl",
        "tilt_deg": "(.* )?(m|e)?(down ?)?tilt",
        "added_tilt_deg": "(?!)",  # only if it is named
        "power_dbm": "(cell )?(max |total )?(tx ?|transmit )?(power|pwr)",
        "kind": "kind|(cell |site )?(type|class)",
        "bias_db": "bias|cre|cio|range expansion",
        "band": "(reuse )?band",
        "label": "label|(cell|sector) ?(name|id)?|ci|cid|eci",
        "site": "site ?(name|id)?",
        "carrier": "(dl )?((e|nr ?)?arfcn|freq(uency)?|carrier)( mhz| ghz)?",
    },
    "users": {
        **_PLACE,
        "serving": "serving( ?cell)?( id)?|cell ?(name|id)?",
        "label": "label|(user|ue) ?(name|id)?|imsi",
    },
}
_OTHER_LABELS = "(site ?)?(name|id)|site"  # where there is no better one
# Headings that could mean the key, or something else: a compass bearing or not, watts or dBm.
_DOUBTFUL = {
    "azimuth_deg": "direction|dir|angle|orientation|heading|.*(boresight|azimuth|bearing).*",
    "power_dbm": ".*(power|pwr|eirp).*|erp",
    "height_m": "z|h|h tx|.*height.*",
    "tilt_deg": ".*tilt.*|(cell )?el",
}
_UNITS = {"m": "m|meters?|metres?", "deg": "deg|degrees?", "km": "km", "ft": "ft|feet"}
_UNITS |= {"dbm": "dbm", "db": "db", "w": "w|watts?"}
_METERS = {"km": 1000.0, "ft": 0.3048}
_KINDS = {"macro": "macro( ?cell)?", "pico": "(pico|micro|femto|small)[ _-]?(cell)?"}
_BLANK = re.compile(r"|-+|n/?a|nan|null|none|omni\w*", re.IGNORECASE)
_TEXTS = ("label", "kind", "serving", "site", "carrier")

Column = tuple[int, str]  # its place, and its unit or ""


def read_list(path: Path, what: str, stated: FileFormat, labels: list[Any]) -> list[dict[str, Any]]:
    """Return the tables of `network.cells` or `network.users`. `labels` are those of the cells."""
    text = read_text(path, limits.SCENARIO_BYTES, stated.encoding)
    lines = [line.lstrip(BYTE_ORDER_MARK) for line in text.split("\n")]
    try:
        first, delimiter, headings = _header(lines, what, stated)
        columns = _columns(headings, what, stated)
        rows = dict(_rows(lines, first, delimiter, headings))
        if not rows:
            raise InputError(f"has no {what} under its headings")
        _check_decimals(rows, columns, delimiter, stated)
        shared = {key: columns.pop(key)[0] for key in ("site", "carrier") if key in columns}
        across = {key: [row[place] for row in rows.values()] for key, place in shared.items()}
        if len(carriers := sorted({*across.get("carrier", ())} - {""})) > 1:
            raise InputError(
                f"its cells are on the carriers {', '.join(carriers):.100}, and a run has one; "
                f"keep one carrier's rows, or to put all on one, {_option('carrier', '')}"
            )
        entries = [_entry(n, row, columns, headings, what, labels) for n, row in rows.items()]
        if len({entry.get("label") for entry in entries}) < len(entries):  # as sectors A, B, C do
            for entry, site in zip(entries, across.get("site", ()), strict=False):
                entry["label"] = " ".join(dict.fromkeys((site, entry.get("label", site))))
        return entries
    except (InputError, csv.Error) as error:
        raise InputError(f"network.{what}: {path}: {error}") from None


def _option(key: str, heading: str) -> str:
    return f"""--set 'network.file_format.columns.{key}="{heading}"'"""


def _words(heading: str) -> tuple[str, str]:
    """Return a heading's words and its unit: "TxPower (dBm)" gives "tx power" and "dbm"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!Bm?\b)", " ", heading).lower()
    words = re.findall(r"[^\W_]+", re.sub(r"\bd[ _]b(m?)\b", r"db\1", spaced))
    for unit, spellings in _UNITS.items():
        if len(words) > 1 and re.fullmatch(spellings, words[-1]):
            return " ".join(words[:-1]), unit
    return " ".join(words), ""


def _matches(headings: list[str], key: str, pattern: str, stated: FileFormat) -> list[int]:
    if key in stated.columns:
        wanted = stated.columns[key].strip().casefold()
        return [n for n, heading in enumerate(headings) if wanted and heading.casefold() == wanted]
    named = {heading.strip().casefold() for heading in stated.columns.values()}
    return [
        n
        for n, heading in enumerate(headings)
        if heading.casefold() not in named and re.fullmatch(pattern, _words(heading)[0])
    ]


def _header(lines: list[str], what: str, stated: FileFormat) -> tuple[int, str, list[str]]:
    """Return the number, delimiter and headings of the first line that names a position."""
    widest: list[str] = []
    for number, line in enumerate(lines[:TITLE_LINES], start=1):
        for delimiter in DELIMITERS:
            fields = csv.reader([line.lstrip("# ")], delimiter=delimiter, skipinitialspace=True)
            headings = [heading.strip() for heading in next(fields, [])]
            known = {k for k, p in _HEADINGS[what].items() if _matches(headings, k, p, stated)}
            if delimiter == " " and len(headings) > len(known) + 1:
                continue  # a sentence that mentions the columns
            if known >= {"x_m", "y_m"} or known >= {"latitude", "longitude"}:
                return number, delimiter, headings
            widest = max(widest, headings, key=len)
    raise InputError(
        f"has no columns x and y, nor latitude and longitude; it has {', '.join(widest):.300}. "
        f"Name them, as in {_option('x_m', 'HEADING')}"
    )


def _columns(headings: list[str], what: str, stated: FileFormat) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for key, pattern in _HEADINGS[what].items():
        found = _matches(headings, key, pattern, stated)
        if key == "label" and not found:
            found = _matches(headings, key, _OTHER_LABELS, stated)
        found = found[:1] if key in ("label", "site", "carrier") else found
        if len(found) > 1:
            names = " and ".join(repr(headings[n]) for n in found)
            cure = _option(key, headings[found[0]])
            if key == "tilt_deg":
                cure += f", and to add the other, {_option('added_tilt_deg', headings[found[1]])}"
            raise InputError(f"{names} could each be {key}; choose one, as in {cure}")
        if not found:
            if stated.columns.get(key) and what == "cells" and key != "label":
                raise InputError(
                    f"has no column {stated.columns[key]!r}; it has {', '.join(headings):.300}"
                )
            continue
        unit = _words(headings[found[0]])[1]
        if unit or key in stated.columns or key not in ("power_dbm", "boresight_deg"):
            columns[key] = found[0], unit
    taken = {place for place, _ in columns.values()}
    for key, pattern in _DOUBTFUL.items() if what == "cells" else ():
        for place in {*_matches(headings, key, pattern, stated)} - taken:
            if key not in columns and not (key == "azimuth_deg" and "boresight_deg" in columns):
                raise InputError(
                    f"{headings[place]!r} may or may not be {key}; if it is, "
                    f"{_option(key, headings[place])}, and to leave it out, {_option(key, '')}"
                )
    for one, other in (("x_m", "longitude"), ("azimuth_deg", "boresight_deg")):
        if one in columns and other in columns:
            first, second = (headings[columns[key][0]] for key in (one, other))
            raise InputError(
                f"has both {first!r} and {second!r}; leave one out: {_option(one, '')}"
            )
    unused = ("y_m",) if "longitude" in columns else ("latitude",)
    return {key: column for key, column in columns.items() if key not in unused}


def _rows(
    lines: list[str], first: int, delimiter: str, headings: list[str]
) -> Iterator[tuple[int, list[str]]]:
    text = io.StringIO("\n".join(lines[first:]))
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    named = max(place for place, heading in enumerate(headings) if heading) + 1
    for fields in reader:
        row, line = [field.strip() for field in fields], first + reader.line_num
        if not any(row) or row[:named] == headings[:named] or re.match(r"#(\s|$)", row[0]):
            continue
        if len(row) < named or any(row[named:]):
            if row[0].startswith("#"):
                continue
            raise InputError(f"line {line} has {len(row)} fields and the header has {named}")
        yield line, row


def _check_decimals(
    rows: dict[int, list[str]], columns: dict[str, Column], delimiter: str, stated: FileFormat
) -> None:
    """Refuse two decimal marks, and coordinates in which the mark could separate thousands."""
    numbers = [(key, place) for key, (place, _) in columns.items() if key not in _TEXTS]
    texts = [(key, row[place]) for row in rows.values() for key, place in numbers]
    marks = {name: [t for t in texts if m in t[1]] for name, m in (("point", "."), ("comma", ","))}
    if all(marks.values()):
        raise InputError(
            f"has both {marks['point'][0][1]!r:.40} and {marks['comma'][0][1]!r:.40}; use one "
            "decimal mark and no thousands separator"
        )
    for name, marked in marks.items():
        if marked and stated.decimal not in (None, name):
            raise InputError(f"{marked[0][1]!r:.40} has a {name}, not a decimal {stated.decimal}")
        doubtful = (key.endswith("_m") and MAYBE_THOUSANDS.fullmatch(t) for key, t in marked)
        if (
            marked
            and all(doubtful)
            and not stated.decimal
            and (name == "comma" or delimiter == ";")
        ):
            raise InputError(
                f"the {name} in {marked[0][1]!r} could mark decimals or thousands; for decimals, "
                f"--set network.file_format.decimal={name}, and otherwise save without separators"
            )


def _entry(
    line: int,
    row: list[str],
    columns: dict[str, Column],
    headings: list[str],
    what: str,
    labels: list[Any],
) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    for key, (place, unit) in columns.items():
        text = row[place]
        if UNDECODED in text:
            raise InputError(
                f"line {line}: the encoding of {text!r:.60} is not known; save the file as UTF-8, "
                "or --set network.file_format.encoding=cp1252, or whichever code page it is in"
            )
        if text and (key == "label" or text in labels or not _BLANK.fullmatch(text)):
            try:
                entry[key] = _value(key, text, unit, labels)
            except ValueError as error:
                raise InputError(
                    f"line {line}: {headings[place]!r} {error}, and is {text!r:.60}; to leave the "
                    f"column out, {_option(key, '')}"
                ) from None
    if "added_tilt_deg" in entry:
        entry["tilt_deg"] = entry.get("tilt_deg", 0.0) + entry.pop("added_tilt_deg")
    if "azimuth_deg" in entry:
        entry["boresight_deg"] = (90 - entry.pop("azimuth_deg")) % 360
    validate(Cell if what == "cells" else User, entry, f"line {line}: ")
    return entry


def _value(key: str, text: str, unit: str, labels: list[Any]) -> Any:
    if key == "label":
        return text
    if key == "serving" and any(labels):
        if labels.count(text) != 1:
            raise ValueError("must be the label of one cell")
        return labels.index(text)
    if key == "kind":
        for kind, spellings in _KINDS.items():
            if re.fullmatch(spellings, text.lower()):
                return kind
        raise ValueError("must be macro or pico")
    plain = text.replace(",", ".").replace("\N{MINUS SIGN}", "-").removesuffix("°")
    number = float(plain) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", plain) else None
    if key == "band" and not (number is not None and number in range(limits.CELLS)):
        raise ValueError("must be a part of the reuse plan (0, 1, ...), not a frequency band")
    if number is None or not math.isfinite(number):
        raise ValueError("must be a plain number")
    if key in ("band", "serving"):
        return int(number) if number.is_integer() else number
    if key == "azimuth_deg" and abs(number) > 360:
        raise ValueError("must be a compass bearing of up to 360")
    if key == "power_dbm" and unit == "w" and number > 0:
        return 10 * math.log10(number) + 30
    if key.endswith("_m") and unit in _METERS:
        return number * _METERS[unit]
    if unit and unit != (key.rpartition("_")[2] if "_" in key else "deg"):
        raise ValueError(f"is not in the unit of {key}")
    return number
