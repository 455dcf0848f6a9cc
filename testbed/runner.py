"""One run, from a scenario to its folder."""

import hashlib
import os
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from channel_server.plan import Plan
from channel_server.world import Progress, World
from intercell.errors import OUT_OF_MEMORY, InputError, RunError, suggest
from intercell.results.claim import claimed
from intercell.results.folder import RunFolder
from intercell.results.reader import Results
from intercell.results.summary import Summary
from intercell.scenario.reader import ScenarioSource, load_scenario
from intercell.version import __version__
from testbed.engines import ENGINES, Connect, Say, inline

__all__ = ["Job", "Results", "execute", "input_digests", "run"]


@dataclass(frozen=True)
class Job:
    """How a scenario is run. Nothing here changes a rate or a count."""

    out: Path
    connect: Connect = inline
    save_allocations: bool = False
    overwrite: bool = False
    resume: bool = False
    realtime: bool = False
    report: bool = False
    progress: Progress = lambda *_: None
    say: Say = lambda _: None


def run(
    scenario: ScenarioSource = None,
    *,
    engine: str = "processes",
    out: str | os.PathLike[str] | None = None,
    save_allocations: bool = False,
    overwrite: bool = False,
) -> Results:
    """Run a scenario (anything that `intercell.load_scenario` takes) and return its results.

    With `out`, the files and the report stay in that folder. Without it, the files last as long as
    the returned object.
    """
    if engine not in ENGINES:
        raise InputError(f"engine: unknown value '{engine}'; {suggest(engine, ENGINES)}")
    plan = Plan(load_scenario(scenario))
    folder = Path(tempfile.mkdtemp(prefix="intercell-") if out is None else out)
    job = Job(folder, ENGINES[engine], save_allocations, overwrite, report=out is not None)
    if out is not None:
        return execute(plan, job)
    try:
        results = execute(plan, job)
    except BaseException:
        shutil.rmtree(folder)
        raise
    results.own_folder()
    return results


def execute(plan: Plan, job: Job) -> Results:
    summary = Summary(
        version=__version__,
        engine="inline" if job.connect is inline else "processes",
        scenario=plan.resolved(),
        derived=plan.scenario.derived(),
        inputs=input_digests(plan),
        allocations_saved=job.save_allocations,
    )
    folder = RunFolder(job.out, summary, plan.channel)
    with claimed(job.out):
        try:
            folder.resume() if job.resume else folder.start(job.overwrite)
            if folder.complete:
                job.say(f"the run in {job.out} is already complete")
            else:
                _play(plan, job, folder)
        except MemoryError:
            raise RunError(OUT_OF_MEMORY) from None
        except OSError as error:
            raise RunError(
                f"cannot write results to {job.out}: {error.strerror or error}"
            ) from error
    return Results(job.out)


def _play(plan: Plan, job: Job, folder: RunFolder) -> None:
    try:
        with job.connect(plan, job.say) as engine:
            World(plan, engine, job.realtime, job.progress).run(folder)
            # All is written before the nodes are released: Compose may stop at their first exit.
            folder.finish()
            if job.report:
                from testbed.report import write_report  # Matplotlib is slow to import

                job.progress("report", 1, 1)
                write_report([Results(job.out)], job.out)
    except BaseException as error:
        if not folder.complete:
            with suppress(OSError):  # the first summary already says that the run is incomplete
                folder.finish(str(error) or "interrupted")
        raise


def input_digests(plan: Plan) -> dict[str, str]:
    """Return a digest of each file that the results depend on."""
    entries = [rival.entry for rival in plan.rivals.values()]
    digests = {entry.file: entry.digest for entry in entries if entry.digest}
    if trace := plan.scenario.channel.trace:
        with open(trace, "rb") as file:
            digests[trace] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return digests
