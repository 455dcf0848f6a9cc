"""The pieces that a run's work comes in, and how each is carried out."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from channel_server.slot_loop import Engine
from intercell.errors import InputError, RunError
from intercell.results.drops import DropRecord, DropWriter
from intercell.results.summary import Found
from intercell.signaling.typical import TypicalMessage
from intercell.version import __version__
from testbed.planning.batch_size import in_batches
from testbed.planning.resolved import ResolvedScenario
from testbed.running.load_search import find_load, guess_load
from testbed.running.pilots import Advance, play_pilots, shortened
from testbed.running.placebo_pilots import pilot_drops, typical_in_drop
from testbed.running.simulation import Simulation
from testbed.running.tuning import tune

_ROUGH_SLOTS = 3000  # of a drop for a first, rough table


class Point(BaseModel):
    """A scenario as it was checked: all that a worker needs to know of it."""

    values: dict[str, Any] = {}  # of the keys that a sweep varies
    scenario: dict[str, Any]  # with every default spelled out
    inputs: dict[str, str]  # digests of the trace and of scheme files
    version: str = __version__


class Task(BaseModel):
    """A piece of one point's work. Its kinds come in this order.

    survey: say what the point needs. guess, load: find its load, roughly and then well. rough: play
    short pilot drops for a first table. tune: choose one scheme's "auto" keys. typical: play a
    placebo's pilots. play: play scored drops.
    """

    point: Point
    kind: Literal["survey", "guess", "load", "rough", "tune", "typical", "play"] = "survey"
    scheme: str = ""
    drops: list[int] = []
    found: Found = Found()
    typical: dict[str, list[TypicalMessage]] = {}  # of each placebo
    allocations: bool = False
    dataset: bool = False
    folder: Path | None = None  # where the drops' files go, if they are wanted
    remote: bool = False  # whether the worker must send them back


class Survey(BaseModel):
    """What a point needs before its drops can be scored."""

    batch_drops: int = 1  # the most that a worker plays at once
    station_slots: int = 0  # of a drop of all schemes, at most
    searched: dict[str, list[str]] = {}  # each scheme to be tuned, and all who get its values
    pilots: dict[str, list[int]] = {}  # the drops that each placebo needs


class Answer(BaseModel):
    """The outcome of a task, or why it has none."""

    model_config = ConfigDict(defer_build=True)

    error: str | None = None
    bad_input: bool = False  # whether that lies in the scenario
    survey: Survey = Survey()
    found: Found = Found()
    typical: list[TypicalMessage] = []  # in one pilot drop
    records: list[DropRecord] = []
    files: dict[str, dict[str, bytes]] = {}  # by the drop's folder, then by name

    def failure(self, place: str) -> InputError | RunError:
        return (InputError if self.bad_input else RunError)(f"{place}{self.error}")


def carry_out(
    task: Task, resolved: ResolvedScenario, engine: Engine, realtime: bool, advance: Advance
) -> Answer:
    """Only scored drops are played on `engine`, and by the wall clock if `realtime`."""
    resolved = resolved.with_found(task.found)
    match task.kind:
        case "survey":
            return Answer(survey=_survey(resolved))
        case "guess":
            return Answer(found=Found(offered_mbps=guess_load(resolved, advance)))
        case "load":
            return Answer(found=Found(offered_mbps=find_load(resolved, advance)))
        case "tune":
            return Answer(found=Found(schemes={task.scheme: tune(resolved, task.scheme, advance)}))
        case "typical":
            return Answer(typical=typical_in_drop(resolved, task.scheme, task.drops[0], advance))
        case "rough":
            plain = {name: rival for name, rival in resolved.rivals.items() if not rival.placebo}
            short = shortened(resolved.with_rivals(plain), _ROUGH_SLOTS)
            return Answer(records=play_pilots(short, task.drops, advance))
    simulation = Simulation(resolved, task.typical, engine, realtime)
    if not (task.folder and task.remote):
        return Answer(records=_play(task, resolved, simulation.play, task.folder, advance))
    with tempfile.TemporaryDirectory(prefix="intercell-") as folder:
        records = _play(task, resolved, simulation.play, Path(folder), advance)
        drops = Path(folder).iterdir()
        files = {d.name: {file.name: file.read_bytes() for file in d.iterdir()} for d in drops}
    return Answer(records=records, files=files)


def _survey(resolved: ResolvedScenario) -> Survey:
    scenario = resolved.scenario
    placebos = [n for n, r in resolved.rivals.items() if r.placebo]
    slots = scenario.warm_up_slots + resolved.scored_slots + scenario.tail_slots
    return Survey(
        batch_drops=resolved.batch_drops,
        station_slots=slots * resolved.channel.cells * len(resolved.rivals),
        searched=resolved.searches(),
        pilots={name: pilot_drops(resolved, name) for name in placebos},
    )


def _play(
    task: Task,
    resolved: ResolvedScenario,
    play: Callable[..., list[DropRecord]],
    folder: Path | None,
    advance: Advance,
) -> list[DropRecord]:
    records: list[DropRecord] = []
    for batch in in_batches(task.drops, resolved.batch_drops):

        def advance_in_batch(share: float, playing: int = len(batch)) -> None:
            advance((len(records) + playing * share) / len(task.drops))

        writers = [DropWriter(folder, number, task.allocations, task.dataset) for number in batch]
        records.extend(play(writers, advance_in_batch))
    return records
