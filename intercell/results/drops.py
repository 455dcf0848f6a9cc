"""What is recorded of a slot and of a drop, and the drop's folder while a run goes on."""

import csv
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count, repeat
from pathlib import Path
from typing import IO, Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from intercell.arrays import Floats, Indices
from intercell.radio.channel import Drop
from intercell.results import messages
from intercell.results.metrics import time_bin
from intercell.results.output_folder import as_text
from intercell.results.summary import Limit
from intercell.signaling.counter import LinkCount, merged

SLOT_COLUMNS = (
    *("scheme", "drop", "slot", "sum_rate_bps", "guaranteed_rate_bps", "bound_bps"),
    *("powered", "violations", "fallbacks", "affected"),
)
ALLOCATION_TYPES = {"user": "<i4", "power_w": "<f8"}
# What a dataset adds: of each scheme, and of the drop itself.
RATE_TYPES = {"rate_bps": "<f8"}
DROP_TYPES = {"gain": "<f8", "serving": "<i4"}

_Stored = Annotated[Any, PlainValidator(np.array), PlainSerializer(lambda array: array.tolist())]


def attempt_counts(attempt: int) -> tuple[str, str]:
    """Return the names of the counts of blocks that were sent, and lost, in an attempt from 0."""
    suffix = f"_{attempt + 1}" if attempt else ""
    return f"blocks{suffix}", f"block_errors{suffix}"


class FileResult(NamedTuple):
    """One file that arrived in a scored slot."""

    user: int
    arrival_s: float
    time_s: float  # until its last bit, its dropping or the end of the drop's tail
    bits: int  # delivered
    state: str  # "done", "dropped" or "unfinished"

    @property
    def rate_bps(self) -> float:
        return 0.0 if self.state == "dropped" else self.bits / self.time_s


@dataclass(slots=True)
class SlotResult:
    """One slot of some drops, as it was played and scored.

    Its counts, each [drop], are of subcarriers with power ("powered"), and of those whose user
    receives more than the limit ("violations"); of stations that were not idle ("decisions"), and
    of those that fell back; of subcarriers with a guaranteed rate ("promised"), and of those that
    delivered less ("broken"); of blocks and block errors by attempt, and of arrived bits; and
    whether a real failure "affected" the slot, or it missed its deadline.
    """

    slot: int
    user: Indices  # [drop, cell, subcarrier]
    power_w: Floats  # [drop, cell, subcarrier]
    user_rate_bps: Floats = field(init=False)  # [drop, user]
    guaranteed_rate_bps: Floats | None = None  # [drop]
    counts: dict[str, Any] = field(default_factory=dict)
    files: Sequence[tuple[int, FileResult]] = ()  # that ended, each with its drop's place
    seconds: float = 0.0  # of wall time, for each drop


class Slots(NamedTuple):
    """One drop's part of some `SlotResult`s in a row. Every array and list is by slot."""

    first: int
    user: Sequence[Indices]
    power_w: Sequence[Floats]
    user_rate_bps: Floats
    guaranteed_rate_bps: Floats
    counts: dict[str, Indices]
    time_bins: Counter[int]
    files: list[FileResult]  # all that ended

    @classmethod
    def by_drop(cls, results: Sequence[SlotResult]) -> list["Slots"]:
        drops = len(results[0].user)
        bins = Counter(time_bin(r.seconds) for r in results)
        rates_bps = np.stack([result.user_rate_bps for result in results], 1)
        guaranteed_bps = np.zeros((len(results), drops))
        if results[0].guaranteed_rate_bps is not None:
            guaranteed_bps[:] = [result.guaranteed_rate_bps for result in results]
        counts = {
            name: np.array([result.counts[name] for result in results], np.int64)
            for name in results[0].counts
        }
        found = [
            cls(
                results[0].slot,
                [result.user[at] for result in results],
                [result.power_w[at] for result in results],
                rates_bps[at],
                guaranteed_bps[:, at].copy(),
                {name: values[:, at] for name, values in counts.items()},
                bins,
                [],
            )
            for at in range(drops)
        ]
        for at, file in (ended for result in results for ended in result.files):
            found[at].files.append(file)
        return found

    @property
    def sum_rate_bps(self) -> Floats:
        total_bps: Floats = self.user_rate_bps.sum(1)
        return total_bps


