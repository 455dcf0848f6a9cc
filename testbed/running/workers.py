"""Drops as the unit of work, on this machine's cores or on a cluster.

A task and its answer are plain bytes, so a worker may be on any machine. `python -m` runs one.
"""

import asyncio
import math
import os
import pickle
import queue
import socket
import tempfile
from asyncio.subprocess import Process
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import msgpack
from pydantic import BaseModel

from intercell.errors import OUT_OF_MEMORY, InputError, RunError
from intercell.results.drops import DropRecord, DropWriter
from intercell.results.summary import Limit
from intercell.scenario import load_scenario
from intercell.signaling.typical import TypicalMessage, typical_over_drops
from intercell.version import __version__
from testbed.planning.batch_size import in_batches
from testbed.planning.resolved import ResolvedScenario
from testbed.planning.rivals import Classes
from testbed.running.cluster import Pool, cluster_pool
from testbed.running.engines import Say
from testbed.running.inline import InlineEngine
from testbed.running.limit_search import choose_limit
from testbed.running.placebo_pilots import pilot_drops, typical_in_drop
from testbed.running.simulation import Simulation
from testbed.running.supervisor import Child, answer_parent, ask, cores, from_parent, supervising

_TICK_S = 0.25
_MOST_TASKS, _MOST_TASK_BYTES = 2000, 50e6  # beyond these, a task holds several drops

_classes: Classes = {}  # that a local worker was handed at its start; no task can bring one


class Point(BaseModel):
    """A scenario as it was checked: all that a worker needs to know of it."""

    values: dict[str, Any] = {}  # of the keys that a sweep varies
    scenario: dict[str, Any]  # with every default spelled out
    inputs: dict[str, str]  # digests of the trace and of scheme files
    version: str = __version__


class Task(BaseModel):
    """Some drops of a point; with no `limits` yet, the search for those; or a placebo's pilots."""

    point: Point
    limits: dict[str, Limit] | None = None
    typical: dict[str, list[TypicalMessage]] = {}  # of each placebo
    batch_drops: int = 1  # the most that a worker plays at once
    piloting: str | None = None  # the placebo whose pilots the drops are
    drops: list[int] = []
    allocations: bool = False
    dataset: bool = False
    folder: Path | None = None  # where the drops' files go, if they are wanted
    remote: bool = False  # whether the worker must send them back


class Answer(BaseModel):
    """The outcome of a task, or why it has none."""

    error: str | None = None
    limits: dict[str, Limit] = {}
    pilots: dict[str, list[int]] = {}  # with the limits: the drops that each placebo needs
    batch_drops: int = 1  # with the limits too
    typical: list[TypicalMessage] = []  # in one of those
    records: list[str] = []  # each a DropRecord, as JSON
    files: dict[str, dict[str, bytes]] = {}  # by the drop's folder, then by name


Numbered = list[tuple[int, Task]]  # tasks, each with the place of its work
Ask = Callable[[Numbered], Iterator[tuple[int, Answer]]]


def run_drops(
    pool: Pool,
    work: Sequence[Task],
    describe: Callable[[int], str],
    advance: Callable[[bool, float], None] = lambda *_: None,
) -> Iterator[tuple[int, DropRecord]]:
    """Yield each finished drop with the place of its work.

    `advance` is told whether the pilots are still under way, and the share done of that stage.
    """

    def answers(piloting: bool, tasks: Numbered) -> Iterator[tuple[int, Answer]]:
        """Yield each answer with the number of its task."""
        shares, summed = [0.0] * len(tasks), 0.0
        for done in pool.run([task.model_dump_json().encode() for _, task in tasks]):
            if done:
                number, news = done
                share = news if isinstance(news, float) else 1.0
                summed, shares[number] = summed + share - shares[number], share
                if isinstance(news, bytes):
                    found = Answer.model_validate(msgpack.unpackb(news))
                    if found.error is not None:
                        raise RunError(describe(tasks[number][0]) + found.error)
                    yield number, found
            advance(piloting, summed / len(tasks))

    prepared = _prepared(work, partial(answers, True))
    parts = _split(prepared, pool.size())
    for number, found in answers(False, parts):
        place = parts[number][0]
        for name, files in found.files.items():
            _store(Path(work[place].folder or "", Path(name).name), files)
        yield from ((place, DropRecord.model_validate_json(text)) for text in found.records)


