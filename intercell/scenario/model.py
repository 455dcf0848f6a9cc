"""The scenario: every setting that a run's results depend on."""

from typing import Annotated, Any

from pydantic import Field

from intercell.scenario import limits
from intercell.scenario.backhaul import Backhaul, Signaling
from intercell.scenario.channel import Channel
from intercell.scenario.network import Network
from intercell.scenario.radio import Radio, Scheduler
from intercell.scenario.section import Section, one_of

FORMAT = 1

DEFAULT_SCHEMES = (
    "uncoordinated",
    "reuse-1",
    "distributed",
    "centralized",
    "distributed-aware",
    "benefit",
)


class Scenario(Section):
    """The settings of one run. `load_scenario` makes one; docs/scenario.md lists the keys."""

    format: int = Field(FORMAT, ge=1)
    seed: int = Field(1, ge=0, lt=2**63)
    drops: int = Field(50, ge=1, le=limits.DROPS)
    slots: int = Field(20, ge=1, le=limits.SLOTS)
    slot_ms: float = Field(1.0, ge=1e-3, le=1e4)
    schemes: list[str] = Field(default_factory=lambda: list(DEFAULT_SCHEMES), min_length=1)
    bound: bool = False
    on_failure: Annotated[str, one_of("stop", "continue")] = "stop"
    timeout_s: float = Field(8.0, ge=0.5, le=86_400)
    join_timeout_s: float = Field(30.0, ge=0.5, le=86_400)
    network: Network = Field(default_factory=Network)
    radio: Radio = Field(default_factory=Radio)
    channel: Channel = Field(default_factory=Channel)
    scheduler: Scheduler = Field(default_factory=Scheduler)
    signaling: Signaling = Field(default_factory=Signaling)
    backhaul: Backhaul = Field(default_factory=Backhaul)
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    sweep: dict[str, Any] = Field(default_factory=dict)

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        if isinstance(table.get("schemes"), str):
            table = {**table, "schemes": [name.strip() for name in table["schemes"].split(",")]}
        return table
