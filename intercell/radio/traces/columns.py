"""Which column of a trace's table is what. A row gives one link, or several side by side."""

import re
from dataclasses import dataclass

from intercell.radio.traces.source import (
    GAIN_NAMES,
    SERVING_RULES,
    Fault,
    gain_key,
    unread_serving,
)
from intercell.scenario.channel import AXES, TraceFormat
from intercell.scenario.tables import Column, Table, Wanted
from intercell.scenario.tables.headings import as_list, folded, is_power, parsed
from intercell.scenario.tables.values import maybe_number, own_unit

Names = str | list[str]

_ROLES = ("drop", *AXES, "serving", "gain")
_NEEDED = ("user", "cell", "gain")
_SPELLINGS = {"serving_cell": "serving", "gain_linear": "gain", "gaindb": "gain_db"}
# What other tools call each column. These only word a suggestion, and never choose a column.
_LIKELY = {
    "drop": r"drop|run|seed|reali[sz]ation",
    "slot": r"slot|tti|time|subframe|t$",
    "user": r"user|ue|imsi|rnti|rx$|point|device",
    "cell": r"(serving_?)?(cell|bs|pci|psc|[eg]nb|sector|tx$)(?!.*(lon|lat|dist|rsr))",
    "subcarrier": r"subcar|p?rb|subband|sc$|freq",
    "serving": r"serv(?!.*(lon|lat|dist|rsr))",
    "gain": r".*(gain|loss|rsrp|rxlev|rx_?power)|pl(_|$)|level$",
}
_POSITION = r"(gps_?)?(lat|lon|lng)|[xyz](_m)?$|geometry|alt"
_NODE = "(node|[eg] (nb|nodeb)|site)(id)?"
_CARRIER = "(dl|serving)?(e|nr)?arfcn(dl)?|(component)?carrier(id)?"
_NEIGHBOR = re.compile(r"neighbou?r(ing|s)?|neigh|nbr|ngh|^nb?(?!ode)|\d+")
_SAME_MEASURE = {"rxlev": "rsrp", "level": "rsrp", "rxrsrp": "rsrp", "psc": "pci", "cellpci": "pci"}


@dataclass(frozen=True)
class Link:
    """Where a row has the gain from one cell."""

    cell: Column | str  # or the cell's label itself
    gain: Column
    carrier: Column | None = None
    is_neighbor: bool = False  # then a row may leave it blank


def _name(heading: str) -> str:
    return _SPELLINGS.get(folded(heading), folded(heading))


def _given(stated: TraceFormat) -> dict[str, Names]:
    given = (
        stated.columns.model_dump(exclude_none=True, exclude={"neighbors"})
        if stated.columns
        else {}
    )
    if stated.serving is not None:
        given["serving"] = "" if stated.serving.lower() in SERVING_RULES else stated.serving
    return given


def wanted_in(stated: TraceFormat) -> Wanted:
    named = {folded(name) for names in _given(stated).values() for name in as_list(names)}
    return Wanted({*_ROLES, *GAIN_NAMES, *_SPELLINGS, *named} - {""}, len(_NEEDED))


def _in_watts(table: Table, gain: Column) -> bool:
    numbers = [maybe_number(text) or 0.0 for text in table.sample(gain.places[0])]
    return any(numbers) and all(0 <= number < 1 for number in numbers)


