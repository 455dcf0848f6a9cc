"""The command that runs without end and serves the live page."""

from contextlib import nullcontext, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated

from typer import Option

from intercell.errors import InputError, RunError
from testbed.cli import options as opt
from testbed.cli.hosts import listening

if TYPE_CHECKING:
    from intercell.scenario import Scenario
    from intercell.transport.addresses import Address
    from testbed.running.engines import Connect

_OPENING_SCHEME = "distributed"


def live(
    scenario: opt.ScenarioFile = None,
    schemes: opt.Schemes = None,
    settings: opt.Settings = None,
    placebos: opt.Placebos = False,
    pace: Annotated[
        float, Option(metavar="SLOTS_PER_SECOND", help="How fast to run; the page can change it.")
    ] = 100,
    port: Annotated[
        int, Option("--port", metavar="PORT", min=0, max=65535, help="The page's; 0 for any.")
    ] = 5006,
    listen: Annotated[
        str, Option(metavar="HOST", help="The page's address. Beyond loopback it needs --insecure.")
    ] = "127.0.0.1",
    air: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Start no stations or coordinator: wait for them here."),
    ] = None,
    keys: opt.KeyFolder = None,
    insecure: opt.Insecure = False,
) -> None:
    """Run without end, and serve a page that shows and steers the run."""
    from testbed.live.state import checked_pace
    from testbed.running.engines import processes

    if find_spec("bokeh") is None:
        raise InputError("the live page needs Bokeh: pip install 'intercell[live]'")
    if keys and not air:
        raise InputError("--keys is for stations on other hosts, and needs --air")
    pace = checked_pace(pace)
    address = _page_address(listen, port, insecure)
    with listening(air, keys, insecure) if air else nullcontext(processes) as connect:
        given = opt.scenario_of(scenario, schemes, settings, placebos=placebos)
        _run(given, bool(opt.scheme_list(schemes)), pace, address, connect)


def _run(
    given: "Scenario", named: bool, pace: float, address: "Address", connect: "Connect"
) -> None:
    """`named` says whether the user named the schemes, so that the page opens with the first."""
    from intercell.scenario import load_scenario
    from testbed.cli.terminal import say
    from testbed.live.live_run import LiveRun
    from testbed.live.page_process import PageProcess
    from testbed.live.preparation import prepare, with_the_papers_schemes
    from testbed.planning.resolved import ResolvedScenario

    if "on_failure" not in given.model_fields_set:
        given = load_scenario(given, {"on_failure": "continue"})
    resolved = ResolvedScenario(given)
    usual = _OPENING_SCHEME in resolved.rivals and not named
    opening = _OPENING_SCHEME if usual else next(iter(resolved.rivals))
    resolved = with_the_papers_schemes(resolved, say)
    for line in resolved.input_lines():
        say(line)
    with PageProcess(address, say) as page:
        show = LiveRun(prepare(resolved, opening), pace, page, say)
        print(f"The live page is at {page.url} (Ctrl-C ends the run)", flush=True)
        # Ctrl-C is this run's good end. Caught inside the engine, it releases the peers as such.
        with suppress(KeyboardInterrupt), connect(resolved, show.tell) as engine:  # noqa: SIM117
            with suppress(KeyboardInterrupt):
                while True:
                    show.step(engine)


def _page_address(listen: str, port: int, insecure: bool) -> "Address":
    from intercell.transport.addresses import parse_address

    try:
        address = parse_address(f"{listen}:1")._replace(port=str(port))
        private = address.is_loopback
    except (InputError, RunError):
        raise InputError(f"--listen: '{listen}' is no IPv4 address or known host name") from None
    if not (private or insecure):
        raise InputError(
            f"--listen: at {listen}, anyone who reaches this host can control the run; pass "
            "--insecure on a network that you trust"
        )
    return address
