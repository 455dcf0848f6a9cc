"""The `[signaling]` and `[backhaul]` tables: how messages are coded, and what carries them."""

from typing import Annotated, Any, NamedTuple, Self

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
    """The `[signaling]` table."""

    bits: int | None = None
    group: int = Field(1, ge=1, le=limits.SUBCARRIERS)
    period: int = Field(1, ge=1, le=10_000)
    full_every: int = Field(1, ge=1, le=1000)
    header_bytes: int = Field(48, ge=0, le=10_000)  # X2's IPv4 and SCTP: 20 + 12 + 16

    @model_validator(mode="after")
    def _packable(self) -> Self:
        if self.bits is not None and self.bits not in WIDTHS:
            raise KeyProblem("bits", f"must be 1 to 32, or 64, not {self.bits}")
        return self


Milliseconds = Annotated[float, Field(ge=0, le=10_000)]
Share = Annotated[float, Field(ge=0, le=1)]


class _Carrier(Section):
    """What `[backhaul]` and its links have in common."""

    preset: Annotated[str, one_of(*PRESETS)] | None = None
    capacity_kbps: Annotated[float, Field(ge=1e-3)] | None = None

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        preset = PRESETS.get(str(table.get("preset")).lower())
        return table if preset is None else {"delay_ms": preset[0], "jitter_ms": preset[1], **table}


class Link(_Carrier):
    """Both directions of one link. What it leaves out is as in `[backhaul]`."""

    between: list[Annotated[int, Field(ge=0)] | Annotated[str, one_of("coordinator")]] = Field(
        min_length=2, max_length=2
    )
    delay_ms: Milliseconds | None = None
    jitter_ms: Milliseconds | None = None
    loss: Share | None = None

    @property
    def ends(self) -> set[int]:
        return {COORDINATOR if isinstance(end, str) else end for end in self.between}


class LinkQuality(NamedTuple):
    """The settings in force on one link."""

    delay_ms: float
    jitter_ms: float
    loss: float
    capacity_kbps: float | None


INSTANT = LinkQuality(0.0, 0.0, 0.0, None)


class Backhaul(_Carrier):
    """The `[backhaul]` table."""

    delay_ms: Milliseconds = 0.0
    jitter_ms: Milliseconds = 0.0
    loss: Share = 0.0
    deadline: Share = 0.5
    max_age_slots: int = Field(10, ge=0, le=10_000)
    within_site: Annotated[str, one_of("backhaul", "free")] = "backhaul"
    between_sites: Annotated[str, one_of("backhaul", "none")] = "backhaul"
    links: list[Link] = Field(default_factory=list)

    def quality(self, sender: int, receiver: int) -> LinkQuality:
        """Return the settings in force on one link."""
        link = next((link for link in self.links if link.ends == {sender, receiver}), self)
        given = (link if getattr(link, key) is not None else self for key in LinkQuality._fields)
        return LinkQuality(*map(getattr, given, LinkQuality._fields))

    @property
    def timed(self) -> bool:
        """Whether any message may take time to arrive."""
        return any(link.delay_ms or link.jitter_ms or link.capacity_kbps for link in self._all)

    @property
    def lossy(self) -> bool:
        return any(link.loss for link in self._all)

    @property
    def _all(self) -> list["Backhaul | Link"]:
        return [self, *self.links]
