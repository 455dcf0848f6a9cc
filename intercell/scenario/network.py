"""The `[network]` table: where cells and users are, and who coordinates with whom."""

from dataclasses import dataclass, field
from itertools import chain
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, field_serializer, model_validator

from intercell.errors import suggest
from intercell.scenario import limits
from intercell.scenario.section import KeyProblem, Section, one_of
from intercell.scenario.text import TableFormat

SECTORS = 3  # per site of the hex layout
AROUND_CELLS = 57  # kept of a long list, by default: as many as two rings of sites have

_WIDEST_DEG = 5  # of latitude that a flat map can stand for
_PICO_KEYS = ("pico_power_dbm", "pico_bias_db")
_OF_SEVERAL_COLUMNS = (
    "latitude",
    "longitude",
    "azimuth_deg",
    "label",
    "site",
    "carrier",
    "serving",
)
_UNITS = {
    "m": ("m", "km", "cm", "ft", "mi"),
    "deg": ("deg", "rad", "gon"),
    "dbm": ("dBm", "dBW", "W", "mW", "kW"),
}
# The keys that each layout reads, besides `layout`, `neighbors` and `bands`.
LAYOUT_KEYS = {
    "two-cell": ("users_per_cell", "placement", "attach", "site_distance_m"),
    "symmetric": ("users_per_cell", "cells", "snr_db", "sir_db"),
    "hex": (
        "users_per_cell",
        "placement",
        "attach",
        "site_distance_m",
        "sites",
        "wrap_around",
        "picos_per_cell",
        "hotspot_share",
        *_PICO_KEYS,
    ),
    "explicit": ("cells", "users", "users_per_cell", "attach", "file_format", *_PICO_KEYS),
}

UserCount = Annotated[int, Field(ge=0, le=limits.USERS)]
NonNegative = Annotated[int, Field(ge=0)]
Power = Annotated[float, Field(ge=-30, le=90)]
Bias = Annotated[float, Field(ge=-60, le=60)]
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]


class Place(Section):
    """A position: in meters, or in degrees of WGS 84."""

    x_m: Coordinate | None = None
    y_m: Coordinate | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=360)] | None = None
    label: Annotated[str, Field(max_length=200)] | None = None

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        meters, degrees = ("x_m", "y_m"), ("latitude", "longitude")
        if (self.latitude, self.longitude) != (None, None):
            meters, degrees = degrees, meters
        for needed, spare in zip(meters, degrees, strict=True):
            if getattr(self, needed) is None:
                raise KeyProblem(needed, "is missing")
            if getattr(self, spare) is not None:
                raise KeyProblem(spare, "give either x_m and y_m, or latitude and longitude")
        return self


class Cell(Place):
    """One listed cell. Without a boresight, its antenna is omnidirectional."""

    height_m: Annotated[float, Field(ge=2, le=1000)] | None = None
    boresight_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    tilt_deg: Annotated[float, Field(ge=-30, le=60)] | None = None
    power_dbm: Power | None = None
    kind: Annotated[str, one_of("macro", "pico")] = "macro"
    bias_db: Bias | None = None
    band: NonNegative | None = None

    @property
    def pico(self) -> bool:
        return self.kind == "pico"


class User(Place):
    """One listed user. Without a serving cell, it joins the strongest."""

    serving: NonNegative | None = None


class Around(Place):
    """The place whose nearest cells are kept of a long list."""

    cells: int = Field(AROUND_CELLS, ge=1, le=limits.CELLS)


class FileFormat(TableFormat):
    """How to read the tables of `network.cells` and `network.users`."""

    KEY = "network.file_format"

    columns: dict[str, str | list[str]] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    power_offset_db: Bias | None = None
    around: Around | None = None
    user_columns: dict[str, str | list[str]] = Field(default_factory=dict)
    user_sheet: str | None = None

    def for_users(self) -> "FileFormat":
        return _UsersFormat(**{**dict(self), "sheet": self.user_sheet})

    @model_validator(mode="after")
    def _usable(self) -> Self:
        pairs = ["latitude_longitude", "longitude_latitude"]
        of_cells = [*Cell.model_fields, "azimuth_deg", "added_tilt_deg", "site", "carrier"]
        for table, known in (
            ("columns", [*of_cells, *pairs, "serving"]),
            ("user_columns", [*User.model_fields, *pairs]),
            ("units", [key for key in of_cells if key.endswith(("_m", "_deg", "_dbm"))]),
        ):
            for key, value in getattr(self, table).items():
                if key not in known:
                    raise KeyProblem(f"{table}.{key}", f"unknown key; {suggest(key, known)}")
                if isinstance(value, list) and len(value) > 1 and key not in _OF_SEVERAL_COLUMNS:
                    raise KeyProblem(f"{table}.{key}", "takes one heading, not a list")
        for key, unit in self.units.items():
            units = _UNITS[key.rpartition("_")[2]]
            if unit.lower() not in map(str.lower, units):
                raise KeyProblem(f"units.{key}", f"must be one of {', '.join(units)}, not {unit!r}")
        return self


