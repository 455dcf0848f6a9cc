"""The scenario: every setting that a run's results depend on."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, model_validator

from intercell.errors import InputError
from intercell.scenario import limits
from intercell.scenario.backhaul import Backhaul, Signaling
from intercell.scenario.channel import ChannelSettings
from intercell.scenario.link import Csi, LinkAdaptation, Traffic
from intercell.scenario.network import Network
from intercell.scenario.radio import Radio, Scheduler
from intercell.scenario.receiver import Receiver
from intercell.scenario.section import KeyProblem, Section, one_of
from intercell.scenario.variants import CLASS, Variant, split_reference

FORMAT = 1

# Under traffic, by default: drops; files in all of them; the least warm-up and length of a drop,
# in the times that a file takes at 1 bit/s/Hz. A run raises both to what its load needs.
_DROPS, _FILES, _WARM_UP, _LENGTH = 10, 200, 2, 5
_MOST_DROPS = 1000  # by default, with a precision

DEFAULT_SCHEMES = (
    "uncoordinated",
    "reuse-1",
    "reuse-hard",
    "autonomous",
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
    precision: float | None = Field(None, ge=0, le=1e4)  # points on the leading gain; 0 for none
    slots: int = Field(20, ge=1, le=limits.SLOTS)
    warm_up_slots: int = Field(0, ge=0, le=limits.WARM_UP_SLOTS)
    slot_ms: float = Field(1.0, ge=1e-3, le=1e4)
    schemes: list[str] = Field(default_factory=lambda: list(DEFAULT_SCHEMES), min_length=1)
    placebos: bool = False
    log_slots: int = Field(2, ge=0, le=limits.SLOTS)
    bound: bool = False
    engine: Annotated[str, one_of("processes", "inline")] = "processes"
    on_failure: Annotated[str, one_of("stop", "continue")] = "stop"
    timeout_s: float = Field(8.0, ge=0.5, le=86_400)
    join_timeout_s: float = Field(30.0, ge=0.5, le=86_400)
    network: Network = Field(default_factory=Network)
    radio: Radio = Field(default_factory=Radio)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    receiver: Receiver = Field(default_factory=Receiver)
    scheduler: Scheduler = Field(default_factory=Scheduler)
    csi: Csi = Field(default_factory=Csi)
    link: LinkAdaptation = Field(default_factory=LinkAdaptation)
    traffic: Traffic = Field(default_factory=Traffic)
    signaling: Signaling = Field(default_factory=Signaling)
    backhaul: Backhaul = Field(default_factory=Backhaul)
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    variants: dict[str, Variant] = Field(default_factory=dict)
    sweep: dict[str, Any] = Field(default_factory=dict)
    # By the `class:NAME` that stands for each in the keys. No file and no message can hold one.
    _classes: dict[str, type] = PrivateAttr(default_factory=dict)
    # The summary that it was read from, if any. What that run's pilots found may still hold.
    _earlier: dict[str, Any] = PrivateAttr(default_factory=dict)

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
        if self.channel.replayed and "schemes" not in self.model_fields_set:
            self.schemes.remove("autonomous")  # its settling would cost all schemes a trace's slots
        if self.variants and "schemes" not in self.model_fields_set:
            self.schemes.extend(label for label in self.variants if label not in self.schemes)
        return self

    @model_validator(mode="after")
    def _room_for_antennas(self) -> Self:
        if not self.receiver.combines:
            return self
        if self.bound:
            raise KeyProblem("bound", "it is defined for one antenna; set receiver.antennas = 1")
        if self.channel.replayed:
            raise KeyProblem(
                "receiver.antennas",
                "a trace has one gain a link, with no phases to combine; set it to 1, or fade the "
                "trace's mean gains anew with channel.trace_format.add_fading = true",
            )
        if self.receiver.correlation and self.channel.fading == "none":
            raise KeyProblem("receiver.correlation", "has no effect with channel.fading = 'none'")
        return self

    @model_validator(mode="after")
    def _suited_defaults(self) -> Self:
        if self.traffic.files and self.bound:
            raise KeyProblem("bound", "it is defined for full buffers, not traffic.model = 'ftp'")
        if self.traffic.files and not self.traffic.utilization:
            self._fit_to_traffic()
        if self.precision:
            _set_defaults(self, {"drops": _MOST_DROPS})
        return self

    def _fit_to_traffic(self) -> None:
        traffic, slot_s = self.traffic, self.slot_ms / 1000
        per_slot = traffic.files_per_s * slot_s
        if per_slot > limits.FILES_PER_SLOT:
            raise KeyProblem(
                "traffic.file_bytes",
                f"{per_slot:,.0f} files would arrive in a cell in each slot, and the limit is "
                f"{limits.FILES_PER_SLOT}; raise it, or lower the load",
            )
        if not self.channel.replayed:
            band_hz = self.radio.subcarriers * self.radio.subcarrier_bandwidth_hz
            file_slots = max(8 * traffic.file_bytes / band_hz / slot_s, 50)
            drops = self.drops if "drops" in self.model_fields_set else _DROPS
            enough = _FILES / (per_slot * self.network.cell_count * drops)
            length = max(_LENGTH * file_slots, enough)
            suited = {
                "drops": _DROPS,
                "slots": min(100 * math.ceil(length / 100), limits.DEFAULT_SLOTS),
                "warm_up_slots": min(
                    100 * math.ceil(_WARM_UP * file_slots / 100), limits.WARM_UP_SLOTS
                ),
            }
            _set_defaults(self, suited | ({"drops": _MOST_DROPS} if self.precision else {}))

    def at_load(self, offered_mbps: float, fit_lengths: bool = False) -> Self:
        """Return a copy with the load that its utilization stands for."""
        scenario, traffic = self.model_copy(), self.traffic.model_copy()
        scenario.__dict__["traffic"], traffic.__dict__["offered_mbps"] = traffic, offered_mbps
        if fit_lengths:
            try:
                scenario._fit_to_traffic()
            except KeyProblem as problem:
                raise InputError(f"traffic.utilization: {problem.key}: {problem}") from None
        return scenario

    @property
    def follows_load(self) -> bool:
        """Whether the length of a drop is left to the traffic."""
        given = "slots" in self.model_fields_set or self.channel.replayed
        return self.traffic.files and not given

    def with_lengths(self, warm_up_slots: int, slots: int, tail_s: float) -> Self:
        """Return a copy with these in place of the defaults. What was given stays."""
        scenario, traffic = self.model_copy(), self.traffic.model_copy()
        scenario.__dict__["traffic"] = traffic
        _set_defaults(scenario, {"warm_up_slots": warm_up_slots, "slots": slots})
        _set_defaults(traffic, {"tail_s": tail_s})
        return scenario

    @property
    def tail_slots(self) -> int:
        return math.ceil(round(1000 * self.traffic.tail_s / self.slot_ms, 6))

    @property
    def scheme_files(self) -> list[str]:
        """The `.py` files of the schemes that run."""
        named = [split_reference(reference)[0] for reference in self.schemes]
        schemes = [
            self.variants[n.lower()].scheme if n.lower() in self.variants else n for n in named
        ]
        return [scheme for scheme in dict.fromkeys(schemes) if scheme.endswith(".py")]

    @property
    def _class_references(self) -> list[str]:
        """The `class:NAME` of each class among the schemes and the variants."""
        named = [split_reference(reference)[0] for reference in self.schemes]
        named += [variant.scheme for variant in self.variants.values()]
        return [scheme for scheme in dict.fromkeys(named) if scheme.startswith(CLASS)]

    def derived(self) -> dict[str, Any]:
        """Return the values that follow from other keys, by dotted key, where none was given."""
        values = [
            ("radio", "noise_dbm", self.radio.resolved_noise_dbm),
            ("network", "placement", self.network.resolved_placement),
        ]
        if self.traffic.files:
            values.append(("traffic", "tail_s", self.traffic.tail_s))
        if self.traffic.utilization:
            values.append(("traffic", "offered_mbps", self.traffic.offered_mbps))
        given = self.model_dump(exclude_unset=True, exclude_none=True)
        found = {f"{table}.{key}": v for table, key, v in values if key not in given.get(table, ())}
        lengths = {"drops", "slots", "warm_up_slots"} - given.keys()
        return found | {
            key: getattr(self, key) for key in sorted(lengths) if not self.channel.replayed
        }


def _set_defaults(table: Section, values: dict[str, Any]) -> None:
    """Change keys that were not given. They stay unset, and so follow any later change."""
    table.__dict__.update({k: v for k, v in values.items() if k not in table.model_fields_set})
