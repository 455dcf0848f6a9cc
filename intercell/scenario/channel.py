"""The `[channel]` table: propagation and fading, or a trace and its format in their place."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from intercell.scenario.section import KeyProblem, Section, one_of
from intercell.scenario.text import TableFormat

AXES = ("slot", "user", "cell", "subcarrier")

FADINGS = ("none", "iid", "epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c", "itu-pedb", "itu-veha")
DELAY_SPREAD_NS = 300.0


UNITS = ("power", "db", "amplitude", "loss-db", "loss", "rsrp-dbm", "rsrp-w")


class NeighborColumns(Section):
    """Where a row of a drive test has one neighbor, or with a * in each heading, all of them."""

    cell: str | list[str]
    gain: str
    carrier: str | None = None


class Columns(Section):
    """The heading of each column that a trace names otherwise. "" leaves a column unread.

    Several headings make one label together. Those of `gain` are one cell's each.
    """

    drop: str | list[str] | None = None
    slot: str | list[str] | None = None
    user: str | list[str] | None = None
    cell: str | list[str] | None = None
    subcarrier: str | None = None
    serving: str | list[str] | None = None
    gain: str | list[str] | None = None
    carrier: str | list[str] | None = None
    neighbors: list[NeighborColumns] | None = None


class TraceFormat(TableFormat):
    """Every key is optional; docs/traces.md says what holds without it."""

    KEY = "channel.trace_format"

    variable: str | None = None
    columns: Columns | None = None
    serving: str | None = None
    unit: Annotated[str, one_of(*UNITS)] | None = None
    reference_dbm: Annotated[float, Field(ge=-100, le=100)] | None = None
    snr_db: Annotated[float, Field(ge=-100, le=200)] | None = None
    axes: list[Annotated[str, one_of("drop", *AXES, "antenna")]] | None = None
    missing: Annotated[str, one_of("zero", "hold")] | None = None
    repeated: Annotated[str, one_of("mean", "last")] | None = None
    add_fading: bool = False
    first_cell: Annotated[int, Field(ge=0, le=1)] | None = None

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        if isinstance(table.get("axes"), str):
            names = table["axes"].strip("[] ").split(",")
            table = {**table, "axes": [name.strip() for name in names]}
        return table

    @model_validator(mode="after")
    def _usable(self) -> Self:
        once = [axis for axis in self.axes or AXES if axis != "antenna"]
        if len(set(once)) < len(once) or "user" not in once:
            raise KeyProblem("axes", "must name user, and no axis but antenna twice")
        if self.reference_dbm is not None and self.unit not in ("rsrp-dbm", "rsrp-w"):
            raise KeyProblem("reference_dbm", "has no effect without unit = 'rsrp-dbm' or 'rsrp-w'")
        if self.serving is not None and self.columns and self.columns.serving is not None:
            raise KeyProblem("serving", "is given in columns too; keep one")
        return self


class ChannelSettings(Section):
    """The `[channel]` table."""

    model: Annotated[str, one_of("case-1", "uma", "umi", "itu-uma", "itu-umi")] = "case-1"
    shadowing: bool = True
    vertical_pattern: bool | None = None
    indoor_share: Annotated[float, Field(ge=0, le=1)] | None = None
    fading: Annotated[str, one_of(*FADINGS)] = "etu"
    speed_kmh: float = Field(3.0, ge=0, le=1000)
    delay_spread_ns: float = Field(DELAY_SPREAD_NS, ge=0, le=100_000)
    trace: str | None = None
    trace_format: TraceFormat = Field(default_factory=TraceFormat)

    @property
    def replayed(self) -> bool:
        """Whether a trace gives every slot's gains, and so the length of a drop."""
        return self.trace is not None and not self.trace_format.add_fading

    @model_validator(mode="after")
    def _delays_can_scale(self) -> Self:
        if self.delay_spread_ns != DELAY_SPREAD_NS and not self.fading.startswith("tdl"):
            raise KeyProblem(
                "delay_spread_ns",
                f"has no effect on fading '{self.fading}'; "
                "remove it, or set channel.fading to tdl-a, tdl-b or tdl-c",
            )
        return self
