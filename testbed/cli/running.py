"""Runs and sweeps from the command line: their folders, and what is said at their end."""

import shlex
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from intercell.errors import InputError, RunError
from intercell.results import dataset
from intercell.results.output_folder import fresh_folder
from intercell.results.reader import read_summary
from intercell.scenario import Scenario, load_scenario
from intercell.version import __version__
from testbed.cli.terminal import print_columns, print_lines, print_table, progress_bar, say
from testbed.planning.resolved import ResolvedScenario
from testbed.report.fitting import text_table
from testbed.running.runner import Job, execute
from testbed.sweep import store
from testbed.sweep.driver import execute_sweep
from testbed.sweep.grid import Grid, make_grid, parse_axes

_MOST_PRINTED_ROWS = 100


def scenario_file(
    file: Path | None, out: Path | None, resume: bool, overwrite: bool
) -> Path | None:
    """Return the scenario's file. A resumed run that names none takes its own."""
    if resume and (out is None or overwrite):
        raise InputError("--resume needs --out with the folder of the run, and no --overwrite")
    if resume and out:
        read_summary(out)
        return file or out / "summary.json"
    return file


def run_and_show(scenario: Scenario, out: Path | None, job: Job) -> None:
    resolved = ResolvedScenario(scenario)
    print_lines(resolved.input_lines())
    if scenario.sweep and not job.resume:
        say("Note: this is one run, without the [sweep] table; `intercell sweep` runs that.")
    folder = out or fresh_folder(Path("results"))
    command = "dataset" if job.dataset else "run"
    with _resumable(folder, job, command, "drops"), progress_bar() as progress:
        results = execute(
            resolved,
            replace(job, out=folder, report=True, rough_table=True, progress=progress, say=say),
        )
    print_table(results.summary)
    if results.summary.dataset_saved:
        print(f"The arrays are in {folder / dataset.FOLDER}")
    if scenario.log_slots and any(scheme.talks for scheme in results.schemes.values()):
        print_lines([f"To read the messages: intercell messages {shlex.quote(str(folder))}"])
    print(f"Results are in {folder}; open {folder / 'report.html'}", flush=True)


@contextmanager
def _resumable(folder: Path, job: Job, command: str, parts: str) -> Iterator[None]:
    """Add to a failure how many of its drops or points are finished, and how to go on."""

    def what_is_left() -> str:
        finished = sum(
            path.name.removesuffix(".json").isdecimal() for path in folder.glob(f"{parts}/*")
        )
        words = ["intercell", command, "--resume", "--out", str(folder)]
        if job.scheduler:
            words += ["--scheduler", job.scheduler]
        elif job.workers and command == "run":
            words += ["--workers", str(job.workers)]
        if command == "run" and (job.scheduler or job.workers):
            words += ["--engine", "inline"]
        return f"\nFinished {parts}: {finished}. To go on: {shlex.join(words)}" if finished else ""

    try:
        yield
    except RunError as error:
        raise RunError(f"{error}{what_is_left()}") from None
    except KeyboardInterrupt:
        if parts == "drops":
            _print_table_so_far(folder)
        say(f"intercell: interrupted{what_is_left()}")
        raise


def _print_table_so_far(folder: Path) -> None:
    with suppress(InputError):  # it was interrupted before it had a folder
        if (summary := read_summary(folder)).schemes:
            print_table(summary)
            sys.stdout.flush()


def sweep_and_show(
    file: Path | None,
    changes: Mapping[str, Any],
    vary: Sequence[str],
    out: Path | None,
    job: Job,
) -> None:
    if job.resume and (out is None or job.overwrite):
        raise InputError("--resume needs --out with the folder of the sweep, and no --overwrite")
    stored = store.read_grid(out) if job.resume and out else None
    shown: set[str | None] = set()

    def show_inputs(resolved: ResolvedScenario) -> None:
        """Describe each file at its first point. The notes of all points follow the table."""
        lines = [line for told in resolved.tables().values() for line in told]
        if resolved.scenario.channel.trace not in shown:
            lines = resolved.input_lines()
        print_lines([line for line in lines if line not in shown])
        shown.update([resolved.scenario.channel.trace, *lines])

    with progress_bar() as progress:
        if stored and not (file or changes or vary):
            grid = _as_of_now(stored, show_inputs)
        else:
            grid = make_grid(file, parse_axes(vary), changes, progress, show_inputs)
        folder = out or fresh_folder(Path("results"), "sweep-")
        try:
            with _resumable(folder, job, "sweep", "points"):
                execute_sweep(
                    grid, replace(job, out=folder, report=True, progress=progress, say=say)
                )
        finally:
            if out is None:
                with suppress(OSError):
                    folder.rmdir()  # only if nothing was written
    _print_table(grid, folder)
    print(f"Results are in {folder / 'sweep.csv'}; open {folder / 'report.html'}", flush=True)


def _as_of_now(stored: Grid, checked: Callable[[ResolvedScenario], None]) -> Grid:
    """Return a stored grid with today's version and digests, for the check that nothing changed."""
    points = []
    for point in stored.points:
        inputs = point.inputs
        if inputs:
            checked(resolved := ResolvedScenario(load_scenario(point.scenario)))
            inputs = resolved.digests()
        points.append(point.model_copy(update={"version": __version__, "inputs": inputs}))
    return stored.model_copy(update={"points": points})


def _print_table(grid: Grid, folder: Path) -> None:
    from testbed.sweep.report import sweep_notes, table_cells  # Matplotlib is slow to import

    outcomes = store.read_outcomes(folder, grid)
    header, body = table_cells(grid, outcomes)
    if len(body) <= _MOST_PRINTED_ROWS:
        print_lines(["", *text_table(header, body, len(grid.vary) + 1), ""])
    print_columns([[note] for note in sweep_notes(grid, outcomes)])