class TraceColumns:
    """The columns of one table by role, and notes on those that are left."""

    def __init__(self, table: Table, stated: TraceFormat) -> None:
        self._table = table
        self._stated = stated
        self._given = _given(stated)
        self._names = list(map(_name, table.headings))
        self.notes: list[str] = []
        self.shared: dict[str, Column] = {}  # by role; all links of a row have the same
        self.links: list[Link] = []
        self._per_cell = self._gain_of_each_cell()
        # A column that is given one role does not keep another by its name.
        taken = {_name(name) for names in self._given.values() for name in as_list(names)}
        wanted: dict[str, Names] = {role: role for role in _ROLES if role not in taken}
        if "gain" not in self._given:
            wanted["gain"] = gain_key(self._names, stated) or "gain"
        wanted |= self._given
        if self._per_cell:
            for role in ("cell", "gain"):
                wanted[role] = ""
        for role, names in wanted.items():
            if column := self._column(names):
                self.shared[role] = column
        absent = [role for role in dict.fromkeys([*_ROLES, *wanted]) if role not in self.shared]
        absent = [
            role
            for role in absent
            if (role in _NEEDED or self._given.get(role))
            and (wanted.get(role) != "" or (role == "gain" and not self._per_cell))
        ]
        if absent:
            raise Fault(
                f"no column {', '.join(repr(self._given.get(role) or role) for role in absent)}; "
                f"{table.contents()}; name the columns, as in: {self.suggestion()}"
            )
        self._find_links()
        self.unit = self._unit()
        if "serving" not in self.shared and "serving" not in self._given:
            self.notes += unread_serving((table.headings[place] for place in self.unread), stated)

    def _column(self, names: Names) -> Column | None:
        places = []
        for name in as_list(names):
            found = [n for n, own in enumerate(self._names) if own == _name(name) != ""]
            found = found if len(found) == 1 else self._table.find(name) or found
            if len(found) > 1 or (found and name in _ROLES and self._names.count(name) > 1):
                raise Fault(
                    f"two columns are named '{name}'; name one by its number, as in "
                    f'"column {found[0] + 1}"'
                )
            if not found:
                return None
            places += found
        return self._table.column(*places) if places else None

    def _matching(self, pattern: str) -> dict[str, int]:
        """Return the columns that a heading with a * stands for, by what the * stands for."""
        start, _, end = map(re.escape, pattern.partition("*"))
        found = (re.fullmatch(f"(?i){start}(.+){end}", heading) for heading in self._table.headings)
        return {match[1]: place for place, match in enumerate(found) if match}

    def _gain_of_each_cell(self) -> dict[str, Column]:
        """Return each cell's column by its label, where `gain` names several."""
        table, names = self._table, self._given.get("gain", "")
        if isinstance(names, list):
            found = {name: self._needed(name) for name in names}
        elif "*" in names and not any(heading == names for heading in table.headings):
            others = [self._column(other) for role, other in self._given.items() if role != "gain"]
            taken = {place for column in others if column for place in column.places}
            taken |= {place for place, name in enumerate(self._names) if name in _ROLES}
            matches = self._matching(names).items()
            found = {label.strip(): table.column(n) for label, n in matches if n not in taken}
        else:
            return {}
        if found and self._given.get("cell"):
            raise Fault("channel.trace_format.columns has a gain for each cell; leave `cell` out")
        return found

    def _needed(self, names: Names) -> Column:
        if (column := self._column(names)) is None:
            raise Fault(f"no column {names!r}; {self._table.contents()}")
        return column

    def _used(self) -> list[tuple[Column, str]]:
        used = [(column, role) for role, column in self.shared.items()]
        for link in self.links:
            whose = "a neighbor's " if link.is_neighbor else ""
            if isinstance(link.cell, Column):
                used += [(link.cell, f"{whose}cell")]
            used += [(link.gain, f"{whose}gain")]
            if link.carrier:
                used += [(link.carrier, f"{whose}carrier")]
        return list(dict.fromkeys(used))

    @property
    def places(self) -> list[int]:
        return sorted({place for column, _ in self._used() for place in column.places})

    @property
    def unread(self) -> list[int]:
        taken = {*self.places, *(column.places[0] for column in self._per_cell.values())}
        return [place for place, name in enumerate(self._names) if name and place not in taken]

    def account(self) -> str:
        if not self._per_cell:
            return self._table.account(self._used())
        gains = self._table.column(*(link.gain.places[0] for link in self.links))
        others = [(column, role) for column, role in self._used() if role != "gain"]
        return self._table.account([*others, (gains, "the gains of one cell each")])

    def _like(self, pattern: str) -> Column | None:
        found = [n for n in self.unread if parsed(self._table.headings[n]).spells(pattern)]
        return self._table.column(found[0]) if found else None

    def _find_links(self) -> None:
        stated, carrier = self._stated, self.shared.pop("carrier", None)
        if "carrier" not in self._given:
            carrier = self._like(_CARRIER)
        if stated.carrier is not None and not carrier:
            cure = stated.option("columns.carrier", "HEADING")
            raise Fault(f"has no column of carriers; {self._table.contents()}; name it: {cure}")
        if self._per_cell:
            self.links = [Link(label, gain, carrier) for label, gain in self._per_cell.items()]
            return
        own = Link(self.shared.pop("cell", "0"), self.shared.pop("gain"), carrier)
        self.links = [own]
        if stated.columns is None or stated.columns.neighbors is None:
            self._find_neighbors(own)
            return
        for group in stated.columns.neighbors:
            for star in self._matching(group.gain) or ["*"]:
                cell, gain, other = (
                    [name.replace("*", star) for name in as_list(names)]
                    for names in (group.cell, group.gain, group.carrier or [])
                )
                on = self._needed(other) if other else carrier
                self.links.append(Link(self._needed(cell), self._needed(gain), on, True))

    def _measure(self, place: int) -> tuple[str, str]:
        """Return what a heading measures, and for which neighbor: "N1_RSRP" gives rsrp and n1."""
        words = parsed(self._table.headings[place]).words.replace(" ", "")
        measure = re.sub("^serving(cell(?=.{3}))?", "", _NEIGHBOR.sub("", words))
        whose = "".join(found[0] for found in _NEIGHBOR.finditer(words))
        measure = re.sub("^cell(?=rsrp|earfcn)", "", measure)
        return _SAME_MEASURE.get(measure, measure).replace("earfcn", "arfcn"), whose

    def _neighbors(self, cell: list[int], own: Link, alias: str = "") -> list[Link]:
        """Return the groups of columns that repeat the headings of `cell` and the gain."""
        table, links = self._table, []
        unread = {self._measure(place): place for place in self.unread}
        for (measure, whose), gain in unread.items():
            if whose and measure == self._measure(own.gain.places[0])[0]:
                parts = [
                    unread.get((self._measure(n)[0], whose), unread.get((alias, whose)))
                    for n in cell
                ]
                on = (
                    unread.get((self._measure(own.carrier.places[0])[0], whose))
                    if own.carrier
                    else None
                )
                if None not in parts:
                    places = [place for place in parts if place is not None]
                    carrier = own.carrier if on is None else table.column(on)
                    links.append(Link(table.column(*places), table.column(gain), carrier, True))
        return links

    def _find_neighbors(self, own: Link) -> None:
        """Read a log's neighbors where their headings leave no doubt, and else say how."""
        if not isinstance(own.cell, Column):
            return
        table = self._table
        option = self._stated.option
        cell = list(own.cell.places)
        node = None if isinstance(self._given.get("cell"), list) else self._like(_NODE)
        if node and not parsed(own.cell.headings[0]).spells(".*(pci|psc)"):
            cell.insert(0, node.places[0])
        found = self._neighbors(cell, own)
        is_sure = len(cell) == len(own.cell.places) or "serving" not in self.shared
        if found and is_sure and self._stated.missing:
            self.links = [Link(table.column(*cell), own.gain, own.carrier), *found]
            return
        measure = self._measure(own.gain.places[0])[0]
        levels = [n for n in self.unread if self._measure(n)[0] == measure and self._measure(n)[1]]
        # Phones know most neighbors by their PCI alone.
        for pci in (n for n in [*cell, *self.unread] if self._measure(n) == ("pci", "")):
            if not found and (found := self._neighbors([pci], own, alias="cell")):
                cell = [pci]
        names = [table.name(place) for place in cell]
        cure = option("columns.cell", names if len(names) > 1 else names[0])
        if found:
            groups = [
                {"cell": list(link.cell.headings), "gain": link.gain.headings[0]}
                | (
                    {"carrier": link.carrier.headings[0]}
                    if link.carrier and link.carrier != own.carrier
                    else {}
                )
                for link in found
                if isinstance(link.cell, Column)
            ]
            cure += f" {option('columns.neighbors', groups)}"
            if not self._stated.missing:
                cure += f" {option('missing', 'zero')}"
            self.notes.append(f"ignored {table.listed(levels)}; to count these neighbors, {cure}")
            return
        if levels:
            self.notes.append(
                f"ignored {table.listed(levels)}; neighbors interfere only if "
                "channel.trace_format.columns.neighbors names a cell and a gain for each"
            )
        if len(cell) > len(own.cell.places):
            self.notes.append(f"ignored {node}; if each has its own numbers for its cells, {cure}")

    def _unit(self) -> str | None:
        """Return the unit of the gains: the stated one, or that of their heading or first value."""
        gain, stated = self.links[0].gain, self._stated.unit
        texts = (own_unit(text)[1] for text in self._table.sample(gain.places[0])[:1])
        written = next(texts, "") or gain.unit
        is_rsrp = "rsrp" in gain.headings[0].lower()
        if stated is None and not is_rsrp and written in ("W", "mW", "kW"):
            self.notes.append(
                f"{gain} is read as a gain; if it is a received power, "
                f"{self._stated.option('unit', 'rsrp-w')}"
            )
        elif is_power(written) and (stated or "rsrp").startswith("rsrp"):
            return (stated or "rsrp-dbm") if written.startswith("dB") else "rsrp-w"
        elif stated is None and is_rsrp:
            return "rsrp-w" if _in_watts(self._table, gain) else "rsrp-dbm"
        elif stated is None and written == "dB" != gain.unit:
            return "db"
        return stated

    def suggestion(self) -> str:
        """Return the options that would likely read the columns that are not read yet."""
        table, stated = self._table, self._stated
        columns = {
            role: names for role, names in self._given.items() if role in self.shared or not names
        }
        read = {*self.shared, *columns}
        if self.links or self._per_cell:
            read |= {"cell", "gain"}
            columns |= {r: self._given[r] for r in ("cell", "gain", "carrier") if r in self._given}
        free = self.unread

        def likely(role: str) -> list[int]:
            return [n for n in free if re.match(_LIKELY[role], self._names[n])]

        gains = [] if read & {"cell", "gain"} else self._likely_gains(free)
        free = [place for place in free if place not in gains]
        if gains:
            columns["gain"] = [table.name(place) for place in gains]
            read = read | {"cell", "gain"}
        for role in (role for role in _ROLES if role not in read):
            if found := likely(role):
                columns[role] = table.name(found[0])
                free.remove(found[0])
        for role in (role for role in _NEEDED if role not in {*read, *columns}):
            columns[role] = "HEADING" if table.has_header else "column N"
        if columns.get("gain") not in ("HEADING", "column N"):
            is_drive = bool(gains) or any(re.match(_POSITION, name) for name in self._names)
            others = [n for n in free if not re.match(_POSITION, self._names[n])]
            if columns.get("user") == "HEADING" and "slot" in columns:
                is_drive = is_drive or any(self._measure(place)[1] for place in others)
                columns["user"] = columns.pop("slot") if is_drive else ""
            elif columns.get("user") == "HEADING" and (is_drive or not others):
                columns["user"] = ""
            columns |= {"cell": ""} if columns.get("cell") == "HEADING" else {}
        neighbors = stated.columns and stated.columns.model_dump(exclude_none=True).get("neighbors")
        kept = {"neighbors": neighbors} if isinstance(neighbors, list) else {}
        cure = stated.option("columns", (columns or {"slot": "HEADING"}) | kept)
        gain = self._column(as_list(columns.get("gain", ""))[:1])
        if gain and stated.unit is None and (unit := self._likely_unit(gain)):
            cure += f" {stated.option('unit', unit)}"
        return cure + (
            '; cell="" means that the file is of one station' if columns.get("cell") == "" else ""
        )

    def _likely_gains(self, free: list[int]) -> list[int]:
        """Return the columns that seem to be one cell's each, such as "Cell A" and "Cell B"."""
        numeric = [
            place
            for place in free
            if any(
                maybe_number(own_unit(text)[0]) is not None for text in self._table.sample(place)
            )
        ]
        series: dict[str, list[int]] = {}
        for place in numeric:
            if found := re.fullmatch(
                r"(.*?) ?(\d+|\b[a-z])", parsed(self._table.headings[place]).words
            ):
                series.setdefault(found[1], []).append(place)
        cells, gains = (
            [
                places
                for stem, places in series.items()
                if len(places) > 1 and re.match(_LIKELY[role], stem)
            ]
            for role in ("cell", "gain")
        )
        if cells or gains:
            return [] if cells and gains else (cells or gains)[0]
        if any(re.match(_LIKELY[role], self._names[n]) for role in ("cell", "gain") for n in free):
            return []
        known = "|".join([*_LIKELY.values(), _POSITION, "id$|name$|column_"])
        rest = [place for place in numeric if not re.match(known, self._names[place])]
        return rest if len(rest) > 1 else []

    def _likely_unit(self, gain: Column) -> str | None:
        name = _name(gain.headings[0])
        if re.search("loss|^pl", name):
            return "loss-db"
        if re.search("rsrp|rxlev|level", name) or is_power(gain.unit):
            return "rsrp-w" if _in_watts(self._table, gain) and gain.unit != "dBm" else "rsrp-dbm"
        numbers = [maybe_number(text) or 0.0 for text in self._table.sample(gain.places[0])]
        return (
            "rsrp-dbm"
            if "gain" not in name and min(numbers, default=0) < -40 and not gain.unit
            else None
        )
