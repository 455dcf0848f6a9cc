"""The contents of summary.json (docs/results.md)."""

from typing import Any, NamedTuple

from pydantic import BaseModel, Field, SerializerFunctionWrapHandler, model_serializer

FORMAT = 1


class Limit(NamedTuple):
    """The interference limit in force for a scheme."""

    db: float | None  # None where it is "auto" and the scheme has no use for one
    maximizes: str | None  # what the automatic choice maximized


class Tuned(BaseModel):
    """The values that pilot drops chose for a scheme's "auto" keys."""

    values: dict[str, int | float]
    maximizes: str
    at_range_end: list[str] = []


class Found(BaseModel):
    """What pilot drops found for a run."""

    offered_mbps: float | None = Field(None, gt=0, le=1e6)  # for `traffic.utilization`
    schemes: dict[str, Tuned] = {}


class _Growing(BaseModel):
    """A table that later releases add keys to. In older results they are None, and not dumped."""

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        stored = self.model_fields_set
        return {key: value for key, value in dump(self).items() if key in stored}


class SignalingTotals(_Growing):
    """Totals over links and scored slots."""

    messages: int
    values: int
    payload_bits: int
    message_bytes: int
    wire_bytes: int
    clipped_values: int | None = None
    packet_bytes: int | None = None


class SlotTime(BaseModel):
    """Percentiles of a slot's wall time."""

    p50: float
    p99: float


class Gain(BaseModel):
    """By how much one scheme's rate exceeds another's, and the half-width of its 95 % interval."""

    percent: float | None  # None where the note says why
    ci95_percent: float | None  # None too for a single drop
    baseline: str
    note: str | None = None

    def __str__(self) -> str:
        if self.percent is None:
            return f"over {self.baseline}: {self.note}"
        spread = "" if self.ci95_percent is None else f" ± {self.ci95_percent:.1f}"
        note = f" ({self.note})" if self.note else ""
        return f"{self.percent:+.1f}{spread} % over {self.baseline}{note}"


class Files(_Growing):
    """The files that arrived in scored slots. Differences are from the run's baseline."""

    count: int
    unfinished: int
    dropped: int
    arrived_bits: int
    delivered_bits: int
    queued_bits: int
    dropped_bits: int
    mean_time_s: float | None
    mean_rate_bps: float | None
    mean_rate_ci95_bps: float | None
    mean_difference_bps: float | None
    mean_difference_ci95_bps: float | None
    median_rate_bps: float | None
    median_rate_ci95_bps: float | None
    median_difference_bps: float | None
    median_difference_ci95_bps: float | None
    edge_rate_bps: float | None
    edge_rate_ci95_bps: float | None
    edge_difference_bps: float | None
    edge_difference_ci95_bps: float | None
    geomean_rate_bps: float | None = None
    geomean_rate_ci95_bps: float | None = None
    geomean_difference_bps: float | None = None
    geomean_difference_ci95_bps: float | None = None


class SchemeSummary(_Growing):
    """The figures of one scheme over all drops."""

    slots: int
    sum_rate_bps: float
    sum_rate_ci95_bps: float | None
    guaranteed_rate_bps: float | None
    guaranteed_rate_ci95_bps: float | None
    edge_rate_bps: float
    jain_index: float | None
    limit_violation_rate: float | None
    fallback_rate: float
    bound_share: float | None
    interference_limit_db: float | None
    limit_maximizes: str | None
    warm_up_slots: int
    affected_slots: int
    missed_deadline_rate: float | None
    slot_time_us: SlotTime
    signaling: SignalingTotals
    ignored_messages: dict[str, int]
    warnings: list[str] = Field(default_factory=list)
    bits: int | None = None
    edge_rate_ci95_bps: float | None = None
    geomean_rate_bps: float | None = None
    geomean_rate_ci95_bps: float | None = None
    unserved_share: float | None = None
    broken_guarantee_rate: float | None = None
    baseline: str | None = None
    difference_bps: float | None = None
    difference_ci95_bps: float | None = None
    geomean_difference_bps: float | None = None
    geomean_difference_ci95_bps: float | None = None
    edge_difference_bps: float | None = None
    edge_difference_ci95_bps: float | None = None
    block_error_rate: float | None = None
    utilization: float | None = None
    files: Files | None = None
    warm_up_messages: int | None = None
    gains: dict[str, Gain] | None = None  # by measure
    description: str | None = None
    error_rates: list[float] | None = None  # under HARQ: of the blocks, after each attempt
    within_site: SignalingTotals | None = None  # what was no backhaul, if anything

    def get(self, key: str) -> Any:
        """Return a figure by its column in a sweep, where `files.count` is `file_count`."""
        if key.startswith("file_"):
            return self.files and getattr(self.files, key.removeprefix("file_"))
        return getattr(self, key)

    @property
    def silent(self) -> bool:
        """Whether no message crossed the backhaul, not even in the warm-up."""
        return not (self.signaling.messages or self.warm_up_messages)

    def gain(self, measure: str) -> Gain | None:
        return (self.gains or {}).get(measure)

    @property
    def talks(self) -> bool:
        """Whether it sent any message, be it only within a site."""
        return not self.silent or self.within_site is not None

    @property
    def wire_bytes_per_slot(self) -> float:
        return self.signaling.wire_bytes / self.slots


class Summary(BaseModel):
    """A whole run's figures, and its scenario."""

    format: int = FORMAT
    complete: bool = False
    version: str
    error: str | None = None
    engine: str
    drops: int = 0  # finished
    bound_bps: float | None = None
    schemes: dict[str, SchemeSummary] = Field(default_factory=dict)
    scenario: dict[str, Any]
    inputs: dict[str, str] = Field(default_factory=dict)  # digests of the trace and scheme files
    allocations_saved: bool = False
    dataset_saved: bool = False
    derived: dict[str, Any] | None = None  # scenario keys that followed from others
    cells: int | None = None
    found: Found | None = None
    tables: dict[str, list[str]] | None = None  # how those of cells, users and a trace were read

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # As in the files of earlier releases.
        absent = {"dataset_saved": False, **dict.fromkeys(("derived", "cells", "found", "tables"))}
        return {k: v for k, v in dump(self).items() if k not in absent or v is not absent[k]}
