"""The folder of a run: from its first summary, through its drops, to its tables."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from intercell.errors import InputError
from intercell.radio.channel import Channel
from intercell.results import dataset, messages
from intercell.results.assembly import assemble
from intercell.results.drops import (
    DropRecord,
    read_record,
)
from intercell.results.output_folder import (
    atomic,
    differences,
    make_room,
    scenario_changes,
)
from intercell.results.reader import TABLES, read_summary
from intercell.results.summary import Summary

_DROPS = "drops"
_CONTENTS: tuple[str, ...] = (
    *("summary.json", *(f"{table}.csv" for table in TABLES)),
    *("allocations", "figures", "report.html", messages.FILE, _DROPS),
)


class RunFolder:
    """The files of a run: its finished drops while it goes on, and its tables at the end."""

    def __init__(
        self, path: Path, summary: Summary, channel: Channel, arrays: dict[str, dataset.Array]
    ) -> None:
        """`arrays` are those of each drop, should the run write a dataset."""
        self._arrays = arrays
        self.path, self.drops = path, path / _DROPS
        self.summary, self._channel = summary, channel
        self.finished: set[int] = set()
        self.complete = False

    def _check_room(self) -> None:
        drops = self.summary.scenario["drops"]
        dataset.check_room(self.path, self._arrays, drops, len(self.finished))

    def start(self, overwrite: bool) -> None:
        # A run that failed before its first drop left nothing worth keeping.
        barren = self.drops.is_dir() and not self._drops()
        contents = _CONTENTS
        with suppress(InputError):  # a folder of this name may well be the user's own
            if read_summary(self.path).dataset_saved:
                contents += (dataset.FOLDER,)
        if self.summary.dataset_saved:
            if dataset.FOLDER not in contents and os.path.lexists(self.path / dataset.FOLDER):
                raise InputError(
                    f"{self.path / dataset.FOLDER} is in the way, and is not from intercell; "
                    "choose another --out"
                )
            self._check_room()
        make_room(
            self.path, contents, overwrite or (barren and not (self.path / "slots.csv").exists())
        )
        self._write(self.summary)
        self.drops.mkdir()

    def resume(self) -> None:
        """Take over the drops of an unfinished run, if it is the same run."""
        stored, given = read_summary(self.path), self.summary
        changed = scenario_changes(stored.scenario, given.scenario)
        changed += [f"the contents of {name}" for name in differences(stored.inputs, given.inputs)]
        if stored.version != given.version:
            changed.append(f"the version of intercell ({stored.version})")
        if given.allocations_saved and not stored.allocations_saved:
            changed.append("--save-allocations")
        if given.dataset_saved and not stored.dataset_saved:
            changed.append("writing no dataset")
        if changed:
            raise InputError(f"cannot resume {self.path}: that run differs in {', '.join(changed)}")
        self.summary = given.model_copy(
            update=stored.model_dump(include={"allocations_saved", "dataset_saved"})
        )
        self.summary.found = stored.found
        self.complete = stored.complete
        if not self.complete:
            self.drops.mkdir(exist_ok=True)
            self.finished = {int(path.name) for path in self._drops() if self._is_whole(path)}
            if self.summary.dataset_saved:
                self._check_room()

    def records(self) -> Iterator[DropRecord]:
        """Yield the finished drops."""
        return map(read_record, self._drops())

    def note_found(self, summary: Summary) -> None:
        """Store what pilot drops have found, so that a resume need not search again."""
        self.summary = self.summary.model_copy(
            update=summary.model_dump(include={"scenario", "derived"}) | {"found": summary.found}
        )
        self._write(self.summary)

    def finish(self, error: str | None = None) -> None:
        """Write the tables of the finished drops. After an error, the drops stay for a resume."""
        summary = self.summary
        if drops := self._drops():
            summary = assemble(self.path, drops, summary, self._channel)
            if summary.dataset_saved and error is None:  # unfinished, its drops could have gaps
                dataset.write_dataset(self.path / dataset.FOLDER, self._arrays, drops)
        self._write(summary.model_copy(update={"complete": error is None, "error": error}))
        if error is None:
            self.complete = True
            shutil.rmtree(self.drops)

    def _drops(self) -> list[Path]:
        return sorted(path for path in self.drops.iterdir() if path.name.isdecimal())

    def _is_whole(self, path: Path) -> bool:
        """Discard a drop that a power failure or a careless copy has cut short."""
        try:
            record = read_record(path)
            with (path / "slots.csv").open("rb") as rows:
                whole = sum(row.endswith(b"\n") for row in rows) == sum(
                    totals.slots for totals in record.schemes.values()
                )
            if self.summary.allocations_saved:
                for name, totals in record.schemes.items():
                    count = totals.slots * self._channel.cells * self._channel.subcarriers
                    sizes = [
                        (path / f"{name}.{array}").stat().st_size for array in ("user", "power_w")
                    ]
                    whole &= sizes == [4 * count, 8 * count]
            if self.summary.dataset_saved:
                for name, array in self._arrays.items():
                    whole &= (path / name).stat().st_size == array.size
            if record.number == 0:
                whole &= (
                    dict(messages.read_logs(path / messages.FILE)).keys() == record.schemes.keys()
                )
        except (OSError, ValueError):
            whole = False
        if not whole:
            shutil.rmtree(path)
        return whole

    def _write(self, summary: Summary) -> None:
        with atomic(self.path / "summary.json") as file:
            file.write(summary.model_dump_json(indent=2) + "\n")
