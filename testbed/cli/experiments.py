"""Commands that run experiments and show them."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from testbed.cli import options as opt

Workers = Annotated[
    int | None,
    Option(
        metavar="N", help="Processes that share the inline engine's drops. Default: one a core."
    ),
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Share the drops on a Dask cluster: tcp://host:8786."),
]


class EngineName(StrEnum):
    """The choices of --engine."""

    PROCESSES = "processes"
    INLINE = "inline"


def run(
    scenario: opt.ScenarioFile = None,
    schemes: opt.Schemes = None,
    settings: opt.Settings = None,
    placebos: opt.Placebos = False,
    precision: opt.Precision = None,
    out: opt.Out = None,
    engine: Annotated[
        EngineName | None,
        Option(
            help="Real processes over ZeroMQ, or one process with the same results. Default: the "
            "scenario's `engine`."
        ),
    ] = None,
    save_allocations: opt.SaveAllocations = False,
    bound: opt.Bound = False,
    realtime: opt.Realtime = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: opt.Resume = False,
    overwrite: opt.Overwrite = False,
) -> None:
    """Run a scenario and compare its schemes."""
    from testbed.cli.running import run_and_show, scenario_file
    from testbed.running.runner import Job, with_engine

    file = scenario_file(scenario, out, resume, overwrite)
    checked = opt.scenario_of(
        file, schemes, settings, bound=bound, placebos=placebos, precision=precision
    )
    job = Job(Path(), overwrite=overwrite, resume=resume, workers=workers, scheduler=scheduler)
    job = replace(job, save_allocations=save_allocations, realtime=realtime)
    run_and_show(checked, out, with_engine(job, checked, engine))


def sweep(
    scenario: opt.ScenarioFile = None,
    schemes: opt.Schemes = None,
    settings: opt.Settings = None,
    placebos: opt.Placebos = False,
    precision: opt.Precision = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=V1,V2",
            help="A key and its values; repeat it for a grid. Default: the scenario's [sweep].",
        ),
    ] = None,
    out: opt.Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: opt.Resume = False,
    overwrite: opt.Overwrite = False,
) -> None:
    """Run a scenario over a grid of settings, and draw the curves."""
    from testbed.cli.running import sweep_and_show
    from testbed.running.runner import Job

    opt.check_is_scenario(scenario)
    job = Job(Path(), overwrite=overwrite, resume=resume, workers=workers, scheduler=scheduler)
    sweep_and_show(
        scenario,
        opt.changes_of(schemes, settings, placebos=placebos, precision=precision),
        vary or (),
        out,
        job,
    )


def dataset(
    scenario: opt.ScenarioFile = None,
    schemes: opt.Schemes = None,
    settings: opt.Settings = None,
    placebos: opt.Placebos = False,
    precision: opt.Precision = None,
    out: opt.Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: opt.Resume = False,
    overwrite: opt.Overwrite = False,
) -> None:
    """Run a scenario on all cores, and keep every slot's gains, allocations and rates."""
    from testbed.cli.running import run_and_show, scenario_file
    from testbed.running.cores import cores
    from testbed.running.runner import Job

    file = scenario_file(scenario, out, resume, overwrite)
    if workers is None and scheduler is None:
        workers = cores()
    job = Job(
        Path(),
        overwrite=overwrite,
        resume=resume,
        workers=workers,
        scheduler=scheduler,
        dataset=True,
    )
    run_and_show(
        opt.scenario_of(file, schemes, settings, placebos=placebos, precision=precision), out, job
    )


def report(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="A run, a sweep, or several runs to compare.")
    ],
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Where the report goes. Default: DIR, or for several a new one in results/.",
        ),
    ] = None,
) -> None:
    """Rebuild the report of a run or a sweep, or compare runs."""
    from testbed.cli.reporting import rebuild

    print(f"Open {rebuild(folders, out)}")