class Snapshot(NamedTuple):
    """One slot, [cell][subcarrier]."""

    user: list[list[int]]
    power_w: list[list[float]]
    cap_w: list[list[float]] | None


@dataclass
class Totals:
    """One scheme's sums over the slots of a drop, or of several, and the figures that follow."""

    limit: Limit
    cells: int
    user_rate_bps: _Stored
    promises: bool  # whether the scheme guarantees a rate
    bits: int | None
    header_bytes: int
    warm_up: int
    warnings: list[str]
    description: str = ""
    paced: bool = False
    bound_bps: float | None = None
    slots: int = 0
    sum_rate_bps: float = 0.0
    guaranteed_rate_bps: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    time_bins: Counter[int] = field(default_factory=Counter)
    links: list[LinkCount] = field(default_factory=list)  # of the backhaul
    site_links: list[LinkCount] = field(default_factory=list)  # within a site, where that is free
    ignored: dict[str, int] = field(default_factory=dict)
    snapshot: Snapshot | None = None
    files: list[FileResult] = field(default_factory=list)

    def add(self, slots: Slots) -> None:
        self.slots += len(slots.user)
        self.sum_rate_bps += float(slots.sum_rate_bps.sum())
        self.guaranteed_rate_bps += float(slots.guaranteed_rate_bps.sum())
        self.user_rate_bps += slots.user_rate_bps.sum(0)
        self.files += slots.files
        self.time_bins.update(slots.time_bins)
        self.counts.update({name: sum(values.tolist()) for name, values in slots.counts.items()})

    def add_links(self, links: Sequence[LinkCount], is_free: Callable[[int, int], bool]) -> None:
        free = [link for link in links if is_free(link.sender, link.receiver)]
        paid = [link for link in links if not is_free(link.sender, link.receiver)]
        self.links, self.site_links = merged(self.links + paid), merged(self.site_links + free)

    def absorb(self, other: "Totals") -> None:
        """Add another drop's totals, but for its users and files, which are others."""
        self.slots += other.slots
        self.sum_rate_bps += other.sum_rate_bps
        self.guaranteed_rate_bps += other.guaranteed_rate_bps
        self.bound_bps = self.bound_bps and self.bound_bps + (other.bound_bps or 0.0)
        self.counts.update(other.counts)
        self.time_bins.update(other.time_bins)
        self.links = merged([*self.links, *other.links])
        self.site_links = merged([*self.site_links, *other.site_links])
        self.ignored = dict(Counter(self.ignored) + Counter(other.ignored))
        self.warm_up = max(self.warm_up, other.warm_up)
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))

    @property
    def silent(self) -> bool:
        """Whether no message crossed the backhaul, not even in the warm-up."""
        return not (self.counts["warm_up_messages"] or any(link.messages for link in self.links))

    @property
    def achieved_bps(self) -> float:
        return self.sum_rate_bps / self.slots

    @property
    def guaranteed_bps(self) -> float | None:
        return self.guaranteed_rate_bps / self.slots if self.promises else None

    @property
    def mean_bound_bps(self) -> float | None:
        return self.bound_bps and self.bound_bps / self.slots

    @property
    def violation_rate(self) -> float | None:
        counted = self.limit.db is not None and "violations" in self.counts
        return self.share("violations", "powered") if counted else None

    @property
    def fallback_rate(self) -> float:
        return self.share("fallbacks", "decisions")

    @property
    def block_error_rate(self) -> float | None:
        return self.share("block_errors", "blocks") if self.counts["blocks"] else None

    def error_rates(self, transmissions: int) -> list[float]:
        """Return the share of the blocks that each attempt leaves undecoded, given-up ones too."""
        rates = [self.share("block_errors", "blocks")]
        for attempt in range(1, transmissions):
            sent, lost = (self.counts[name] for name in attempt_counts(attempt))
            due = self.counts[attempt_counts(attempt - 1)[1]]
            # A drop begins with retries that are due from its warm-up, and ends with as many.
            saved = (sent - lost) * min(due / max(sent, 1), 1.0) / max(self.counts["blocks"], 1)
            rates.append(max(rates[-1] - saved, 0.0))
        return rates

    def utilization(self, subcarriers: int) -> float:
        return self.counts["powered"] / (self.slots * self.cells * subcarriers)

    def share(self, part: str, whole: str) -> float:
        return self.counts[part] / max(self.counts[whole], 1)


