"""Running one point. Text goes in and text comes out, so a worker may be on any machine."""

import socket
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from pydantic import BaseModel

from channel_server.plan import Plan
from intercell.errors import InputError, RunError
from intercell.results.summary import SchemeSummary
from intercell.scenario import load_scenario
from intercell.version import __version__
from testbed.runner import Job, execute, input_digests
from testbed.sweep.grid import Point

# Takes points by number. Yields each answer as it comes, and None now and then while it waits.
Pool = Callable[[Mapping[int, Point]], Iterator[tuple[int, str] | None]]


class Outcome(BaseModel):
    """The results of a point, or why it has none."""

    error: str | None = None
    schemes: dict[str, SchemeSummary] = {}
    bound_bps: float | None = None
    drop_rates_bps: dict[str, list[float]] = {}  # by scheme


def answer(request: str) -> str:
    """Return the Outcome of a Point, both as JSON."""
    try:
        outcome = _run(Point.model_validate_json(request))
    except (InputError, RunError) as error:
        outcome = Outcome(error=str(error))
    except (OSError, MemoryError) as error:
        outcome = Outcome(error=f"{_worker()} failed: {error!r}")
    return outcome.model_dump_json()


def _run(point: Point) -> Outcome:
    plan = _plan(point)
    with tempfile.TemporaryDirectory(prefix="intercell-") as folder:
        results = execute(plan, Job(Path(folder)))
        drops = results.table("drops")
    rates = {n: drops["sum_rate_bps"][drops["scheme"] == n].tolist() for n in results.schemes}
    return Outcome(
        schemes=results.schemes, bound_bps=results.summary.bound_bps, drop_rates_bps=rates
    )


def _plan(point: Point) -> Plan:
    """Refuse to run anything but what the sweep's own machine checked."""
    if point.version != __version__:
        raise InputError(f"{_worker()} has intercell {__version__}, not {point.version}")
    scenario = load_scenario(point.scenario)
    for path in filter(None, [*scenario.scheme_files, scenario.channel.trace]):
        if not Path(path).is_file():
            raise InputError(f"{_worker()} has no file {path}; copy it there, under the same path")
    plan = Plan(scenario)
    # By place and not by path: an installed scheme may lie elsewhere on this machine.
    for (path, digest), found in zip(
        point.inputs.items(), input_digests(plan).values(), strict=True
    ):
        if digest != found:
            raise InputError(f"{_worker()} has another {path} than this sweep began with")
    return plan


def _worker() -> str:
    return f"the worker on {socket.gethostname()}"
