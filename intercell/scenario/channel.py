"""The `[channel]` table: propagation and fading, or a trace and its format in their place."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from intercell.scenario.section import KeyProblem, Section, one_of

AXES = ("slot", "user", "cell", "subcarrier")

FADINGS = ("none", "iid", "epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c", "itu-pedb", "itu-veha")
DELAY_SPREAD_NS = 300.0


class TraceFormat(Section):
    """Every key is optional; docs/traces.md says what holds without it."""

    unit: Annotated[str, one_of("power", "db", "amplitude")] | None = None
    axes: list[Annotated[str, one_of(*AXES)]] | None = None
    first_cell: Annotated[int, Field(ge=0, le=1)] | None = None
    encoding: str | None = None
    decimal: Annotated[str, one_of("point", "comma")] | None = None

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        if isinstance(table.get("axes"), str):
            names = table["axes"].strip("[] ").split(",")
            table = {**table, "axes": [name.strip() for name in names]}
        return table

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.axes is not None and (
            len(set(self.axes)) < len(self.axes) or not {"user", "cell"} <= set(self.axes)
        ):
            raise KeyProblem("axes", "must name user and cell, and no axis twice")
        if self.encoding is not None:
            try:
                b"slot".decode(self.encoding, "replace")
            except (LookupError, ValueError):
                problem = f"unknown encoding {self.encoding!r}; Western Windows uses 'cp1252'"
                raise KeyProblem("encoding", problem) from None
        return self


class ChannelSettings(Section):
    """The `[channel]` table."""

    model: Annotated[str, one_of("case-1", "uma", "umi")] = "case-1"
    shadowing: bool = True
    vertical_pattern: bool | None = None
    indoor_share: Annotated[float, Field(ge=0, le=1)] | None = None
    fading: Annotated[str, one_of(*FADINGS)] = "etu"
    speed_kmh: float = Field(3.0, ge=0, le=1000)
    delay_spread_ns: float = Field(DELAY_SPREAD_NS, ge=0, le=100_000)
    trace: str | None = None
    trace_format: TraceFormat = Field(default_factory=TraceFormat)

    @model_validator(mode="after")
    def _delays_can_scale(self) -> Self:
        if self.delay_spread_ns != DELAY_SPREAD_NS and not self.fading.startswith("tdl"):
            raise KeyProblem(
                "delay_spread_ns",
                f"has no effect on fading '{self.fading}'; "
                "remove it, or set channel.fading to tdl-a, tdl-b or tdl-c",
            )
        return self
