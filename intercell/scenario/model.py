"""The scenario: every setting that a run's results depend on."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from intercell.scenario import limits
from intercell.scenario.backhaul import Backhaul, Signaling
from intercell.scenario.channel import ChannelSettings
from intercell.scenario.network import Network
from intercell.scenario.radio import Radio, Scheduler
from intercell.scenario.section import KeyProblem, Section, one_of
from intercell.scenario.variants import Variant, split_reference

FORMAT = 1

DEFAULT_SCHEMES = (
    "uncoordinated",
    "reuse-1",
    "reuse-hard",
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
    warm_up_slots: int = Field(0, ge=0, le=limits.WARM_UP_SLOTS)
    slot_ms: float = Field(1.0, ge=1e-3, le=1e4)
    schemes: list[str] = Field(default_factory=lambda: list(DEFAULT_SCHEMES), min_length=1)
    bound: bool = False
    on_failure: Annotated[str, one_of("stop", "continue")] = "stop"
    timeout_s: float = Field(8.0, ge=0.5, le=86_400)
    join_timeout_s: float = Field(30.0, ge=0.5, le=86_400)
    network: Network = Field(default_factory=Network)
    radio: Radio = Field(default_factory=Radio)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    scheduler: Scheduler = Field(default_factory=Scheduler)
    signaling: Signaling = Field(default_factory=Signaling)
    backhaul: Backhaul = Field(default_factory=Backhaul)
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    variants: dict[str, Variant] = Field(default_factory=dict)
    sweep: dict[str, Any] = Field(default_factory=dict)

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        if isinstance(table.get("schemes"), str):
            table = {**table, "schemes": [name.strip() for name in table["schemes"].split(",")]}
        return table

    @model_validator(mode="after")
    def _usable_labels(self) -> Self:
        for label in self.variants:
            if not re.fullmatch(r"\w[\w .+=-]{0,63}", label) or label.endswith(".py"):
                raise KeyProblem(
                    f"variants.{label}", "a label is up to 64 letters, digits, spaces and . + = -"
                )
        if self.variants and "schemes" not in self.model_fields_set:
            self.schemes.extend(label for label in self.variants if label not in self.schemes)
        return self

    @property
    def scheme_files(self) -> list[str]:
        """The `.py` files of the schemes that run."""
        named = [split_reference(reference)[0] for reference in self.schemes]
        schemes = [
            self.variants[n.lower()].scheme if n.lower() in self.variants else n for n in named
        ]
        return [scheme for scheme in dict.fromkeys(schemes) if scheme.endswith(".py")]

    def derived(self) -> dict[str, Any]:
        """Return the values that follow from other keys, by dotted key, where none was given."""
        values = (
            ("radio", "noise_dbm", self.radio.resolved_noise_dbm),
            ("network", "placement", self.network.resolved_placement),
        )
        given = self.model_dump(exclude_unset=True, exclude_none=True)
        return {f"{table}.{key}": v for table, key, v in values if key not in given.get(table, ())}
