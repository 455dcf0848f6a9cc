"""Which column of a list of cells or users is what. None that may matter is ignored in silence."""

import re
from dataclasses import replace

from intercell.scenario.network import FileFormat
from intercell.scenario.site_headings import (
    DOUBTFUL,
    HEADINGS,
    HEMISPHERE,
    MEANINGS,
    MINUTES,
    OTHER_PLACE,
    PAIRS,
    PARTS,
    PLACE,
    SECONDS,
    SIDES,
    SIMILAR,
    UNUSUAL_UNITS,
)
from intercell.scenario.tables import Column, Table, Wanted
from intercell.scenario.tables.headings import as_list, folded, parsed
from intercell.scenario.tables.values import own_unit, unit_named
from intercell.scenario.text import UNDECODED, TableFault


def wanted_in(what: str, stated: FileFormat) -> Wanted:
    named = stated.columns | (stated.user_columns if what == "users" else {})
    tables = (PLACE, OTHER_PLACE, PAIRS, HEADINGS[what])
    known = "|".join(pattern for table in tables for tiers in table.values() for pattern in tiers)
    return Wanted(
        {folded(name) for names in named.values() for name in as_list(names)} - {""},
        enough=2,
        recognizes=lambda heading: parsed(heading).spells(known),
        sheet="cells?|sectors?|sites?" if what == "cells" else "users?|ues?",
    )


def _with_letters(heading: str) -> set[str]:
    """Return a heading's words, with the M of "Lat M" and the W of "E/W", which are no units."""
    words, unit, _ = parsed(heading)
    spelled = f"{words} {unit.lower()}" if unit in ("m", "W") else words
    return {*re.sub(r"\b(n s|e w)\b", lambda sides: sides[0][::2], spelled).split()}


