"""One field as a number: with its unit, or in degrees and minutes. It is read whole or refused."""

import math
import re
from contextlib import suppress

# Each unit's spellings, the unit of its kind that it is a multiple of, and that multiple.
UNITS = {
    "m": ("m|meters?|metres?|metros?", "m", 1.0),
    "km": ("km|kilomet(er|re)s?", "m", 1000.0),
    "cm": ("cm", "m", 0.01),
    "ft": ("ft|feet|foot|['′]", "m", 0.3048),
    "mi": ("mi|miles?", "m", 1609.344),
    "deg": ("degs?|degrees?|degres?|[°º˚]", "deg", 1.0),
    "rad": ("rad|radians?", "deg", 180 / math.pi),
    "gon": ("gon", "deg", 0.9),
    "W": ("w|watts?", "W", 1.0),
    "mW": ("mw|milliwatts?", "W", 1e-3),
    "kW": ("kw|kilowatts?", "W", 1e3),
    "dBm": ("dbmw?", "W", 1e-3),
    "dBW": ("dbw", "W", 1.0),
    "dB": ("db", "dB", 1.0),
    "MHz": ("mhz", "MHz", 1.0),
    "GHz": ("ghz", "MHz", 1e3),
}
BLANK = re.compile(r"|[-–—]+|#?n/?a|nan|null|none", re.IGNORECASE)
SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A)")

_UNIT = re.compile("|".join(f"(?P<{name}>{spelled})" for name, (spelled, *_) in UNITS.items()))
_WITH_UNIT = re.compile(r"(.*\d\.?)\s*(\D+?)\.?(?:\s*agl)?", re.IGNORECASE)
# Thousands that cannot be decimals: set apart by spaces or apostrophes, or followed by decimals.
_THOUSANDS = re.compile(
    r"(?<=\d)(?:[\s'’](?=\d{3}(?!\d))|,(?=\d{3}[\d,]*\.\d)|\.(?=\d{3}[\d.]*,\d))"
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([\s'’.,])\d{3}(\1\d{3})*([.,]\d+)?\D*")
_NARROW = {
    code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)
}  # East Asian wide digits and signs
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"""([-+]?)\s*{_PART}\s*(?:deg|[°º˚d])?
    (?:(?:(?<!\d)|[:-])\s*{_PART}\s*['′’´m]?
    (?:(?:(?<!\d)|[:-])\s*{_PART}\s*(?:["″”]|['′’´]{{2}})?)?)?""",
    re.VERBOSE,
)
_HEMISPHERE = re.compile(r"north|south|east|west|(?<![a-z])[nsew](?![a-z])")
_PACKED = re.compile(r"(\d{2,3}?)(\d\d)(\d\d)?([.,]\d+)?")  # 463036 or 4630.6
_PAIR_MARKS = (r"\s*[;/|]\s*", r",\s+", ",", r"(?<=[NSEW])\s+", r"\s+(?=[NSEW])", r"\s+")


def number(text: str) -> float:
    """Return a number with a decimal point or comma, or raise a ValueError."""
    if "_" in text:  # Python would take it for a thousands separator
        raise ValueError(text)
    return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def maybe_number(text: str) -> float | None:
    try:
        return number(text)
    except ValueError:
        return None


def unit_named(word: str) -> str:
    """Return the key of UNITS that a word spells, or ""."""
    found = _UNIT.fullmatch(word.strip().lower())
    return found.lastgroup or "" if found else ""


def own_unit(text: str) -> tuple[str, str]:
    """Return a field's number as text, and the unit that follows it or ""."""
    found = _WITH_UNIT.fullmatch(text.strip())
    unit = unit_named(found[2]) if found else ""
    return (found[1], unit) if found and unit else (text.strip(), "")


def ungrouped(text: str) -> str:
    """Return 1200.5 for 1,200.5 and for 1 200.5. What 1,200 means is for the caller to settle."""
    return _THOUSANDS.sub("", text) if _GROUPED.fullmatch(text.strip()) else text


def quantity(text: str, unit: str, target: str, step: float = 1.0) -> float:
    """Return a field in the unit `target`. It counts steps of `unit`, unless it gives its own."""
    digits, own = own_unit(ungrouped(text.translate(_NARROW)))
    value = maybe_number(digits)
    if value is None or not math.isfinite(value):
        raise ValueError("must be a plain number" + (", with or without a unit" if target else ""))
    return converted(value if own else value * step, own or unit or target, target)


def converted(value: float, unit: str, target: str) -> float:
    if unit == target:
        return value
    if not target or UNITS[unit][1] != UNITS[target][1]:
        raise ValueError(
            f"must be a plain number{f' in {target}' if target else ''}, not in {unit}"
        )
    ratio = UNITS[unit][2] / UNITS[target][2]
    if unit.startswith("dB") and target.startswith("dB"):
        return value + 10 * math.log10(ratio)
    if unit.startswith("dB"):
        return ratio * math.pow(10, min(value, 3000) / 10)
    if not target.startswith("dB"):
        return ratio * value
    if value <= 0:
        raise ValueError(f"must be above 0 {unit}")
    return 10 * math.log10(value) + 10 * math.log10(ratio)


def degrees(text: str, sides: str) -> float:
    """Return a latitude (`sides` "ns") or a longitude ("ew"), such as -7.25 or 7°15'0"W."""
    if (plain := maybe_number(text)) is not None:
        return plain
    text = text.translate(_NARROW).lower().replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"(m\s*[\d.,]+)s", r'\1"', text)  # the s of 46d30m36s is not south
    letters = [side[0] for side in _HEMISPHERE.findall(text)]
    rest = _HEMISPHERE.sub(" ", text).strip()
    if letters and (packed := _PACKED.fullmatch(rest)):
        rest = " ".join(filter(None, packed.groups()[:3])) + (packed[4] or "")
    found = _SEXAGESIMAL.fullmatch(rest)
    if not found or len(letters) > 1:
        raise ValueError(f"must be degrees, as in 46.51 or 46°30'36\"{sides[0].upper()}")
    parts = [number(part) for part in found.groups()[1:] if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        raise ValueError("must have whole degrees, and minutes and seconds of up to 60")
    if letters and letters[0] not in sides:
        raise ValueError(f"must lie to the {' or '.join(sides.upper())}")
    if found[1] == "-" and letters == [sides[0]]:
        raise ValueError("has a minus sign that contradicts its hemisphere")
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if found[1] == "-" or letters == [sides[1]] else size


def point(text: str) -> tuple[float, float] | None:
    """Return x and y of a point in well-known text, as maps and databases write it."""
    found = re.fullmatch(r"(?i)(?:srid=\d+;)?(?:multi)?point ?z? ?\(+([^(),]+)\)+", text)
    parts = found[1].split() if found else []
    with suppress(ValueError):
        return (number(parts[0]), number(parts[1])) if len(parts) in (2, 3) else None
    return None


def latitude_longitude(text: str, latitude_first: bool) -> tuple[float, float]:
    """Return both from one field. Letters for the hemispheres outrank the order."""
    for mark in _PAIR_MARKS:
        parts = re.split(mark, text.strip("()[] "))
        if len(parts) != 2 or (mark == "," and not re.search(r"[.°]", text)):
            continue  # 46,5 is one number
        for north, east in (parts, parts[::-1]) if latitude_first else (parts[::-1], parts):
            with suppress(ValueError):
                return degrees(north, "ns"), degrees(east, "ew")
    raise ValueError("must be a latitude and a longitude, as in 46.51, 7.25")
