"""A run and a sweep as calls from Python."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from intercell.errors import InputError, suggest
from intercell.scenario.reader import ScenarioSource, is_frame, load_scenario
from testbed.planning.resolved import ResolvedScenario
from testbed.python.notebook import progress_bar
from testbed.python.results import Results, SweepResults
from testbed.running.engines import ENGINES
from testbed.running.runner import Job, execute, with_engine
from testbed.sweep.driver import execute_sweep
from testbed.sweep.grid import make_grid


def run(
    scenario: ScenarioSource = None,
    *,
    engine: str | None = None,
    out: str | os.PathLike[str] | None = None,
    save_allocations: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = None,
) -> Results:
    """Run a scenario (anything that `intercell.load_scenario` takes) and return its results.

    With `out`, the files and the report stay in that folder, and `resume` finishes a run there.
    Without it, the files last as long as the returned object. `workers` shares the inline engine's
    drops among so many processes. Left out, `engine` is the scenario's, and inline uses all cores.
    """
    if engine is not None and engine not in ENGINES:
        raise InputError(f"engine: unknown value '{engine}'; {suggest(engine, ENGINES)}")
    checked = load_scenario(scenario)
    if workers is not None and (engine or checked.engine) != "inline":
        raise InputError("workers: they share out drops, and so need engine='inline'")
    job = replace(_job(out, overwrite, resume, workers), save_allocations=save_allocations)
    job = with_engine(job, checked, engine)
    resolved = ResolvedScenario(checked)
    folder = Path(tempfile.mkdtemp(prefix="intercell-") if out is None else out)
    try:
        with progress_bar() as progress:
            execute(resolved, replace(job, out=folder, progress=progress))
        results = Results(folder)
    except BaseException:
        if out is None:
            shutil.rmtree(folder)
        raise
    if out is None:
        results.own_folder()
    results._classes = resolved.scenario._classes
    return results


def sweep(
    scenario: ScenarioSource = None,
    vary: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = None,
) -> SweepResults:
    """Run a scenario at every combination of `vary`, which maps dotted keys to lists of values.

    Left out, `vary` is the scenario's own `sweep` table. `workers` defaults to one for each core.
    With `out`, the files and the report stay in that folder, and `resume` finishes a sweep there.
    """
    if not isinstance(vary, Mapping | None):
        raise InputError("vary: must map keys to lists, as in {'backhaul.delay_ms': [0, 2, 5]}")
    for key, values in (vary or {}).items():
        if is_frame(values) or (isinstance(values, list | tuple) and any(map(is_frame, values))):
            raise InputError(f"vary: {key} cannot take data frames; save each, and list the files")
    job = _job(out, overwrite, resume, workers)
    with progress_bar() as progress, ExitStack() as stack:
        grid = make_grid(scenario, vary, {}, progress)
        if out is None:
            temporary = stack.enter_context(tempfile.TemporaryDirectory(prefix="intercell-"))
            job = replace(job, out=Path(temporary))
        execute_sweep(grid, replace(job, progress=progress))
        results = SweepResults(job.out)
    if out is None:
        results.folder = None
    return results


def _job(
    out: str | os.PathLike[str] | None, overwrite: bool, resume: bool, workers: int | None
) -> Job:
    if resume and (out is None or overwrite):
        raise InputError("resume: needs `out` with the folder to finish, and no `overwrite`")
    return Job(
        Path(out or ""), overwrite=overwrite, resume=resume, workers=workers, report=out is not None
    )
