"""One run, from a scenario to its folder."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from channel_server.slot_loop import Engine
from intercell.errors import OUT_OF_MEMORY, InputError, RunError
from intercell.results.dataset import Array, arrays_of
from intercell.results.drops import DropWriter
from intercell.results.folder import RunFolder
from intercell.results.output_folder import claimed
from intercell.results.reader import Results
from intercell.results.summary import Summary
from intercell.scenario import Scenario
from intercell.version import __version__
from testbed.planning.batch_size import in_batches
from testbed.planning.resolved import ResolvedScenario
from testbed.running.engines import ENGINES, Connect, Say, inline
from testbed.running.limit_search import choose_limit
from testbed.running.pdfs import second_core
from testbed.running.placebo_pilots import find_typical
from testbed.running.progress import PILOTS, Progress
from testbed.running.simulation import Simulation
from testbed.running.supervisor import cores

if TYPE_CHECKING:
    from testbed.running.cluster import Pool

__all__ = ["Job", "Results", "execute"]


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
    summary = Summary(
        version=__version__,
        engine="inline" if job.connect is inline else "processes",
        scenario=resolved.spelled_out(),
        derived=resolved.scenario.derived(),
        inputs=resolved.digests(),
        allocations_saved=job.save_allocations,
        dataset_saved=job.dataset,
    )
    folder = RunFolder(job.out, summary, resolved.channel, _dataset_arrays(resolved))
    with claimed(job.out), ExitStack() as shared:
        try:
            pool = None
            if job.workers is not None or job.scheduler is not None:
                from testbed.running.workers import open_pool

                # First, so that a wrong address does not cost the results to be overwritten.
                pool = shared.enter_context(
                    open_pool(job.workers, job.scheduler, job.say, resolved.classes)
                )
            folder.resume() if job.resume else folder.start(job.overwrite)
            if folder.complete:
                job.say(f"the run in {job.out} is already complete")
            else:
                _play(resolved, job, folder, pool)
        except MemoryError:
            raise RunError(OUT_OF_MEMORY) from None
        except OSError as error:
            raise RunError(
                f"cannot write results to {job.out}: {error.strerror or error}"
            ) from error
    return Results(job.out)


def _dataset_arrays(resolved: ResolvedScenario) -> dict[str, Array]:
    channel = resolved.channel
    return arrays_of(
        resolved.rivals, resolved.scored_slots, resolved.users, channel.cells, channel.subcarriers
    )


def _play(resolved: ResolvedScenario, job: Job, folder: RunFolder, pool: "Pool | None") -> None:
    missing = [n for n in range(resolved.scenario.drops) if n not in folder.finished]
    try:
        with ExitStack() as nodes:
            if pool is None:
                engine = nodes.enter_context(job.connect(resolved, job.say))
                _play_here(resolved, job, folder, missing, engine)
            else:
                _share_out(job, folder, missing, pool)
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


def _play_here(
    resolved: ResolvedScenario, job: Job, folder: RunFolder, drops: list[int], engine: Engine
) -> None:
    limits = {}
    for name in resolved.rivals:
        job.progress(PILOTS, 0, 1)
        limits[name] = choose_limit(resolved, name)
    placebos = [name for name, rival in resolved.rivals.items() if rival.placebo]

    def advance_pilots(done: int, share: float) -> None:
        job.progress(PILOTS, done + share, len(placebos))

    typical = {
        name: find_typical(resolved, name, limits[name], partial(advance_pilots, done))
        for done, name in enumerate(placebos)
    }
    simulation = Simulation(resolved, limits, typical, engine, job.realtime)
    saved = folder.summary.allocations_saved, folder.summary.dataset_saved

    def advance(done: int, playing: int, task: str, share: float) -> None:
        slots = resolved.scored_slots * len(resolved.rivals)
        job.progress(task, (done + playing * share) * slots, resolved.scenario.drops * slots)

    done = len(folder.finished)
    for batch in in_batches(drops, resolved.batch_drops):
        writers = [DropWriter(folder.drops, number, *saved) for number in batch]
        simulation.play(writers, partial(advance, done, len(batch)))
        done += len(batch)


def _share_out(job: Job, folder: RunFolder, drops: list[int], pool: "Pool") -> None:
    from testbed.running.workers import Point, Task, run_drops

    summary, done = folder.summary, len(folder.finished)
    task = Task(
        point=Point(scenario=summary.scenario, inputs=summary.inputs),
        drops=drops,
        allocations=summary.allocations_saved,
        dataset=summary.dataset_saved,
        folder=folder.drops.absolute(),
        remote=job.scheduler is not None,
    )
    total, before = summary.scenario["drops"], done

    def advance(piloting: bool, share: float) -> None:
        if piloting:
            job.progress(PILOTS, share, 1)
        else:
            job.progress(f"{done} of {total} drops", before + share * len(drops), total)

    for _ in run_drops(pool, [task], lambda _: "", advance):
        done += 1