def _prepared(work: Sequence[Task], answers: Ask) -> list[Task]:
    """Return the work with what pilot drops must find first: limits, then typical messages."""
    prepared = [task.model_copy(update={"typical": {}}) for task in work]
    pilots: Numbered = []
    for place, found in answers([(at, Task(point=task.point)) for at, task in enumerate(work)]):
        prepared[place].limits, prepared[place].batch_drops = found.limits, found.batch_drops
        pilots += [
            (place, Task(point=work[place].point, limits=found.limits, piloting=name, drops=[drop]))
            for name, drops in found.pilots.items()
            for drop in drops
        ]
    by_drop: dict[tuple[int, str], dict[int, list[TypicalMessage]]] = defaultdict(dict)
    for number, found in answers(pilots) if pilots else ():
        place, task = pilots[number]
        by_drop[place, task.piloting or ""][number] = found.typical
    for (place, name), drops in by_drop.items():
        # In the order of the drops and not of their ends, so that sums round alike on any workers.
        prepared[place].typical[name] = typical_over_drops(drops[n] for n in sorted(drops))
    return prepared


def _split(work: Sequence[Task], workers: int) -> Numbered:
    """Return a task for each batch, or for several where all together would be too many or large.

    Batches shrink until every worker has as many as the others.
    """
    drops, workers = sum(len(task.drops) for task in work), max(workers, 1)
    total_bytes = sum(
        len(task.drops) * len(task.model_dump_json(exclude={"drops"})) for task in work
    )
    least = math.ceil(max(drops / _MOST_TASKS, total_bytes / _MOST_TASK_BYTES)) or 1
    tasks = []
    for place, task in enumerate(work):
        turns = math.ceil(drops / (workers * task.batch_drops)) or 1
        size = max(math.ceil(drops / (workers * turns)), least)
        tasks += [
            (place, task.model_copy(update={"drops": own})) for own in in_batches(task.drops, size)
        ]
    return tasks


def _store(drop: Path, files: dict[str, bytes]) -> None:
    partial_drop = drop.with_suffix(".partial")
    partial_drop.mkdir(exist_ok=True)
    for name, data in files.items():
        (partial_drop / Path(name).name).write_bytes(data)
    partial_drop.rename(drop)


def open_pool(
    workers: int | None, scheduler: str | None, say: Say, classes: Classes | None = None
) -> AbstractContextManager[Pool]:
    if scheduler is not None:
        return cluster_pool(scheduler, answer, say)
    return _local_pool(workers or cores(), pickle.dumps(classes or {}))


@contextmanager
def _local_pool(count: int, handed: bytes) -> Iterator[Pool]:
    waiting: asyncio.Queue[tuple[int, bytes]] = asyncio.Queue()
    answers: queue.SimpleQueue[tuple[int, bytes | float]] = queue.SimpleQueue()
    busy: dict[str, int] = {}
    workers: list[Child] = []

    async def talk(name: str, process: Process) -> None:
        while True:
            busy[name], task = await waiting.get()
            packed = await ask(process, task, lambda share: answers.put((busy[name], share)))
            answers.put((busy[name], packed))

    def run(tasks: Sequence[bytes]) -> Iterator[tuple[int, bytes | float] | None]:
        # All start at once, though the limits come first and may be few.
        for number in range(len(workers), min(count, max(len(tasks), 2))):
            name = f"worker {number}"
            workers.append(
                Child(name, ["testbed.running.workers"], talk=partial(talk, name), handed=handed)
            )
            asyncio.run_coroutine_threadsafe(supervisor.start(workers[-1]), loop).result()
        for item in enumerate(tasks):
            loop.call_soon_threadsafe(waiting.put_nowait, item)
        unanswered = len(tasks)
        while unanswered:
            for name, how in supervisor.deaths():
                cure = "; if memory ran out, lower --workers" * ("signal 9 " in how)
                yield busy[name], msgpack.packb({"error": f"the worker {how}{cure}"})
            news = None
            with suppress(queue.Empty):
                news = answers.get(timeout=_TICK_S)
                unanswered -= isinstance(news[1], bytes)
            yield news

    with supervising() as (supervisor, loop):
        yield Pool(run, lambda: count)


