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
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import msgpack
from pydantic import BaseModel

from channel_server.resolved import ResolvedScenario
from channel_server.rivals import Classes
from channel_server.simulation import Simulation
from intercell.errors import OUT_OF_MEMORY, InputError, RunError
from intercell.results.drops import DropRecord, DropWriter
from intercell.results.summary import Limit
from intercell.scenario import load_scenario
from intercell.version import __version__
from testbed.cluster import Pool, cluster_pool
from testbed.engines import InlineEngine, Say
from testbed.limit_search import choose_limit
from testbed.supervisor import Child, answer_parent, ask, cores, from_parent, supervising

_TICK_S = 0.25
_MOST_TASKS = 2000  # beyond this, a task holds several drops

_classes: Classes = {}  # that a local worker was handed at its start; no task can bring one


class Point(BaseModel):
    """A scenario as it was checked: all that a worker needs to know of it."""

    values: dict[str, Any] = {}  # of the keys that a sweep varies
    scenario: dict[str, Any]  # with every default spelled out
    inputs: dict[str, str]  # digests of the trace and of scheme files
    version: str = __version__


class Task(BaseModel):
    """Some drops of a point, or with no `limits` yet, the search for those."""

    point: Point
    limits: dict[str, Limit] | None = None
    drops: list[int] = []
    allocations: bool = False
    dataset: bool = False
    folder: Path | None = None  # where the drops' files go, if they are wanted
    remote: bool = False  # whether the worker must send them back


class Answer(BaseModel):
    """The outcome of a task, or why it has none."""

    error: str | None = None
    limits: dict[str, Limit] = {}
    records: list[str] = []  # each a DropRecord, as JSON
    files: dict[str, dict[str, bytes]] = {}  # by the drop's folder, then by name


def run_drops(
    pool: Pool, work: Sequence[Task], describe: Callable[[int], str]
) -> Iterator[tuple[int, DropRecord] | None]:
    """Yield each finished drop with the place of its work, and None now and then meanwhile."""

    def answers(tasks: list[tuple[int, Task]]) -> Iterator[tuple[int, Answer] | None]:
        for done in pool([task.model_dump_json().encode() for _, task in tasks]):
            if done is None:
                yield None
                continue
            place, found = tasks[done[0]][0], Answer.model_validate(msgpack.unpackb(done[1]))
            if found.error is not None:
                raise RunError(describe(place) + found.error)
            yield place, found

    limits: dict[int, dict[str, Limit]] = {}
    for done in answers([(place, Task(point=task.point)) for place, task in enumerate(work)]):
        limits |= {done[0]: done[1].limits} if done else {}
        yield None
    size = math.ceil(sum(len(task.drops) for task in work) / _MOST_TASKS) or 1
    parts = [
        (
            place,
            task.model_copy(update={"limits": limits[place], "drops": task.drops[at : at + size]}),
        )
        for place, task in enumerate(work)
        for at in range(0, len(task.drops), size)
    ]
    for done in answers(parts):
        if done is None:
            yield None
            continue
        place, found = done
        for name, files in found.files.items():
            _store(Path(work[place].folder or "", Path(name).name), files)
        yield from ((place, DropRecord.model_validate_json(text)) for text in found.records)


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
    answers: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()
    busy: dict[str, int] = {}
    workers: list[Child] = []

    async def talk(name: str, process: Process) -> None:
        while True:
            busy[name], task = await waiting.get()
            answers.put((busy[name], await ask(process, task)))

    def run(tasks: Sequence[bytes]) -> Iterator[tuple[int, bytes] | None]:
        # All start at once, though the limits come first and may be few.
        for number in range(len(workers), min(count, max(len(tasks), 2))):
            name = f"worker {number}"
            workers.append(
                Child(name, ["testbed.workers"], talk=partial(talk, name), handed=handed)
            )
            asyncio.run_coroutine_threadsafe(supervisor.start(workers[-1]), loop).result()
        for item in enumerate(tasks):
            loop.call_soon_threadsafe(waiting.put_nowait, item)
        for _ in tasks:
            while True:
                for name, how in supervisor.deaths():
                    cure = "; if memory ran out, lower --workers" * ("signal 9 " in how)
                    yield busy[name], msgpack.packb({"error": f"the worker {how}{cure}"})
                with suppress(queue.Empty):
                    yield answers.get(timeout=_TICK_S)
                    break
                yield None

    with supervising() as (supervisor, loop):
        yield run


def answer(request: bytes) -> bytes:
    """Return the Answer to a Task."""
    worker = f"the worker on {socket.gethostname()}"
    try:
        task = Task.model_validate_json(request)
        found = _carry_out(task, _resolved(task.point.model_dump_json(), worker))
    except (InputError, RunError) as error:
        found = Answer(error=str(error))
    except OSError as error:
        found = Answer(error=f"{worker} failed: {error!r}")
    except MemoryError:
        found = Answer(error=OUT_OF_MEMORY)
    packed: bytes = msgpack.packb(found.model_dump())
    return packed


def _carry_out(task: Task, resolved: ResolvedScenario) -> Answer:
    if task.limits is None:
        return Answer(limits={name: choose_limit(resolved, name) for name in resolved.rivals})
    simulation = Simulation(resolved, task.limits, InlineEngine())

    def play(folder: Path | None) -> list[str]:
        writers = (DropWriter(folder, n, task.allocations, task.dataset) for n in task.drops)
        return [simulation.play(writer).model_dump_json() for writer in writers]

    if not (task.folder and task.remote):
        return Answer(records=play(task.folder))
    with tempfile.TemporaryDirectory(prefix="intercell-") as name:
        records, drops = play(Path(name)), Path(name).iterdir()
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
