"""Who carries out tasks: this process, workers on this machine's cores, or a cluster.

A task and its answer are plain bytes, so a worker may be on any machine. `python -m` runs one.
"""

import asyncio
import os
import pickle
import queue
import socket
from asyncio.subprocess import Process
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from channel_server.slot_loop import Engine
from intercell.errors import OUT_OF_MEMORY, InputError, RunError
from intercell.results.drops import DropRecord
from intercell.scenario import load_scenario
from intercell.version import __version__
from testbed.planning.resolved import ResolvedScenario
from testbed.planning.rivals import Classes
from testbed.running.cluster import Pool, cluster_pool
from testbed.running.cores import cores
from testbed.running.engines import Say
from testbed.running.inline import InlineEngine
from testbed.running.supervisor import Child, answer_parent, ask, from_parent, supervising
from testbed.running.tasks import Answer, Point, Task, carry_out

_TICK_S = 0.25

_classes: Classes = {}  # that a local worker was handed at its start; no task can bring one


class Crew(NamedTuple):
    """Whoever carries out tasks."""

    # Yields each answer with its task's place. The callback is told a place, and the share done.
    run: Callable[[Sequence[Task], Callable[[int, float], None]], Iterator[tuple[int, Answer]]]
    size: Callable[[], int]  # how many tasks it can work on at once


def this_process(resolved: ResolvedScenario, engine: Engine, realtime: bool = False) -> Crew:
    """It knows one scenario, whatever a task's point is."""

    def run(tasks: Sequence[Task], advance: Callable[[int, float], None]) -> Iterator[Any]:
        for number, task in enumerate(tasks):
            yield number, carry_out(task, resolved, engine, realtime, partial(advance, number))

    return Crew(run, lambda: 1)


def crew_of(pool: Pool) -> Crew:
    def run(tasks: Sequence[Task], advance: Callable[[int, float], None]) -> Iterator[Any]:
        for number, news in filter(None, pool.run([t.model_dump_json().encode() for t in tasks])):
            if isinstance(news, float):
                advance(number, news)
            else:
                parts = msgpack.unpackb(news)
                records = [*map(DropRecord.model_validate_json, parts.pop("records", ()))]
                yield number, Answer(**parts, records=records)

    return Crew(run, pool.size)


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
        # All start at once, though the first tasks may be few.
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
                cure = "; if memory ran out, lower --workers" if "signal 9 " in how else ""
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
        resolved = _resolved(task.point.model_dump_json(), worker)
        found = carry_out(task, resolved, InlineEngine(), False, advance)
    except (InputError, RunError) as error:
        # Only the search for a load can find fault with a scenario that was checked.
        found = Answer(error=str(error), bad_input=str(error).startswith("traffic.utilization"))
    except OSError as error:
        found = Answer(error=f"{worker} failed: {error!r}")
    except MemoryError:
        found = Answer(error=OUT_OF_MEMORY)
    records = [record.model_dump_json() for record in found.records]
    packed: bytes = msgpack.packb(found.model_dump(exclude={"records"}) | {"records": records})
    return packed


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
