"""Commands that run one process, on any host."""

import os
import sys
import threading
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from intercell.errors import InputError, RunError
from testbed.cli import options as opt
from testbed.cli.containers import containers, ending_together

if TYPE_CHECKING:
    from intercell.transport.security import Security
    from testbed.running.engines import Connect
    from testbed.running.runner import Job

DEFAULT_AIR = "tcp://127.0.0.1:5555"

ServerAddress = Annotated[str, Option("--air", metavar="ADDRESS", help="The channel server.")]
Backhaul = Annotated[
    str, Option(metavar="ADDRESS", help="Where to listen for signaling; no port means a free one.")
]
Advertise = Annotated[
    str | None, Option(metavar="ADDRESS", help="What peers dial, if that is not --backhaul.")
]
JoinTimeout = Annotated[
    float, Option(metavar="SECONDS", min=0.5, max=86_400, help="How long to wait for the server.")
]
SchemeFiles = Annotated[
    list[str] | None,
    Option("--scheme", metavar="FILE", help="A scheme's .py file that the server may call for."),
]
Child = Annotated[bool, Option("--child", hidden=True)]


def channel_server(
    scenario: opt.ScenarioFile = None,
    schemes: opt.Schemes = None,
    settings: opt.Settings = None,
    placebos: opt.Placebos = False,
    precision: opt.Precision = None,
    out: opt.Out = None,
    air: Annotated[str, Option(metavar="ADDRESS", help="Where to listen.")] = DEFAULT_AIR,
    keys: opt.KeyFolder = None,
    insecure: opt.Insecure = False,
    save_allocations: opt.SaveAllocations = False,
    bound: opt.Bound = False,
    realtime: opt.Realtime = False,
    resume: opt.Resume = False,
    overwrite: opt.Overwrite = False,
) -> None:
    """Be the channel and the clock: wait for the other processes, then run a scenario."""
    from testbed.cli.running import run_and_show, scenario_file
    from testbed.running.runner import Job

    with listening(air, keys, insecure) as connect:
        flags = {"bound": bound, "placebos": placebos, "precision": precision}
        file = scenario_file(scenario, out, resume, overwrite)
        checked = opt.scenario_of(file, schemes, settings, **flags)
        job = Job(Path(), connect, save_allocations, overwrite, resume, realtime)
        # By hand, the user can choose the command. A run's summary repeats that run.
        by_variable = containers() or os.environ.get("INTERCELL_SCENARIO")
        if checked.sweep and by_variable and not (file and file.suffix == ".json"):
            changes = opt.changes_of(schemes, settings, **flags)
            _sweep_in_place_of_a_run(file, changes, out, job)
        else:
            run_and_show(checked, out, job)


def _sweep_in_place_of_a_run(
    file: Path | None, changes: dict[str, Any], out: Path | None, job: "Job"
) -> None:
    """The other processes only wait: Compose may stop all at the first exit."""
    from intercell.scenario import load_scenario
    from testbed.cli.running import sweep_and_show
    from testbed.cli.terminal import say
    from testbed.planning.resolved import ResolvedScenario
    from testbed.running.runner import Job

    with job.connect(ResolvedScenario(load_scenario(file, changes)), say):
        say("The scenario has a [sweep]. Its points run here, on all cores, with the same results.")
        sweep_and_show(file, changes, (), out, Job(Path(), overwrite=job.overwrite))


def bs_agent(
    cell: Annotated[int, Option(min=0, max=255, help="The cell that it serves, from 0.")],
    air: ServerAddress = DEFAULT_AIR,
    backhaul: Backhaul = "127.0.0.1",
    advertise: Advertise = None,
    schemes: SchemeFiles = None,
    keys: opt.KeyFolder = None,
    insecure: opt.Insecure = False,
    join_timeout: JoinTimeout = 30.0,
    child: Child = False,
) -> None:
    """Be one base station."""
    _take_part(cell, air, backhaul, advertise, schemes, keys, insecure, join_timeout, child)


