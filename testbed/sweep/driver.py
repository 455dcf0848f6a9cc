"""A sweep from its grid to its files, on whichever workers."""

from collections import defaultdict
from contextlib import suppress

from intercell.errors import RunError
from intercell.results.drops import DropRecord
from intercell.results.figures import RunTotals
from intercell.results.output_folder import claimed
from intercell.results.summary import Found
from testbed.running import stages
from testbed.running.pdfs import second_core
from testbed.running.runner import Job
from testbed.running.tasks import Task
from testbed.running.workers import Crew, crew_of, open_pool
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
                _finish(grid, job, crew_of(pool), outcomes)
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


def _finish(grid: Grid, job: Job, crew: Crew, outcomes: dict[int, Outcome]) -> None:
    """Add the missing points to `outcomes`, and store each as its last drop ends."""
    if outcomes:
        job.say(f"{len(outcomes)} of {len(grid.points)} points are already finished")
    # The last first: values are mostly listed upward, and a long drop should not start last.
    missing = [number for number in reversed(range(len(grid.points))) if number not in outcomes]
    points = [grid.points[number] for number in missing]
    works = [stages.Work(Task(point=point), f"at {point_text(point.values)}: ") for point in points]
    numbers = {id(work): number for work, number in zip(works, missing, strict=True)}
    records: dict[int, list[DropRecord]] = defaultdict(list)
    stages.survey(crew, works)
    stages.find_loads(crew, works, job.progress)
    stages.tune(crew, works, job.progress)
    stages.find_typical_messages(crew, works, job.progress)
    for work, record in stages.play(crew, works, job.progress):
        records[number := numbers[id(work)]].append(record)
        if work.standing.complete:
            outcomes[number] = _outcome(records.pop(number), work.task)
            store.write_outcome(job.out, number, outcomes[number])


def _outcome(records: list[DropRecord], task: Task) -> Outcome:
    run = RunTotals()
    for record in sorted(records, key=lambda record: record.number):
        run.add(record)
    return Outcome(
        schemes=run.summaries(task.point.scenario),
        bound_bps=run.bound_bps,
        drop_rates_bps={
            name: [float(r.sum()) for r in own] for name, own in run.user_rates_bps.items()
        },
        found=None if task.found == Found() else task.found,
    )
