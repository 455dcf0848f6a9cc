"""The `[network]` table: where cells and users are, and who coordinates with whom."""

from typing import Annotated, Self

from pydantic import Field, field_serializer, model_validator

from intercell.scenario import limits
from intercell.scenario.section import KeyProblem, Section, one_of

SECTORS = 3  # per site of the hex layout

# The keys that each layout reads, besides `layout`, `neighbors` and `bands`.
LAYOUT_KEYS = {
    "two-cell": ("users_per_cell", "placement", "attach", "site_distance_m"),
    "symmetric": ("users_per_cell", "cells", "snr_db", "sir_db"),
    "hex": ("users_per_cell", "placement", "attach", "site_distance_m", "sites", "wrap_around"),
    "explicit": ("cells", "users"),
}

UserCount = Annotated[int, Field(ge=0, le=limits.USERS)]
NonNegative = Annotated[int, Field(ge=0)]
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]


class Cell(Section):
    """One cell of the explicit layout. Without a boresight, its antenna is omnidirectional."""

    x_m: Coordinate
    y_m: Coordinate
    height_m: Annotated[float, Field(ge=2, le=1000)] | None = None
    boresight_deg: Annotated[float, Field(ge=-360, le=360)] | None = None


class User(Section):
    """One user of the explicit layout. Without a serving cell, it joins the strongest."""

    x_m: Coordinate
    y_m: Coordinate
    serving: NonNegative | None = None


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
    snr_db: float = Field(20.0, ge=-200, le=200)
    sir_db: float = Field(10.0, ge=-200, le=200)
    neighbors: NonNegative | list[list[NonNegative]] = 6
    bands: Annotated[int, Field(ge=1)] | list[NonNegative] | None = None

    @property
    def resolved_placement(self) -> str | None:
        """The placement as given, or else the layout's own; None where there is none."""
        return self.placement or {"two-cell": "edge", "hex": "uniform"}.get(self.layout)

    @property
    def cell_count(self) -> int:
        """The cells of the layout. A trace has its own count."""
        if self.layout == "hex":
            return SECTORS * self.sites
        return self.cells if isinstance(self.cells, int) else len(self.cells)

    @property
    def placed_per_cell(self) -> list[int]:
        """The users to place in each cell, in any layout but the explicit one."""
        counts = self.users_per_cell
        return [counts] * self.cell_count if isinstance(counts, int) else counts

    @property
    def user_count(self) -> int:
        """The users of the layout. A trace has its own count."""
        return len(self.users) if self.layout == "explicit" else sum(self.placed_per_cell)

    @field_serializer("placement")
    def _placement_in_force(self, _: str | None) -> str | None:
        return self.resolved_placement

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._refuse_unread_keys()
        if self.sites not in (1, 7, 19):
            raise KeyProblem("sites", f"must be 1, 7 or 19, not {self.sites}")
        if self.layout == "explicit":
            self._check_positions()
        else:
            self._check_counts()
        return self

    def _refuse_unread_keys(self) -> None:
        for key, field in Network.model_fields.items():
            readers = [layout for layout, keys in LAYOUT_KEYS.items() if key in keys]
            # The default scenario spells out its placement, and may still change its layout.
            defaults = (field.get_default(call_default_factory=True), "edge")
            if readers and self.layout not in readers and getattr(self, key) not in defaults:
                raise KeyProblem(
                    key,
                    f"has no effect in layout '{self.layout}'; "
                    f"remove it, or set network.layout to {' or '.join(readers)}",
                )

    def _check_counts(self) -> None:
        if not isinstance(self.cells, int):
            raise KeyProblem("cells", "must be a count; a list needs network.layout = 'explicit'")
        if len(self.placed_per_cell) != self.cell_count:
            raise KeyProblem(
                "users_per_cell",
                f"needs one count for each of the {self.cell_count} cells, "
                f"not {len(self.placed_per_cell)}",
            )
        if not 1 <= self.user_count <= limits.USERS:
            raise KeyProblem(
                "users_per_cell", f"must make 1 to {limits.USERS} users, not {self.user_count}"
            )

    def _check_positions(self) -> None:
        for key, listed, most in (
            ("cells", self.cells, limits.CELLS),
            ("users", self.users, limits.USERS),
        ):
            if isinstance(listed, int) or not 1 <= len(listed) <= most:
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
