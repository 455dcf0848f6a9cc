"""The `[channel]` table: propagation and fading, or a trace in their place."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from intercell.scenario.section import KeyProblem, Section, one_of
from intercell.scenario.trace import TraceFormat

FADINGS = ("none", "iid", "epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c", "itu-pedb", "itu-veha")
DELAY_SPREAD_NS = 300.0


class Channel(Section):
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