class ListColumns:
    """The columns of one list by key, and notes on those that are left."""

    def __init__(self, table: Table, what: str, stated: FileFormat) -> None:
        self._table, self._what, self._stated = table, what, stated
        self._named = dict(stated.columns)
        if what == "users":  # `columns` may be meant for the cells alone
            self._named = {k: v for k, v in self._named.items() if not v or self._has(v)}
            self._named |= stated.user_columns
        keys = {*PLACE, *PAIRS, *HEADINGS[what]}
        self.found = {k: self._by_name(k) for k, v in self._named.items() if v and k in keys}
        self.found = {key: column for key, column in self.found.items() if column.places}
        self._reserved = {place for column in self.found.values() for place in column.places}
        self.notes: list[str] = []
        self._find_position()
        for key, tiers in HEADINGS[what].items():
            self._match(key, tiers)
        if what == "cells":
            self._settle_cells()

    def option(self, key: str, heading: str | list[str]) -> str:
        """Return the flag that names a key's column, or with "", leaves the key out."""
        table = "columns" if self._what == "cells" else "user_columns"
        return self._stated.option(f"{table}.{key}", heading)

    def _has(self, names: str | list[str]) -> bool:
        return all(self._table.find(name) for name in as_list(names))

    def _by_name(self, key: str) -> Column:
        places: list[int] = []
        if key == "label" and not self._has(self._named[key]):
            return Column((), ())  # it may be the users' label
        for name in as_list(self._named[key]):
            if not (found := self._table.find(name)):
                raise TableFault(f"has no column {name!r}; {self._table.contents()}")
            places.append(self._only(key, found))
        return self._table.column(*places)

    def _only(self, key: str, found: list[int]) -> int:
        if len(found) > 1 and key not in ("label", "site", "carrier", *PAIRS):
            names = [self._table.name(place) for place in found]
            cure = f"choose one, as in {self.option(key, names[0])}"
            if key == "tilt_deg" and not any(re.search("(?i)tot|sum", name) for name in names):
                both = f"{self.option(key, names[0])} {self.option('added_tilt_deg', names[1])}"
                cure = f"to add them, {both}; to take one alone, give just the first of these"
            elif key == "tilt_deg":
                total = next(name for name in names if re.search("(?i)tot|sum", name))
                cure = f"choose one, as in {self.option(key, total)}"
            headings = " and ".join(repr(self._table.headings[place]) for place in found)
            raise TableFault(f"{headings} could each be {key}; {cure}")
        return found[0]

    def _match(self, key: str, tiers: list[str]) -> None:
        if key in self.found or (key in self._named and (key != "label" or not self._named[key])):
            return
        headings = dict(enumerate(map(parsed, self._table.headings)))
        for pattern in tiers:
            found = [
                n for n, h in headings.items() if n not in self._reserved and h.spells(pattern)
            ]
            if key in SIDES:  # "Lat M" and "Lat S" follow "Lat D"
                parts = {part for n in found for part in self._parts(key, n)}
                found = [n for n in found if n not in parts and headings[n].unit != "m"]
            elif key in PAIRS:
                found = [
                    n for n in found if self._holds(n, r"(?i)point ?z? ?\(|\d[.,°].*[ ,;/].*\d")
                ]
            if found := [n for n in found if headings[n].unit not in UNUSUAL_UNITS] or found:
                self.found[key] = self._table.column(self._only(key, found))
                return

    def _holds(self, place: int, pattern: str) -> bool:
        return any(re.search(pattern, field[:200]) for field in self._table.sample(place))

    def _parts(self, key: str, degrees: int) -> list[int]:
        """Return the columns of minutes, seconds and hemisphere that go with one of degrees."""
        words = list(map(_with_letters, self._table.headings))
        axis = {"lat", "latitude"} if key == "latitude" else {"lon", "long", "lng", "longitude"}
        own, parts = words[degrees] - {"d", "dg", "deg"}, list[int]()
        # Decimal degrees are complete, and a column "Min" beside them is something else.
        for kind in [HEMISPHERE] if self._holds(degrees, r"[.,]\d*[1-9]") else PARTS:
            for place, others in enumerate(words):
                rest = others - kind - {"cd"}
                follows = not rest and place == max([degrees, *parts]) + 1
                shares = rest and (rest == own or (rest & axis and rest <= own | axis))
                if others & kind and place != degrees and (follows or shares):
                    sides = [re.fullmatch(SIDES[key], t.lower()) for t in self._table.sample(place)]
                    if kind is MINUTES or (parts if kind is SECONDS else sides and all(sides)):
                        parts.append(place)
                        break
        return parts

    def _find_position(self) -> None:
        def has(*keys: str) -> bool:
            return all(key in self.found for key in keys)

        table, around = self._table, self._stated.around
        if table.is_map and not self.found.keys() & {*PLACE, *PAIRS}:
            self.found["longitude_latitude"] = table.column(table.find("geometry")[0])
        for headings in (PLACE, OTHER_PLACE, PAIRS):
            if not self.found.keys() & PAIRS:
                for key, tiers in headings.items():
                    self._match(key, tiers)
            if has("x_m", "y_m") or has("latitude", "longitude"):
                break
        ways = [way for way in (("x_m", "y_m"), tuple(SIDES), *zip(PAIRS)) if has(*way)]
        ways = [way for way in ways if way[0] in self._named] or ways
        if len(ways) > 1 and around:
            ways = [way for way in ways if (way[0] == "x_m") == (around.x_m is not None)] or ways
        if not ways:
            raise self._no_position()
        if len(ways) > 1 and ways[0][0] == "x_m" and ways[1][0] == "latitude":
            x, longitude = self.found["x_m"], self.found["longitude"]
            raise TableFault(
                f"has both {x} and {longitude}; leave one out: {self.option('x_m', '')}"
            )
        for key in {*PLACE, *PAIRS} - {*ways[0]}:
            self.found.pop(key, None)
        for key in SIDES.keys() & self.found.keys():
            if not isinstance(self._named.get(key), list):
                (degrees,) = self.found[key].places
                self.found[key] = table.column(degrees, *self._parts(key, degrees))
        self._reserved |= {place for key in ways[0] for place in self.found[key].places}

    def _no_position(self) -> TableFault:
        table = self._table
        if any(UNDECODED in heading for heading in table.headings):
            cure = f"If its headings are garbled, {self._stated.option('encoding', 'cp1252')}. "
        else:
            cure = ""
        names = ["HEADING"] * 2
        numeric = [n for n in range(len(table.headings)) if self._holds(n, r"^[-+]?[\d.,]+$")]
        if len(numeric) == 2:
            names = [table.name(place) for place in numeric]
        elif not table.has_header:
            names = ["column N"] * 2
        meters, degrees = (
            " ".join(self.option(key, name) for key, name in zip(keys, names, strict=True))
            for keys in (("x_m", "y_m"), SIDES)
        )
        return TableFault(
            f"has no columns x and y, nor latitude and longitude; {table.contents()}. {cure}Name "
            f"them: for meters, {meters}; for degrees, {degrees}"
        )

    def hemisphere(self, key: str) -> str:
        """Return the side that a heading such as "Longitude (°W)" gives, or ""."""
        words = folded(self.found[key].headings[0]).split("_")
        return next((word[0] for word in words[1:] if re.fullmatch(SIDES[key], word)), "")

    def _settle_cells(self) -> None:
        found, stated = self.found, self._stated
        if stated.carrier is not None and "carrier" not in found and "band" in found:
            found["carrier"] = found.pop("band")
        for key, unit in stated.units.items():
            if key in found:
                found[key] = replace(found[key], unit=unit_named(unit))
        for key in ("power_dbm", "boresight_deg"):  # watts or dBm; from north or from east
            if key in found and not found[key].unit and key not in self._named:
                sample = self._table.sample(found[key].places[0])
                if key != "power_dbm" or not (sample and own_unit(sample[0])[1]):
                    del found[key]
        if "azimuth_deg" in found and "boresight_deg" in found:
            raise TableFault(
                f"has both {found['azimuth_deg']} and {found['boresight_deg']}; leave one out: "
                f"{self.option('boresight_deg', '')}"
            )
        taken = {place for column in found.values() for place in column.places}
        if any(UNDECODED in text for n, text in enumerate(self._table.headings) if n not in taken):
            cure = stated.option("encoding", "cp1252")
            self.notes.append(f"an ignored heading is not in UTF-8; for Western Windows, {cure}")
        for key in MEANINGS:
            if self._named.get(key) not in ("", []):
                self._check_left(
                    key, [n for n in range(len(self._table.headings)) if n not in taken]
                )

    def _check_left(self, key: str, left: list[int]) -> None:
        """Refuse, or note, the columns that are left and look like `key`."""
        table = self._table
        words = {n: parsed(self._table.headings[n]) for n in left}
        doubtful = [n for n in left if re.search(DOUBTFUL.get(key, "(?!)"), words[n].words)]
        similar = [n for n in left if re.search(SIMILAR[key], words[n].words) or n in doubtful]
        if key == "power_dbm":
            similar += [n for n in left if words[n].unit in ("dBm", "dBW", "W", "mW", "kW")]
        given = key in self.found or (key == "azimuth_deg" and "boresight_deg" in self.found)
        doubtful = [n for n in doubtful if self._holds(n, r"\d") or not table.sample(n)]
        if doubtful and not given:
            raise TableFault(
                f"{table.headings[doubtful[0]]!r} may or may not be {key}, {MEANINGS[key]}; "
                f"{self._if_it_is(key, doubtful)}; to leave it out, {self.option(key, '')}"
            )
        if similar:
            cure = self.option(key, table.name(similar[0]))
            self.notes.append(
                f"ignored {table.listed(dict.fromkeys(similar))}; to read one as {key}, "
                f"{MEANINGS[key]}, give its heading, as in {cure}"
            )

    def _if_it_is(self, key: str, places: list[int]) -> str:
        table, option = self._table, self._stated.option
        heading = parsed(table.headings[places[0]])
        cure = self.option(key, table.name(places[0]))
        if key == "azimuth_deg" and len(places) > 1:
            sectors = self.option(key, [table.name(place) for place in places])
            return f"if each row is a site with a column for each sector, {sectors}; else {cure}"
        if key == "height_m" and re.search(r"\ba?m?sl\b|sea", heading.words):
            return "a height above the sea is not"
        if key == "power_dbm" and re.search(
            r"\b(ei?rp|rs|ref\w*|cpich|pilot|ssb?|re)\b", heading.words
        ):
            if "rp" in heading.words:
                dbi, erp = 17, 2.15 * ("eirp" not in heading.words)
                cure = f"with antennas of {dbi} dBi, {cure} {option('power_offset_db', erp - dbi)}"
            else:
                cure = (
                    f"if it is of one subcarrier in 600, {cure} {option('power_offset_db', 27.8)}"
                )
        else:
            cure = f"if it is, {cure}"
        if not heading.unit and key in ("power_dbm", "height_m"):
            usual, other = ("dBm", "W") if key == "power_dbm" else ("m", "ft")
            cure += f" for {usual}, and with that {option(f'units.{key}', other)} for {other}"
        return cure
