"""The `[csi]`, `[link]` and `[traffic]` tables: what a real radio knows, loses and has to send."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from intercell.scenario import limits
from intercell.scenario.section import KeyProblem, Section, one_of

# The outer loop takes its full step for so many unacknowledged blocks. All further ones share a
# move of so many dB, or the offset would swing ever wider with the acknowledgements' delay.
PROMPT_BLOCKS, BLIND_DB = 4, 2.0


class Csi(Section):
    """The `[csi]` table: how often, how late and how coarsely users report their channel."""

    period_slots: int = Field(1, ge=1, le=10_000)
    delay_slots: int = Field(0, ge=0, le=10_000)
    subband: int = Field(1, ge=1, le=limits.SUBCARRIERS)
    step_db: float = Field(0.0, ge=0, le=30)

    def measured_in(self, slot: int, first: int) -> tuple[int, int]:
        """Return the slots whose gains and whose interference the newest report holds.

        `first` is one in which users measure.
        """
        measured = slot - self.delay_slots - (slot - self.delay_slots - first) % self.period_slots
        # A report with no delay cannot hold the interference of the slot that it decides.
        return measured, measured - (not self.delay_slots)

    @property
    def oldest_slots(self) -> int:
        """The greatest age of a report that is still in use."""
        return self.delay_slots + self.period_slots - 1

    @property
    def exact(self) -> bool:
        return not (self.oldest_slots or self.step_db or self.subband > 1)


class LinkAdaptation(Section):
    """The `[link]` table: how a rate is chosen, and what share of the symbols carries data."""

    adaptation: Annotated[str, one_of("ideal", "olla")] = "ideal"
    target_bler: float = Field(0.1, ge=1e-3, le=0.5)
    step_db: float = Field(0.5, ge=0.01, le=3)
    ack_delay_slots: int = Field(4, ge=1, le=1000)
    transmissions: int = Field(1, ge=1, le=16)  # of a block; more than 1 is HARQ
    overhead: float = Field(0.0, ge=0, le=0.95)

    @model_validator(mode="after")
    def _used(self) -> Self:
        if not self.olla:
            keys = ("target_bler", "step_db", "ack_delay_slots", "transmissions")
            _refuse_idle(self, keys, "link.adaptation = 'olla'")
        return self

    @property
    def olla(self) -> bool:
        return self.adaptation == "olla"

    @property
    def resend_slots(self) -> int:
        """From a lost block until its bits go again. HARQ's round trip is LTE's 8 slots for 4."""
        return self.ack_delay_slots * (2 if self.transmissions > 1 else 1)

    @property
    def slowdown(self) -> float:
        """How many times longer late acknowledgements make the outer loop take to settle."""
        return max((self.ack_delay_slots - PROMPT_BLOCKS) * min(self.step_db, 0.5) / BLIND_DB, 1.0)


class Traffic(Section):
    """The `[traffic]` table: full buffers, or 3GPP's FTP model 3."""

    model: Annotated[str, one_of("full-buffer", "ftp")] = "full-buffer"
    file_bytes: int = Field(500_000, ge=1, le=10**11)
    offered_mbps: float = Field(8.0, ge=1e-9, le=1e6)
    utilization: float | None = Field(None, gt=0, lt=1)  # of `reuse-1`; it sets `offered_mbps`
    drop_after_s: float = Field(8.0, ge=1e-6, le=1e6)
    tail_s: float = Field(0.0, ge=0, le=1e6)

    @model_validator(mode="after")
    def _used(self) -> Self:
        if not self.files:
            keys = ("file_bytes", "offered_mbps", "utilization", "drop_after_s", "tail_s")
            _refuse_idle(self, keys, "traffic.model = 'ftp'")
        # A summary spells out every key, and so the load that was found.
        spelled_out = self.model_fields_set == type(self).model_fields.keys()
        if self.utilization and "offered_mbps" in self.model_fields_set and not spelled_out:
            raise KeyProblem("utilization", "it finds the load, so leave out traffic.offered_mbps")
        return self

    @property
    def files(self) -> bool:
        return self.model == "ftp"

    @property
    def files_per_s(self) -> float:
        """In a cell, on average."""
        return self.offered_mbps * 1e6 / (8 * self.file_bytes)


def _refuse_idle(table: Section, keys: tuple[str, ...], needs: str) -> None:
    for key in keys:
        if getattr(table, key) != type(table).model_fields[key].default:
            raise KeyProblem(key, f"has no effect without {needs}")
