"""A sweep from its grid to its files, on whichever workers."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from intercell.errors import RunError
from intercell.results.drops import DropRecord
from intercell.results.figures import RunTotals
from intercell.results.output_folder import claimed
from testbed.running.cluster import Pool
from testbed.running.pdfs import second_core
from testbed.running.progress import PILOTS
from testbed.running.runner import Job
from testbed.running.workers import Task, open_pool, run_drops
from testbed.sweep import store
from testbed.sweep.grid import Grid, point_text
from testbed.sweep.store import Outcome, tidy_rows, write_tidy


def execute_sweep(grid: Grid, job: Job) -> None:
    # Connected first, so that a wrong address does not cost the results that --overwrite removes.
    with open_pool(job.workers, job.scheduler, job.say, grid._classes) as pool, claimed(job.out):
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
            write_tidy(job.out, tidy_rows(grid, outcomes))
            if job.report:
                job.progress("report", 1, 1)
                with second_core() as order_pdf:
                    from testbed.sweep.report import write_sweep_report  # Matplotlib is slow

                    write_sweep_report(grid, outcomes, job.out, job.out, order_pdf)
        except OSError as error:
            cause = error.strerror or error
            raise RunError(f"cannot write results to {job.out}: {cause}") from error


def _finish(grid: Grid, job: Job, pool: Pool, outcomes: dict[int, Outcome]) -> None:
    """Add the missing points to `outcomes`, and store each as its last drop ends."""
    if outcomes:
        job.say(f"{len(outcomes)} of {len(grid.points)} points are already finished")
    # The last first: values are mostly listed upward, and a long drop should not start last.
    missing = [number for number in reversed(range(len(grid.points))) if number not in outcomes]
    points = [grid.points[number] for number in missing]
    work = [Task(point=point, drops=[*range(point.scenario["drops"])]) for point in points]
    records: dict[int, list[DropRecord]] = defaultdict(list)

    def describe(place: int) -> str:
        return f"at {point_text(points[place].values)}: "

    def advance(piloting: bool, share: float) -> None:
        job.progress(
            PILOTS if piloting else f"{len(outcomes)} of {len(grid.points)} points", share, 1
        )

    for place, record in run_drops(pool, work, describe, advance):
        records[place].append(record)
        if len(records[place]) == len(work[place].drops):
            outcomes[missing[place]] = _outcome(records.pop(place), points[place].scenario)
            store.write_outcome(job.out, missing[place], outcomes[missing[place]])


def _outcome(records: list[DropRecord], scenario: Mapping[str, Any]) -> Outcome:
    run = RunTotals()
    for record in sorted(records, key=lambda record: record.number):
        run.add(record)
    rates = {name: [float(r.sum()) for r in own] for name, own in run.user_rates_bps.items()}
    return Outcome(schemes=run.summaries(scenario), bound_bps=run.bound_bps, drop_rates_bps=rates)
