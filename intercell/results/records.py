"""What is recorded of a block of slots, and of a whole drop."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.counter import LinkCount
from intercell.results.metrics import time_bins
from intercell.results.summary import Limit


class Scores(NamedTuple):
    """Each is [slot] and covers all cells, except the last three."""

    sum_rate_bps: Floats
    guaranteed_rate_bps: Floats
    powered: Indices  # subcarriers
    violations: Indices  # powered subcarriers whose user receives more than the limit
    promised: Indices  # subcarriers with a guaranteed rate
    broken: Indices  # those of them that delivered less
    fallbacks: Indices  # stations
    rate_bps: Floats  # [slot, cell, subcarrier]
    promised_bps: Floats  # the same, as guaranteed
    user_rate_bps: Floats  # [user], summed over the slots


@dataclass(frozen=True)
class Block:
    """Successive slots as they were played."""

    first_slot: int
    gain: Floats  # [slot, user, cell, subcarrier]
    user: Indices  # [slot, cell, subcarrier]
    power_w: Floats  # [slot, cell, subcarrier]
    scores: Scores
    affected: Flags  # [slot]: by a real failure
    seconds: Floats  # [slot]: wall time, with the block's fading and scoring shared evenly
    missed_deadlines: int


class Snapshot(BaseModel):
    """One slot, [cell][subcarrier]."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    user: list[list[int]]
    power_w: list[list[float]]
    cap_w: list[list[float]] | None

    @classmethod
    def of(cls, user: Indices, power_w: Floats, cap_w: Floats | None) -> Self:
        caps = None if cap_w is None else cap_w.tolist()
        return cls(user=user.tolist(), power_w=power_w.tolist(), cap_w=caps)


class Totals(BaseModel):
    """One scheme on one drop. Rates are sums over the slots."""

    limit: Limit
    warm_up: int
    user_rate_bps: list[float]
    guaranteed_rate_bps: float | None
    bound_bps: float | None
    missed_deadlines: int | None
    slots: int = 0
    sum_rate_bps: float = 0.0
    powered: int = 0
    violations: int = 0
    promised: int = 0
    broken: int = 0
    bits: int | None = None
    header_bytes: int = 0
    fallbacks: int = 0
    affected: int = 0
    time_bins: dict[int, int] = Field(default_factory=dict)
    links: list[LinkCount] = Field(default_factory=list)
    ignored: dict[str, int] = Field(default_factory=dict)
    snapshot: Snapshot | None = None
    warnings: list[str] = Field(default_factory=list)

    def add(self, block: Block) -> None:
        scores = block.scores
        self.slots += len(block.user)
        self.sum_rate_bps += float(scores.sum_rate_bps.sum())
        if self.guaranteed_rate_bps is not None:
            self.guaranteed_rate_bps += float(scores.guaranteed_rate_bps.sum())
        if self.missed_deadlines is not None:
            self.missed_deadlines += block.missed_deadlines
        self.powered += int(scores.powered.sum())
        self.violations += int(scores.violations.sum())
        self.promised += int(scores.promised.sum())
        self.broken += int(scores.broken.sum())
        self.fallbacks += int(scores.fallbacks.sum())
        self.affected += int(block.affected.sum())
        self.user_rate_bps = np.add(self.user_rate_bps, scores.user_rate_bps).tolist()
        for place in time_bins(block.seconds):
            self.time_bins[place] = self.time_bins.get(place, 0) + 1


class DropRecord(BaseModel):
    number: int
    serving: list[int]
    user_xy_m: list[list[float]] | None
    user_labels: list[str] | None
    schemes: dict[str, Totals] = Field(default_factory=dict)
