"""A sweep from the command line: where its grid comes from, and what is said at the end."""

import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from channel_server.resolved import ResolvedScenario
from intercell.errors import InputError, RunError
from intercell.results.output_folder import fresh_folder
from intercell.scenario import load_scenario
from intercell.version import __version__
from testbed.cli.terminal import print_columns, progress_bar, say
from testbed.sweep import store
from testbed.sweep.driver import SweepJob, execute_sweep
from testbed.sweep.grid import Grid, make_grid, parse_axes

_MOST_PRINTED_ROWS = 60


def sweep_and_show(
    file: Path | None,
    changes: Mapping[str, Any],
    vary: Sequence[str],
    out: Path | None,
    job: SweepJob,
) -> None:
    if job.resume and (out is None or job.overwrite):
        raise InputError("--resume needs --out with the folder of the sweep, and no --overwrite")
    stored = store.read_grid(out) if job.resume and out else None
    with progress_bar() as progress:
        if stored and not (file or changes or vary):
            grid = _as_of_now(stored)
        else:
            grid = make_grid(file, parse_axes(vary), changes, progress)
        folder = out or fresh_folder(Path("results"), "sweep-")
        try:
            execute_sweep(grid, replace(job, out=folder, progress=progress, say=say))
        except RunError as error:
            raise RunError(f"{error}{_what_is_left(folder, job)}") from None
        except KeyboardInterrupt:
            say(f"intercell: interrupted{_what_is_left(folder, job)}")
            raise
        finally:
            if out is None:
                with suppress(OSError):
                    folder.rmdir()  # only if nothing was written
    _print_table(grid, folder)
    print(f"Results are in {folder / 'sweep.csv'}; open {folder / 'report.html'}", flush=True)


def _as_of_now(stored: Grid) -> Grid:
    """Return a stored grid with today's version and digests, for the check that nothing changed."""
    points = [
        point.model_copy(
            update={
                "version": __version__,
                "inputs": point.inputs
                and ResolvedScenario(load_scenario(point.scenario)).digests(),
            }
        )
        for point in stored.points
    ]
    return stored.model_copy(update={"points": points})


def _what_is_left(folder: Path, job: SweepJob) -> str:
    if not (finished := store.finished_count(folder)):
        return ""
    command = ["intercell", "sweep", "--resume", "--out", str(folder)]
    command += ["--scheduler", job.scheduler] if job.scheduler else []
    return f"\nFinished points: {finished}. To go on: {shlex.join(command)}"


def _print_table(grid: Grid, folder: Path) -> None:
    from testbed.sweep.report import sweep_warnings, table_cells  # Matplotlib is slow to import

    outcomes = store.read_outcomes(folder, grid)
    header, body = table_cells(grid, outcomes)
    if len(body) <= _MOST_PRINTED_ROWS:
        print()
        print_columns([*zip(*header, strict=True), *body], len(grid.vary) + 1)
        print()
    print_columns([[warning] for warning in sweep_warnings(outcomes)])