class _UsersFormat(FileFormat):
    """The same, with `user_sheet` in the place of `sheet`."""

    def option(self, key: str, value: object) -> str:
        return super().option("user_sheet" if key == "sheet" else key, value)


@dataclass(frozen=True)
class Readings:
    """By the key of each list, sentences on how it was read. They are no part of a scenario."""

    lines: dict[str, list[str]] = field(default_factory=dict, compare=False)


def looks_like_degrees(points: list[tuple[float, float]]) -> bool:
    """Whether positions that are given in meters are too close together for that."""
    span = max(max(a) - min(a) for a in zip(*points, strict=True))
    values = [*chain(*points)]
    return 0 < span < 2 and max(map(abs, values)) <= 180 and any(value % 1 for value in values)


class Network(Section):
    """The `[network]` table."""

    layout: Annotated[str, one_of(*LAYOUT_KEYS)] = "two-cell"
    users_per_cell: UserCount | list[UserCount] = 8
    placement: Annotated[str, one_of("edge", "uniform")] | None = None
    attach: Annotated[str, one_of("strongest", "placed")] | None = None
    site_distance_m: Annotated[float, Field(ge=100, le=100_000)] | None = None
    sites: int = 7
    wrap_around: bool = True
    cells: Annotated[int, Field(ge=1, le=limits.CELLS)] | list[Cell] = 2
    users: list[User] = Field(default_factory=list)
    file_format: FileFormat = Field(default_factory=FileFormat)
    picos_per_cell: int = Field(0, ge=0, le=10)
    hotspot_share: float = Field(2 / 3, ge=0, le=1)
    pico_power_dbm: Power = 30.0
    pico_bias_db: Bias = 0.0
    snr_db: float = Field(20.0, ge=-200, le=200)
    sir_db: float = Field(10.0, ge=-200, le=200)
    neighbors: NonNegative | list[list[NonNegative]] = 6
    bands: Annotated[int, Field(ge=1)] | list[NonNegative] | None = None
    _readings: Readings = PrivateAttr(default_factory=Readings)

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        return {"layout": "explicit", **table} if isinstance(table.get("cells"), list) else table

    @property
    def listed_cells(self) -> list[Cell]:
        return [] if isinstance(self.cells, int) else self.cells

    @property
    def picos(self) -> list[bool]:
        """Whether each cell is one. In `hex` they follow all the sectors."""
        if self.layout == "hex":
            return [cell >= SECTORS * self.sites for cell in range(self.cell_count)]
        return [cell.pico for cell in self.listed_cells] or [False] * self.cell_count

    def per_cell(self, key: str, macro: float) -> list[float]:
        """Return `power_dbm` or `bias_db` of each cell: its own, or else that of its kind."""
        usual = [getattr(self, f"pico_{key}") if pico else macro for pico in self.picos]
        own = [getattr(cell, key) for cell in self.listed_cells] or usual
        return [u if value is None else value for value, u in zip(own, usual, strict=True)]

    @property
    def resolved_bands(self) -> int | list[int] | None:
        listed = [cell.band for cell in self.listed_cells if cell.band is not None]
        if self.bands is not None or not listed:
            return self.bands
        return [sorted({*listed}).index(band) for band in listed]

    @property
    def resolved_placement(self) -> str | None:
        """The placement as given, or else the layout's own; None where there is none."""
        return self.placement or {"two-cell": "edge", "hex": "uniform"}.get(self.layout)

    @property
    def cell_count(self) -> int:
        """The cells of the layout. A trace has its own count."""
        if self.layout == "hex":
            return SECTORS * self.sites * (1 + self.picos_per_cell)
        return self.cells if isinstance(self.cells, int) else len(self.cells)

    @property
    def placed_per_cell(self) -> list[int]:
        """The users to place in each cell. In `hex`, a sector's include those of its picos."""
        counts = self.users_per_cell
        return [counts] * self._homes if isinstance(counts, int) else counts

    @property
    def _homes(self) -> int:
        return self.cell_count // (1 + self.picos_per_cell)

    @property
    def user_count(self) -> int:
        """The users of the layout. A trace has its own count."""
        return len(self.users) or sum(self.placed_per_cell)

    @field_serializer("placement")
    def _placement_in_force(self, _: str | None) -> str | None:
        return self.resolved_placement

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._refuse_unread_keys()
        if self.sites not in (1, 7, 19):
            raise KeyProblem("sites", f"must be 1, 7 or 19, not {self.sites}")
        if self.layout == "explicit":
            self._check_lists()
            self._check_coordinates()
        elif not isinstance(self.cells, int):
            raise KeyProblem("cells", "must be a count; a list needs network.layout = 'explicit'")
        if not self.users:
            self._check_counts()
        idle = ("users_per_cell", "attach") if self.users else ()
        for_picos = () if any(self.picos) else ("hotspot_share", *_PICO_KEYS)
        for key in (*idle, *for_picos):
            if getattr(self, key) != Network.model_fields[key].default:
                cause = "with a list of users" if key in idle else "with no picos"
                raise KeyProblem(key, f"has no effect {cause}")
        return self

    def _refuse_unread_keys(self) -> None:
        for key, about in Network.model_fields.items():
            readers = [layout for layout, keys in LAYOUT_KEYS.items() if key in keys]
            # The default scenario spells out its placement, and may still change its layout.
            defaults = (about.get_default(call_default_factory=True), "edge")
            if readers and self.layout not in readers and getattr(self, key) not in defaults:
                if key == "cells":  # a count or a list, each with a layout of its own
                    readers = ["symmetric" if isinstance(self.cells, int) else "explicit"]
                raise KeyProblem(
                    key,
                    f"has no effect in layout '{self.layout}'; "
                    f"remove it, or set network.layout to {' or '.join(readers)}",
                )

    def _check_counts(self) -> None:
        if self.cell_count > limits.CELLS:
            problem = f"makes {self.cell_count} cells, and the limit is {limits.CELLS}"
            raise KeyProblem("picos_per_cell", problem)
        if len(self.placed_per_cell) != self._homes:
            raise KeyProblem(
                "users_per_cell",
                f"needs one count for each of the {self._homes} cells, "
                f"not {len(self.placed_per_cell)}",
            )
        if not 1 <= self.user_count <= limits.USERS:
            raise KeyProblem(
                "users_per_cell", f"must make 1 to {limits.USERS} users, not {self.user_count}"
            )

    def _check_lists(self) -> None:
        for key, listed, most in (
            ("cells", self.cells, limits.CELLS),
            ("users", self.users, limits.USERS),
        ):
            if isinstance(listed, int) or not (key == "cells") <= len(listed) <= most:
                raise KeyProblem(
                    key,
                    f"layout 'explicit' needs a list of 1 to {most} {key}, "
                    "as in [{x_m = 0, y_m = 0}, {x_m = 500, y_m = 0}]",
                )
        for index, user in enumerate(self.users):
            if user.serving is not None and user.serving >= self.cell_count:
                raise KeyProblem(
                    f"users[{index}].serving",
                    f"there is no cell {user.serving}; cells are 0 to {self.cell_count - 1}",
                )
        banded = [cell.band is not None for cell in self.listed_cells]
        if any(banded) and not all(banded) and self.bands is None:
            raise KeyProblem(f"cells[{banded.index(False)}].band", "give every cell one, or none")

    def _check_coordinates(self) -> None:
        places: list[Place] = [*self.listed_cells, *self.users]
        if len({place.latitude is None for place in places}) > 1:
            raise KeyProblem("cells", "cells and users must all be in meters, or all in degrees")
        if places[0].latitude is not None:
            north = [place.latitude or 0.0 for place in places]
            east = [
                ((p.longitude or 0.0) - (places[0].longitude or 0.0) + 180) % 360 for p in places
            ]
            if max(north) - min(north) > _WIDEST_DEG or max(east) - min(east) > 2 * _WIDEST_DEG:
                raise KeyProblem(
                    "cells", "the positions lie hundreds of km apart; is one zero, or swapped?"
                )
            return
        if looks_like_degrees([(place.x_m or 0.0, place.y_m or 0.0) for place in places]):
            raise KeyProblem(
                "cells",
                "all positions are within 2 m of each other; if they are degrees, give them as "
                "latitude and longitude, not x_m and y_m",
            )
