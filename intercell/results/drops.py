"""What is recorded of a slot and of a drop, and the drop's folder while a run goes on."""

import csv
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from intercell.arrays import Floats, Indices
from intercell.radio.channel import Drop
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
    """One slot as it was played and scored. Counts and rates cover all cells."""

    slot: int
    gain: Floats  # of the chosen users, [cell, subcarrier, from cell]
    user: Indices  # [cell, subcarrier]
    power_w: Floats  # [cell, subcarrier]
    sinr: Floats  # [cell, subcarrier], over the gap
    efficiency: Floats  # [cell, subcarrier]: what that carries, in bit/s/Hz
    user_rate_bps: Floats  # [user]
    sum_rate_bps: float
    powered: int  # subcarriers
    violations: int  # powered subcarriers whose user receives more than the limit
    decisions: int  # stations that were not idle
    fallbacks: int  # those of them that fell back
    affected: bool  # by a real failure
    guaranteed_rate_bps: float = 0.0
    promised: int = 0  # subcarriers with a guaranteed rate
    broken: int = 0  # those of them that delivered less
    blocks: int = 0  # sent at a rate that was chosen beforehand
    block_errors: int = 0
    arrived_bits: int = 0
    files: Sequence[FileResult] = ()  # that ended
    seconds: float = 0.0  # of wall time
    missed_deadline: bool = False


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
    paced: bool = False
    bound_bps: float | None = None
    slots: int = 0
    sum_rate_bps: float = 0.0
    guaranteed_rate_bps: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    time_bins: Counter[int] = field(default_factory=Counter)
    links: list[LinkCount] = field(default_factory=list)
    ignored: dict[str, int] = field(default_factory=dict)
    snapshot: Snapshot | None = None
    files: list[FileResult] = field(default_factory=list)

    def add(self, result: SlotResult) -> None:
        self.slots += 1
        self.sum_rate_bps += result.sum_rate_bps
        self.guaranteed_rate_bps += result.guaranteed_rate_bps
        self.user_rate_bps += result.user_rate_bps
        self.files += result.files
        self.time_bins[time_bin(result.seconds)] += 1
        for name in _COUNTS:
            self.counts[name] += getattr(result, name)

    def absorb(self, other: "Totals") -> None:
        """Add another drop's totals, but for its users and files, which are others."""
        self.slots += other.slots
        self.sum_rate_bps += other.sum_rate_bps
        self.guaranteed_rate_bps += other.guaranteed_rate_bps
        self.bound_bps = self.bound_bps and self.bound_bps + (other.bound_bps or 0.0)
        self.counts.update(other.counts)
        self.time_bins.update(other.time_bins)
        self.links = merged([*self.links, *other.links])
        self.ignored = dict(Counter(self.ignored) + Counter(other.ignored))
        self.warm_up = max(self.warm_up, other.warm_up)
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))

    @property
    def silent(self) -> bool:
        """Whether it sent no message, not even in the warm-up."""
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
        return None if self.limit.db is None else self.share("violations", "powered")

    @property
    def fallback_rate(self) -> float:
        return self.share("fallbacks", "decisions")

    @property
    def block_error_rate(self) -> float | None:
        return self.share("block_errors", "blocks") if self.counts["blocks"] else None

    def utilization(self, subcarriers: int) -> float:
        return self.counts["powered"] / (self.slots * self.cells * subcarriers)

    def share(self, part: str, whole: str) -> float:
        return self.counts[part] / max(self.counts[whole], 1)


_COUNTS = (
    "powered",
    "violations",
    "decisions",
    "fallbacks",
    "affected",
    "promised",
    "broken",
    "missed_deadline",
    "blocks",
    "block_errors",
    "arrived_bits",
)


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
        self.number, self._path = number, drops / f"{number:06d}" if drops else None
        self._arrays = ALLOCATION_TYPES if save_allocations else {}
        self._dataset = dataset
        if dataset:
            self._arrays = ALLOCATION_TYPES | RATE_TYPES
        self._files: dict[str, IO[Any]] = {}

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
            with ExitStack() as self._open:
                slots = (partial / "slots.csv").open("w", encoding="utf-8", newline="")
                self._slots = csv.writer(self._open.enter_context(slots), lineterminator="\n")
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

    def add(self, name: str, result: SlotResult, totals: Totals, bound_bps: float | None) -> None:
        if self._path is None:
            return
        row = (
            *(as_text(name), self.number, result.slot, result.sum_rate_bps),
            *(result.guaranteed_rate_bps if totals.promises else None, bound_bps, result.powered),
            *(None if totals.limit.db is None else result.violations, result.fallbacks),
            int(result.affected),
        )
        self._slots.writerow(row)
        arrays = {"user": result.user, "power_w": result.power_w, "rate_bps": result.user_rate_bps}
        for array, kind in self._arrays.items():
            if (file := f"{name}.{array}") not in self._files:
                self._files[file] = self._open.enter_context((self._partial / file).open("wb"))
            self._files[file].write(arrays[array].astype(kind).tobytes())


def join_arrays(file: IO[bytes], kind: str, shape: tuple[int, ...], parts: Iterable[Path]) -> None:
    """Stream the drops' raw arrays into one in the .npy format."""
    header = {"descr": kind, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    for path in parts:
        with path.open("rb") as part:
            shutil.copyfileobj(part, file)


def read_record(path: Path) -> DropRecord:
    return DropRecord.model_validate_json((path / "record.json").read_bytes())
