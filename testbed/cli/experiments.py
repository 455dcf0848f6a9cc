"""Commands that run experiments and show them."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from testbed.cli import options as opt


class EngineName(StrEnum):
    PROCESSES = "processes"
    INLINE = "inline"


def run(
    scenario: opt.ScenarioFile = None,
    schemes: opt.Schemes = None,
    settings: opt.Settings = None,
    out: opt.Out = None,
    engine: Annotated[
        EngineName, Option(help="Real processes over ZeroMQ, or one process with the same results.")
    ] = EngineName.PROCESSES,
    save_allocations: opt.SaveAllocations = False,
    bound: opt.Bound = False,
    realtime: opt.Realtime = False,
    resume: opt.Resume = False,
    overwrite: opt.Overwrite = False,
) -> None:
    """Run a scenario and compare its schemes."""
    from testbed.cli.running import run_and_show, scenario_file
    from testbed.engines import ENGINES
    from testbed.runner import Job

    file = scenario_file(scenario, out, resume, overwrite)
    job = Job(Path(), ENGINES[engine], save_allocations, overwrite, resume, realtime)
    run_and_show(opt.scenario_of(file, schemes, settings, bound=bound), out, job)


def sweep() -> None:
    """Vary scenario keys."""


def report() -> None:
    """Report."""


def live() -> None:
    """Live."""
