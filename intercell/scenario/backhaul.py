"""The `[signaling]` and `[backhaul]` tables: how messages are coded, and what carries them."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from intercell.scenario import limits
from intercell.scenario.section import KeyProblem, Section, one_of

COORDINATOR = -1  # its node number; a station's is its cell's
WIDTHS = (*range(1, 33), 64)  # bits per value

# One-way latency ranges of TR 36.932, as (least, greatest - least) in ms.
PRESETS = {
    "ideal": (0.0, 0.0),
    "fiber": (5.0, 5.0),
    "wireless": (5.0, 30.0),
    "dsl": (15.0, 45.0),
}


def node_name(node: int) -> str:
    """Return what messages call a node."""
    return "the coordinator" if node == COORDINATOR else f"station {node}"


class Signaling(Section):
    bits: int | None = None
    group: int = Field(1, ge=1, le=limits.SUBCARRIERS)
    period: int = Field(1, ge=1, le=10_000)
    full_every: int = Field(1, ge=1, le=1000)

    @model_validator(mode="after")
    def _packable(self) -> Self:
        if self.bits is not None and self.bits not in WIDTHS:
            raise KeyProblem("bits", f"must be 1 to 32, or 64, not {self.bits}")
        return self


class LinkQuality(Section):
    """One direction of one link."""

    preset: Annotated[str, one_of(*PRESETS)] | None = None
    delay_ms: float = Field(0.0, ge=0, le=10_000)
    jitter_ms: float = Field(0.0, ge=0, le=10_000)
    loss: float = Field(0.0, ge=0, le=1)
    capacity_kbps: Annotated[float, Field(ge=1e-3)] | None = None

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        preset = PRESETS.get(str(table.get("preset")).lower())
        return table if preset is None else {"delay_ms": preset[0], "jitter_ms": preset[1], **table}


class Link(LinkQuality):
    """Both directions of one link, where it differs from the rest."""

    between: list[Annotated[int, Field(ge=0)] | Annotated[str, one_of("coordinator")]] = Field(
        min_length=2, max_length=2
    )

    @property
    def ends(self) -> set[int]:
        return {COORDINATOR if isinstance(end, str) else end for end in self.between}


class Backhaul(LinkQuality):
    deadline: float = Field(0.5, ge=0, le=1)
    max_age_slots: int = Field(10, ge=0, le=10_000)
    links: list[Link] = Field(default_factory=list)

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        table = super().with_defaults(table)
        if not isinstance(table.get("links"), list):
            return table
        common = {key: table[key] for key in LinkQuality.model_fields if key in table}
        common.pop("preset", None)
        links = [
            common | Link.with_defaults({str(key).lower(): link[key] for key in link})
            if isinstance(link, dict)
            else link
            for link in table["links"]
        ]
        return {**table, "links": links}

    def quality(self, sender: int, receiver: int) -> LinkQuality:
        """Return the settings of one link."""
        return next((link for link in self.links if link.ends == {sender, receiver}), self)

    @property
    def timed(self) -> bool:
        """Whether any message takes time to arrive."""
        return any(
            link.delay_ms or link.jitter_ms or link.capacity_kbps for link in (self, *self.links)
        )
