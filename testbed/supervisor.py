"""Starting, watching and ending child processes: nodes, workers and the live page's server.

Not `multiprocessing` or `concurrent.futures`: their workers outlive a killed parent, and import the
caller's script again.
"""

import asyncio
import os
import queue
import signal
import sys
import threading
from asyncio.subprocess import PIPE, Process
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from intercell.errors import RunError
from testbed import ONE_THREAD

T = TypeVar("T")

EXIT_S = 1.0  # for children that were told to stop, before they are killed
RESTART_AFTER_S = 1.0  # so that a child that cannot start does not take a core


@dataclass(eq=False)
class Child:
    """A module to run. Its standard input is a pipe that closes however its parent ends."""

    name: str
    arguments: Sequence[str]  # of `python -m`
    environment: Mapping[str, str] = field(default_factory=os.environ.copy)
    restarts: float = 0  # that it has left
    talk: Callable[[Process], Awaitable[None]] | None = None  # over its pipes, at every start
    descriptors: Sequence[int] = ()  # that it inherits; POSIX only
    process: Process | None = None


class Supervisor:
    """The owner of some children, on an asyncio loop. Only `deaths` is for other threads."""

    def __init__(self) -> None:
        self._watchers: dict[Child, asyncio.Task[None]] = {}
        self._deaths: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()

    async def start(self, *children: Child) -> None:
        for child in children:
            process = await _spawn(child)
            self._watchers[child] = asyncio.create_task(self._watch(child, process))

    def deaths(self) -> dict[str, str]:
        """Return by name how each child died that has done so since the last call."""
        return dict(self._deaths.get() for _ in range(self._deaths.qsize()))

    async def end(self) -> None:
        """Close every child's input, and kill those that do not then end by themselves."""
        for watcher in self._watchers.values():
            watcher.cancel()
        await asyncio.gather(*self._watchers.values(), return_exceptions=True)
        await asyncio.gather(*(_end(child.process) for child in self._watchers if child.process))

    async def _watch(self, child: Child, process: Process) -> None:
        while True:
            if child.talk:
                with suppress(OSError, EOFError):  # it has died, or is about to
                    await child.talk(process)
            self._deaths.put((child.name, _how(await process.wait())))
            await _end(process)
            if child.restarts < 1:
                return
            child.restarts -= 1
            await asyncio.sleep(RESTART_AFTER_S)
            with suppress(RunError):  # the old process then counts as dead once more
                process = await _spawn(child)


@contextmanager
def supervising(*children: Child) -> Iterator[tuple[Supervisor, asyncio.AbstractEventLoop]]:
    """Run a supervisor in a thread of its own: the caller may block, or be in a notebook's loop."""
    supervisor, loop = Supervisor(), asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def call(step: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(step, loop).result()

    try:
        call(supervisor.start(*children))
        yield supervisor, loop
    finally:
        call(supervisor.end())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _spawn(child: Child) -> Process:
    try:
        child.process = await asyncio.create_subprocess_exec(
            # -P: a file in the working directory must not stand in for one of our packages.
            *(sys.executable, "-P", "-m", *child.arguments),
            stdin=PIPE,
            stdout=PIPE if child.talk else None,
            env={**ONE_THREAD, **child.environment},
            pass_fds=child.descriptors,
            # A group of its own keeps Ctrl-C for the parent, which ends the rest in order.
            process_group=0 if os.name == "posix" else None,
        )
    except OSError as error:
        raise RunError(f"cannot start {child.name}: {error.strerror}") from None
    return child.process


async def _end(process: Process) -> None:
    if process.stdin and not process.stdin.is_closing():
        process.stdin.transport.abort()  # a frozen child would never take what is still buffered
    with suppress(TimeoutError):
        await asyncio.wait_for(process.wait(), EXIT_S)
    with suppress(ProcessLookupError, TimeoutError):
        process.kill()
        await asyncio.wait_for(process.wait(), EXIT_S)  # a grandchild may hold its pipes


def _how(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}"