class DropRecord(BaseModel):
    """A drop's users, and every scheme's totals on it."""

    model_config = ConfigDict(ser_json_inf_nan="constants", defer_build=True)

    number: int
    serving: list[int]
    user_xy_m: list[list[float]] | None
    user_labels: list[str] | None
    schemes: dict[str, Totals] = {}


class DropWriter:
    """The files of one drop. Its folder appears under its name only once it is whole."""

    def __init__(
        self, drops: Path | None, number: int, save_allocations: bool = False, dataset: bool = False
    ) -> None:
        """With no folder of `drops`, it writes nothing."""
        self.number = number
        self._path = drops / f"{number:06d}" if drops else None
        self._arrays = ALLOCATION_TYPES if save_allocations else {}
        self._dataset = dataset
        self.keeps_log = drops is not None and number == 0
        if dataset:
            self._arrays = ALLOCATION_TYPES | RATE_TYPES

    @contextmanager
    def recording(self, drop: Drop) -> Iterator[DropRecord]:
        record = DropRecord(
            number=self.number,
            serving=drop.serving.tolist(),
            user_xy_m=None if drop.user_xy_m is None else drop.user_xy_m.tolist(),
            user_labels=None if drop.user_labels is None else list(drop.user_labels),
        )
        if self._path is None:
            yield record
            return
        partial = self._partial = self._path.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir()
        try:
            yield record
            # Not synced: a resume checks each drop, and plays again one that was cut short.
            (partial / "record.json").write_text(record.model_dump_json(), encoding="utf-8")
            partial.rename(self._path)
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def add_gains(self, drop: Drop, first: int, end: int) -> None:
        """For a dataset, write the drop's serving cells and its gains in the scored slots."""
        if self._path is None or not self._dataset:
            return
        for array, parts in ("serving", [drop.serving]), ("gain", drop.blocks(first, end)):
            with (self._partial / array).open("wb") as file:
                file.writelines(part.astype(DROP_TYPES[array]).tobytes() for part in parts)

    def add_log(self, packed: bytes) -> None:
        """Append one scheme's messages."""
        with (self._partial / messages.FILE).open("ab") as file:
            file.write(packed)

    def add(self, name: str, slots: Slots, totals: Totals, bounds_bps: Sequence[float]) -> None:
        """Append some slots. No file stays open, since a batch has many drops."""
        if self._path is None:
            return
        counts = {key: own.tolist() for key, own in slots.counts.items()}
        blank = repeat(None)
        columns = (
            *(repeat(as_text(name)), repeat(self.number), count(slots.first)),
            slots.sum_rate_bps.tolist(),
            slots.guaranteed_rate_bps.tolist() if totals.promises else blank,
            *(bounds_bps or blank, counts["powered"]),
            blank if totals.limit.db is None else counts.get("violations", blank),
            *(counts["fallbacks"], counts["affected"]),
        )
        with (self._partial / "slots.csv").open("a", encoding="utf-8", newline="") as table:
            csv.writer(table, lineterminator="\n").writerows(zip(*columns, strict=False))
        arrays = {"user": slots.user, "power_w": slots.power_w, "rate_bps": slots.user_rate_bps}
        for array, kind in self._arrays.items():
            with (self._partial / f"{name}.{array}").open("ab") as file:
                file.write(np.asarray(arrays[array], kind).tobytes())


def join_arrays(file: IO[bytes], kind: str, shape: tuple[int, ...], parts: Iterable[Path]) -> None:
    """Stream the drops' raw arrays into one in the .npy format."""
    header = {"descr": kind, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    for path in parts:
        with path.open("rb") as part:
            shutil.copyfileobj(part, file)


def read_record(path: Path) -> DropRecord:
    return DropRecord.model_validate_json((path / "record.json").read_bytes())