def answer(request: bytes, advance: Callable[[float], None] = lambda _: None) -> bytes:
    """Return the Answer to a Task. `advance` is told the share of it that is done."""
    worker = f"the worker on {socket.gethostname()}"
    try:
        task = Task.model_validate_json(request)
        found = _carry_out(task, _resolved(task.point.model_dump_json(), worker), advance)
    except (InputError, RunError) as error:
        found = Answer(error=str(error))
    except OSError as error:
        found = Answer(error=f"{worker} failed: {error!r}")
    except MemoryError:
        found = Answer(error=OUT_OF_MEMORY)
    packed: bytes = msgpack.packb(found.model_dump())
    return packed


def _carry_out(task: Task, resolved: ResolvedScenario, advance: Callable[[float], None]) -> Answer:
    if task.limits is None:
        placebos = [name for name, rival in resolved.rivals.items() if rival.placebo]
        return Answer(
            limits={name: choose_limit(resolved, name) for name in resolved.rivals},
            pilots={name: pilot_drops(resolved, name) for name in placebos},
            batch_drops=resolved.batch_drops,
        )
    if (name := task.piloting) is not None:
        typical = typical_in_drop(resolved, name, task.limits[name], task.drops[0], advance)
        return Answer(typical=typical)
    simulation = Simulation(resolved, task.limits, task.typical, InlineEngine())

    def advance_in(done: int, playing: int, _: str, share: float) -> None:
        advance((done + playing * share) / len(task.drops))

    def play(folder: Path | None) -> list[str]:
        records: list[str] = []
        for batch in in_batches(task.drops, resolved.batch_drops):
            writers = [
                DropWriter(folder, number, task.allocations, task.dataset) for number in batch
            ]
            done = simulation.play(writers, partial(advance_in, len(records), len(batch)))
            records += [record.model_dump_json() for record in done]
        return records

    if not (task.folder and task.remote):
        return Answer(records=play(task.folder))
    with tempfile.TemporaryDirectory(prefix="intercell-") as folder:
        records, drops = play(Path(folder)), Path(folder).iterdir()
        files = {d.name: {file.name: file.read_bytes() for file in d.iterdir()} for d in drops}
    return Answer(records=records, files=files)


@lru_cache(maxsize=1)
def _resolved(text: str, worker: str) -> ResolvedScenario:
    """Refuse to run anything but what the first machine checked."""
    point = Point.model_validate_json(text)
    if point.version != __version__:
        raise InputError(f"{worker} has intercell {__version__}, not {point.version}")
    scenario = load_scenario(point.scenario)
    for path in filter(None, [*scenario.scheme_files, scenario.channel.trace]):
        if not Path(path).is_file():
            raise InputError(f"{worker} has no file {path}; copy it there, under the same path")
    resolved = ResolvedScenario(scenario, classes=_classes)
    # By place and not by path: an installed scheme may lie elsewhere on this machine.
    for (path, digest), found in zip(
        point.inputs.items(), resolved.digests().values(), strict=True
    ):
        if digest != found:
            raise InputError(f"{worker} has another {path} than this work began with")
    return resolved


if __name__ == "__main__":
    _stdin = os.fdopen(0, "rb", closefd=False)
    _classes = from_parent(_stdin)
    answer_parent(_stdin, answer)
