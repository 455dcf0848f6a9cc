"""The folder of a run, from its first summary to its last."""

import shutil
from pathlib import Path

from intercell.errors import InputError
from intercell.radio.channel import Channel
from intercell.results.assembly import TABLES, assemble
from intercell.results.drops import read_record
from intercell.results.files import atomic
from intercell.results.output_folder import differences, make_room, scenario_changes
from intercell.results.reader import read_summary
from intercell.results.summary import Summary

_DROPS = "drops"
_CONTENTS = (
    *("summary.json", *(f"{table}.csv" for table in TABLES)),
    *("allocations", "figures", "report.html", _DROPS),
)


class RunFolder:
    """The files of a run: its finished drops while it goes on, and its tables at the end."""

    def __init__(self, path: Path, summary: Summary, channel: Channel) -> None:
        self.path, self.drops = path, path / _DROPS
        self.summary, self._channel = summary, channel
        self.finished: set[int] = set()
        self.complete = False

    def start(self, overwrite: bool) -> None:
        # A run that failed before its first drop left nothing worth keeping.
        barren = self.drops.is_dir() and not self._drops()
        make_room(
            self.path, _CONTENTS, overwrite or (barren and not (self.path / "slots.csv").exists())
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
        if changed:
            raise InputError(f"cannot resume {self.path}: that run differs in {', '.join(changed)}")
        self.summary = given.model_copy(update={"allocations_saved": stored.allocations_saved})
        self.complete = stored.complete
        if not self.complete:
            self.drops.mkdir(exist_ok=True)
            self.finished = {int(path.name) for path in self._drops() if self._is_whole(path)}

    def finish(self, error: str | None = None) -> None:
        """Write the tables of the finished drops. After an error, the drops stay for a resume."""
        summary = self.summary
        if drops := self._drops():
            summary = assemble(self.path, drops, summary, self._channel)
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
            for name, totals in record.schemes.items() if self.summary.allocations_saved else ():
                count = totals.slots * self._channel.cells * self._channel.subcarriers
                sizes = [(path / f"{name}.{array}").stat().st_size for array in ("user", "power_w")]
                whole &= sizes == [4 * count, 8 * count]
        except (OSError, ValueError):
            whole = False
        if not whole:
            shutil.rmtree(path)
        return whole

    def _write(self, summary: Summary) -> None:
        with atomic(self.path / "summary.json") as file:
            file.write(summary.model_dump_json(indent=2) + "\n")
