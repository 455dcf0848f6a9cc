"""A drop on disk while the run goes on. It appears under its name only once it is whole."""

import shutil
from itertools import repeat
from pathlib import Path
from typing import Self

from intercell.arrays import Floats
from intercell.radio.channel import Drop
from intercell.results.files import atomic, write_rows
from intercell.results.records import Block, DropRecord, Totals

SLOT_COLUMNS = (
    *("scheme", "drop", "slot", "sum_rate_bps", "guaranteed_rate_bps", "bound_bps"),
    *("powered", "violations", "fallbacks", "affected"),
)
ALLOCATION_TYPES = {"user": "<i4", "power_w": "<f8"}


class DropWriter:
    def __init__(self, path: Path, number: int, drop: Drop, save_allocations: bool) -> None:
        self._path, self._partial = path, path.with_suffix(".partial")
        self._save_allocations = save_allocations
        self._record = DropRecord(
            number=number,
            serving=drop.serving.tolist(),
            user_xy_m=None if drop.user_xy_m is None else drop.user_xy_m.tolist(),
            user_labels=None if drop.user_labels is None else list(drop.user_labels),
        )

    def __enter__(self) -> Self:
        shutil.rmtree(self._partial, ignore_errors=True)
        self._partial.mkdir()
        self._slots = (self._partial / "slots.csv").open("w", encoding="utf-8", newline="")
        return self

    def add_slots(self, name: str, block: Block, totals: Totals, bound_bps: Floats | None) -> None:
        scores = block.scores
        columns = (
            repeat(name),
            repeat(self._record.number),
            range(block.first_slot, block.first_slot + len(block.user)),
            scores.sum_rate_bps.tolist(),
            repeat(None)
            if totals.guaranteed_rate_bps is None
            else scores.guaranteed_rate_bps.tolist(),
            repeat(None) if bound_bps is None else bound_bps.tolist(),
            scores.powered.tolist(),
            repeat(None) if totals.limit.db is None else scores.violations.tolist(),
            scores.fallbacks.tolist(),
            block.affected.astype(int).tolist(),
        )
        write_rows(self._slots, zip(*columns, strict=False))
        for array, kind in ALLOCATION_TYPES.items() if self._save_allocations else ():
            with (self._partial / f"{name}.{array}").open("ab") as file:
                file.write(getattr(block, array).astype(kind).tobytes())

    def add_totals(self, name: str, totals: Totals) -> None:
        self._record.schemes[name] = totals

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            self._slots.close()
            if failure is None:
                with atomic(self._partial / "record.json") as file:
                    file.write(self._record.model_dump_json())
                self._partial.rename(self._path)
        finally:
            shutil.rmtree(self._partial, ignore_errors=True)


def read_record(path: Path) -> DropRecord:
    return DropRecord.model_validate_json((path / "record.json").read_bytes())