def coordinator(
    air: ServerAddress = DEFAULT_AIR,
    backhaul: Backhaul = "127.0.0.1",
    advertise: Advertise = None,
    schemes: SchemeFiles = None,
    keys: opt.KeyFolder = None,
    insecure: opt.Insecure = False,
    join_timeout: JoinTimeout = 30.0,
    child: Child = False,
) -> None:
    """Be the coordinator."""
    _take_part(None, air, backhaul, advertise, schemes, keys, insecure, join_timeout, child)


def listening(air: str, keys: Path | None, insecure: bool) -> AbstractContextManager["Connect"]:
    """Return the engine of a channel server whose peers are started by others."""
    from intercell.transport.addresses import parse_address
    from intercell.transport.security import SERVER
    from testbed.running.engines import serving

    address = parse_address(air)
    security = _security(keys, insecure, SERVER)
    security.check(address)
    return ending_together(partial(serving, address=address, security=security), address, security)


def _security(keys: Path | None, insecure: bool, role: str) -> "Security":
    from intercell.transport.security import Keys, Security, SharedSecret

    if keys:
        return Keys(keys, role)
    secret = os.environ.get("INTERCELL_SECRET")
    return SharedSecret(secret, insecure) if secret else Security(insecure)


def _take_part(
    cell: int | None,
    air: str,
    backhaul: str,
    advertise: str | None,
    schemes: list[str] | None,
    keys: Path | None,
    insecure: bool,
    join_timeout_s: float,
    child: bool,
) -> None:
    """Be the station of that cell, or with none the coordinator."""
    from bs_agent.service import run_station
    from coordinator.service import run_coordinator
    from intercell.scenario.backhaul import COORDINATOR, node_name
    from intercell.scenario.variants import CLASS, split_reference
    from intercell.schemes.registry import load_all
    from intercell.transport.addresses import ANY_PORT, parse_address
    from intercell.transport.node_process import Endpoints
    from intercell.transport.security import role
    from intercell.transport.server_connection import ServerLost

    node = COORDINATOR if cell is None else cell

    def say(news: str) -> None:
        if not child:
            print(f"{node_name(node)}: {news}", file=sys.stderr, flush=True)

    given = {*opt.scheme_list(schemes), *opt.scheme_list(None)}
    # Under Compose all processes see the scenario, and so the files of its schemes and variants.
    scenario = os.environ.get("INTERCELL_SCENARIO")
    if not child and (scenario or os.environ.get("INTERCELL_SET")):
        with suppress(InputError):  # the channel server says what is wrong with it
            given |= {
                *opt.scenario_of(Path(scenario) if scenario else None, None, None).scheme_files
            }
    named = (split_reference(reference)[0] for reference in given)
    files = {os.path.abspath(name) for name in named if name.endswith(".py")}
    classes = {}
    if child and any(reference.startswith(CLASS) for reference in given):
        from testbed.running.supervisor import from_parent

        classes = from_parent(sys.stdin.buffer)
    loaded = {}
    # Under Compose the server has the same files. It names a fault once, and ends all.
    with suppress(InputError) if containers() else nullcontext():
        loaded = load_all([*files, *classes.values()])
    server = parse_address(air)
    if server.port == ANY_PORT:
        raise InputError(f"--air: '{air}' needs the channel server's port")
    endpoints = Endpoints(
        air=server,
        backhaul=parse_address(backhaul, ANY_PORT),
        advertise=advertise,
        security=_security(keys, insecure, role(node)),
        join_timeout_s=join_timeout_s,
        scheme_files=loaded,
        say=say,
    )
    if child:
        threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        if cell is None:
            run_coordinator(endpoints)
        else:
            run_station(cell, endpoints)
    except RunError as error:
        if child and not isinstance(error, ServerLost):
            raise Exit(1) from None  # the channel server has the reason, and prints it once
        raise


def _end_with_parent() -> None:
    """Standard input is a pipe from the supervisor, and closes however that ends."""
    while os.read(0, 1):
        pass
    sys.stdout.flush()
    os._exit(0)
