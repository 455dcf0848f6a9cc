"""One run, from a scenario to its folder."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from pydantic import ValidationError

from intercell.errors import OUT_OF_MEMORY, InputError, RunError
from intercell.results.dataset import Array, arrays_of
from intercell.results.drops import DropRecord
from intercell.results.figures import RunTotals
from intercell.results.folder import RunFolder
from intercell.results.output_folder import claimed, scenario_changes
from intercell.results.reader import Results
from intercell.results.summary import Found, Summary
from intercell.scenario import Scenario
from intercell.version import __version__
from testbed.planning.resolved import ResolvedScenario
from testbed.report.answers import findings
from testbed.report.table import text_lines
from testbed.running import stages
from testbed.running.cores import cores
from testbed.running.engines import ENGINES, Connect, Say, inline
from testbed.running.pdfs import second_core
from testbed.running.progress import Progress
from testbed.running.tasks import Point, Task
from testbed.running.workers import Crew, crew_of, open_pool, this_process

__all__ = ["Job", "Results", "execute"]

_NO_MATTER_TO_PILOTS = {"drops", "precision", "log_slots", "bound"}


@dataclass(frozen=True)
class Job:
    """How a run or a sweep is carried out. Nothing here changes a rate or a count."""

    out: Path
    connect: Connect = inline
    save_allocations: bool = False
    overwrite: bool = False
    resume: bool = False
    realtime: bool = False
    workers: int | None = None  # with either of these, inline engines share out the drops
    scheduler: str | None = None
    report: bool = False
    dataset: bool = False
    rough_table: bool = False  # whether to `say` one before a long run
    progress: Progress = lambda *_: None
    say: Say = lambda _: None

    def __post_init__(self) -> None:
        if self.scheduler is not None and self.workers is not None:
            raise InputError("--workers counts local processes, so it does not go with --scheduler")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers: must be at least 1, not {self.workers}")
        shared = self.workers is not None or self.scheduler is not None
        if shared and (self.connect is not inline or self.realtime):
            raise InputError("--workers and --scheduler need --engine inline, and no --realtime")


def with_engine(job: Job, scenario: Scenario, engine: str | None) -> Job:
    """Return the job on that engine, or else on the scenario's: then inline uses all cores."""
    shared = job.workers is not None or job.scheduler is not None
    if engine is None and scenario.engine == "inline" and not (shared or job.realtime):
        job = replace(job, workers=cores())
    return replace(job, connect=ENGINES[engine or scenario.engine])


def execute(resolved: ResolvedScenario, job: Job) -> Results:
    summary = _summary(resolved, job, _still_holding(resolved))
    folder = RunFolder(job.out, summary, resolved.channel, _dataset_arrays(resolved))
    with claimed(job.out), ExitStack() as shared:
        try:
            crew = None
            if job.workers is not None or job.scheduler is not None:
                # First, so that a wrong address does not cost the results to be overwritten.
                pool = open_pool(job.workers, job.scheduler, job.say, resolved.classes)
                crew = crew_of(shared.enter_context(pool))
            if job.resume:
                folder.resume()
            else:
                folder.start(job.overwrite)
            if folder.complete:
                job.say(f"the run in {job.out} is already complete")
            else:
                _play(resolved, job, folder, crew)
        except MemoryError:
            raise RunError(OUT_OF_MEMORY) from None
        except OSError as error:
            raise RunError(
                f"cannot write results to {job.out}: {error.strerror or error}"
            ) from error
    return Results(job.out)


def _summary(resolved: ResolvedScenario, job: Job, found: Found) -> Summary:
    settled = resolved.with_found(found)
    return Summary(
        version=__version__,
        engine="inline" if job.connect is inline else "processes",
        scenario=settled.spelled_out(),
        derived=settled.scenario.derived(),
        inputs=resolved.digests(),
        allocations_saved=job.save_allocations,
        dataset_saved=job.dataset,
        cells=resolved.channel.cells,
        tables=resolved.tables() or None,
        found=None if found == Found() else found,
    )


def _still_holding(resolved: ResolvedScenario) -> Found:
    """Return what the run that is repeated found, unless anything that bears on it has changed."""
    earlier = resolved.scenario._earlier
    if not earlier.get("found") or earlier.get("version") != __version__:
        return Found()
    changed = scenario_changes(earlier["scenario"], resolved.spelled_out())
    if {*changed} - _NO_MATTER_TO_PILOTS or earlier.get("inputs") != resolved.digests():
        return Found()
    try:
        return Found.model_validate(earlier["found"])
    except ValidationError:
        raise InputError("found: this part of the summary is not as intercell wrote it") from None


def _dataset_arrays(resolved: ResolvedScenario) -> dict[str, Array]:
    channel = resolved.channel
    return arrays_of(
        resolved.rivals, resolved.scored_slots, resolved.users, channel.cells, channel.subcarriers
    )


def _play(resolved: ResolvedScenario, job: Job, folder: RunFolder, crew: Crew | None) -> None:
    try:
        with ExitStack() as nodes:
            if crew is None:
                engine = nodes.enter_context(job.connect(resolved, job.say))
                crew = this_process(resolved, engine, job.realtime)
            _go_through_stages(resolved, job, folder, crew)
            order_pdf = nodes.enter_context(second_core()) if job.report else None
            # All is written before the nodes are released: Compose may stop at their first exit.
            folder.finish()
            if job.report:
                from testbed.report.runs import write_report  # Matplotlib is slow to import

                job.progress("report", 1, 1)
                write_report([Results(job.out)], job.out, order_pdf)
    except BaseException as error:
        if not folder.complete:
            with suppress(OSError):  # the first summary already says that the run is incomplete
                folder.finish(str(error) or "interrupted")
        raise


def _go_through_stages(resolved: ResolvedScenario, job: Job, folder: RunFolder, crew: Crew) -> None:
    summary = folder.summary
    task = Task(
        point=Point(scenario=summary.scenario, inputs=summary.inputs),
        found=summary.found or Found(),
        allocations=summary.allocations_saved,
        dataset=summary.dataset_saved,
        folder=folder.drops.absolute(),
        remote=job.scheduler is not None,
    )
    work = stages.Work(task)
    for record in folder.records():
        work.standing.add(record)
    stages.survey(crew, [work])
    show_rough = partial(_say_rough_table, summary, job.say) if job.rough_table else None
    stages.find_loads(crew, [work], job.progress, show_rough)
    stages.tune(crew, [work], job.progress)
    if work.task.found != Found():
        folder.note_found(_summary(resolved, job, work.task.found))
    for line in findings(work.task.found, resolved.scenario.traffic.utilization):
        job.say(line)
    stages.find_typical_messages(crew, [work], job.progress)
    for _ in stages.play(crew, [work], job.progress):
        pass


def _say_rough_table(summary: Summary, say: Say, records: Sequence[DropRecord]) -> None:
    totals = RunTotals()
    for record in records:
        totals.add(record)
    rough = summary.model_copy(update={"schemes": totals.summaries(summary.scenario)})
    lines = [*takewhile(bool, text_lines(rough))]  # its first part has the leading gain
    title = f"A first look, from {len(records)} short pilot drops. Do not quote it."
    say("\n".join(["", title, *lines, ""]))
