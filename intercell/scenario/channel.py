"""The `[channel]` table: propagation and fading, or a trace in their place."""

from typing import Annotated

from pydantic import Field

from intercell.scenario.section import Section, one_of


class Channel(Section):
    fading: Annotated[str, one_of("none", "etu")] = "etu"
    speed_kmh: float = Field(3, ge=0, le=1000)
    trace: str | None = None
