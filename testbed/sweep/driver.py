"""A sweep from its grid to its files, on whichever workers."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from channel_server.world import Progress
from intercell.errors import InputError, RunError
from intercell.results.claim import claimed
from intercell.scenario.reader import ScenarioSource
from testbed.engines import Say
from testbed.sweep import store
from testbed.sweep.axes import point_text
from testbed.sweep.cluster import cluster_pool
from testbed.sweep.grid import Grid, make_grid
from testbed.sweep.local import core_count, local_pool
from testbed.sweep.point import Outcome, Pool
from testbed.sweep.tidy import Row, tidy_rows, write_tidy


@dataclass(frozen=True)
class SweepJob:
    """How a grid is run. Nothing here changes a number."""

    out: Path
    workers: int | None = None
    scheduler: str | None = None
    resume: bool = False
    overwrite: bool = False
    report: bool = True
    progress: Progress = lambda *_: None
    say: Say = lambda _: None


def run_sweep(
    scenario: ScenarioSource = None,
    vary: Mapping[str, Any] | None = None,
    changes: Mapping[str, Any] = {},
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress = lambda *_: None,
) -> list[Row]:
    """Run every combination of `vary` (dotted keys to values), and return the rows of sweep.csv.

    `scenario` and `changes` are as for `load_scenario`. With `out`, the files and the report stay.
    """
    grid = make_grid(scenario, vary, changes)
    with ExitStack() as stack:
        folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory(prefix="intercell-")))
        job = SweepJob(folder, workers, overwrite=overwrite, report=bool(out), progress=progress)
        return execute_sweep(grid, job)


def execute_sweep(grid: Grid, job: SweepJob) -> list[Row]:
    # Connected first, so that a wrong address does not cost the results that --overwrite removes.
    with _pool(job) as pool, claimed(job.out):
        try:
            if job.resume:
                store.check_same(job.out, grid)
            else:
                store.start(job.out, grid, job.overwrite)
            outcomes = store.read_outcomes(job.out, grid)
            try:
                _finish(grid, job, pool, outcomes)
            except BaseException:
                with suppress(OSError):
                    write_tidy(job.out, tidy_rows(grid, outcomes))
                raise
            rows = tidy_rows(grid, outcomes)
            write_tidy(job.out, rows)
            if job.report:
                from testbed.sweep.report import write_sweep_report  # Matplotlib is slow to import

                job.progress("report", 1, 1)
                write_sweep_report(grid, outcomes, job.out, job.out)
        except OSError as error:
            cause = error.strerror or error
            raise RunError(f"cannot write results to {job.out}: {cause}") from error
    return rows


def _pool(job: SweepJob) -> AbstractContextManager[Pool]:
    if job.scheduler is not None and job.workers is not None:
        raise InputError("--workers counts local processes, so it does not go with --scheduler")
    if job.workers is not None and job.workers < 1:
        raise InputError(f"--workers: must be at least 1, not {job.workers}")
    if job.scheduler is not None:
        return cluster_pool(job.scheduler, job.say)
    return local_pool(job.workers or core_count())


def _finish(grid: Grid, job: SweepJob, pool: Pool, outcomes: dict[int, Outcome]) -> None:
    """Add the missing points to `outcomes`, and store each as it ends."""
    total = len(grid.points)
    if outcomes:
        job.say(f"{len(outcomes)} of {total} points are already finished")
    missing = {n: point for n, point in enumerate(grid.points) if n not in outcomes}
    for done in pool(missing):
        if done is not None:
            number, outcome = done[0], Outcome.model_validate_json(done[1])
            if outcome.error is not None:
                raise RunError(f"at {point_text(missing[number].values)}: {outcome.error}")
            store.write_outcome(job.out, number, outcome)
            outcomes[number] = outcome
        job.progress(f"{len(outcomes)} of {total} points", len(outcomes), total)
