"""Starting, watching and ending child processes: nodes, workers, and those of reports and pages.

Not `multiprocessing` or `concurrent.futures`: their workers outlive a killed parent, and import the
caller's script again.
"""

import asyncio
import os
import pickle
import queue
import signal
import struct
import sys
import threading
import time
from asyncio.subprocess import PIPE, Process, SubprocessStreamProtocol
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, Any, NoReturn

from intercell.errors import RunError
from testbed import ONE_THREAD

EXIT_S = 1.0  # for children that were told to stop, before they are killed
RESTART_AFTER_S = 1.0  # so that a child that cannot start does not take a core
_TELL_EVERY_S = 0.5
_HEAD = struct.Struct(">?Qd")  # whether the answer follows, its length, and the share done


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
    handed: bytes = b""  # a pickle that it reads with `from_parent`, at every start


class Supervisor:
    """The owner of some children, on an asyncio loop. Only `deaths` is for other threads."""

    def __init__(self) -> None:
        self._watchers: dict[Child, asyncio.Task[None]] = {}
        self._deaths: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._spawning, self._ended = asyncio.Lock(), False

    async def start(self, *children: Child) -> None:
        for child in children:
            async with self._spawning:
                if not self._ended:  # Ctrl-C may come in the middle of a long start
                    process = await _spawn(child)
                    self._watchers[child] = asyncio.create_task(self._watch(child, process))

    def deaths(self) -> list[tuple[str, str]]:
        """Return each death since the last call: the child's name, and how it died."""
        return [self._deaths.get() for _ in range(self._deaths.qsize())]

    async def end(self) -> None:
        """Close every child's input, and kill those that do not then end by themselves."""
        async with self._spawning:
            self._ended = True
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
            if child.restarts < 1:
                return
            child.restarts -= 1
            await asyncio.sleep(RESTART_AFTER_S)
            with suppress(RunError):  # the old process then counts as dead once more
                process = await _spawn(child)


@contextmanager
def supervising(*children: Child) -> Iterator[tuple[Supervisor, asyncio.AbstractEventLoop]]:
    """Run a supervisor in a thread of its own: the caller may block, or be in a notebook's loop."""
    supervisor, loop = Supervisor(), _new_loop()

    def serve() -> None:
        with closing(loop):
            loop.run_forever()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(supervisor.start(*children), loop).result()
        yield supervisor, loop
    finally:
        # The thread finishes by itself, should a second Ctrl-C cut the wait short.
        ending = asyncio.run_coroutine_threadsafe(supervisor.end(), loop)
        ending.add_done_callback(lambda _: loop.call_soon_threadsafe(loop.stop))
        thread.join()
        ending.result()


def _new_loop() -> asyncio.AbstractEventLoop:
    """Return a loop that can start children, whatever policy the caller's program has set."""
    # On Windows only this kind can, and Jupyter's policy gives another. Elsewhere it must be the
    # policy's own: before Python 3.14, asyncio's loop starts no child under uvloop's policy.
    return getattr(asyncio, "ProactorEventLoop", asyncio.new_event_loop)()


def _own_group(loop: asyncio.AbstractEventLoop) -> dict[str, Any]:
    """A group of its own keeps Ctrl-C for the parent, which ends the rest in order."""
    if os.name != "posix":
        return {}
    # uvloop can make a group only along with a session.
    standard = type(loop).__module__.startswith("asyncio.")
    return {"process_group": 0} if standard else {"start_new_session": True}


def from_parent(stdin: IO[bytes]) -> Any:
    """In a child, return what it was handed. Nobody but its parent can write to that pipe."""
    try:
        return pickle.load(stdin)
    except (EOFError, pickle.UnpicklingError):
        sys.exit(0)  # the parent has ended


async def ask(
    process: Process, request: bytes, advance: Callable[[float], None] = lambda _: None
) -> bytes:
    """Return the answer of a child that is in `answer_parent`, and pass on how far it has come."""
    assert process.stdin
    assert process.stdout
    process.stdin.write(pickle.dumps(request))
    while True:
        final, length, share = _HEAD.unpack(await process.stdout.readexactly(_HEAD.size))
        if final:
            return await process.stdout.readexactly(length)
        advance(share)


def answer_parent(
    stdin: IO[bytes], answer: Callable[[bytes, Callable[[float], None]], bytes]
) -> NoReturn:
    """In a child, answer each `ask`. End as soon as the parent hangs up, even in mid-answer.

    `answer` takes the request, and a function to call with the share of it that is done.
    """
    answers = os.fdopen(os.dup(1), "wb")
    requests = queue.SimpleQueue[bytes]()
    os.dup2(2, 1)  # a scheme may print

    def listen() -> None:
        with suppress(SystemExit):
            while True:
                requests.put(from_parent(stdin))
        os._exit(0)

    told_at = time.monotonic()

    def advance(share: float) -> None:
        nonlocal told_at
        if time.monotonic() - told_at > _TELL_EVERY_S:
            told_at = time.monotonic()
            answers.write(_HEAD.pack(False, 0, share))
            answers.flush()

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            packed = answer(requests.get(), advance)
            sys.stdout.flush()
            answers.write(_HEAD.pack(True, len(packed), 1.0) + packed)
            answers.flush()
    os._exit(0)


class _Pipes(SubprocessStreamProtocol):
    """Pipes that close with the child. asyncio hides its death while a grandchild holds them."""

    _transport: asyncio.SubprocessTransport

    def process_exited(self) -> None:
        _hang_up(self.stdin)
        self._transport.close()
        super().process_exited()


async def _spawn(child: Child) -> Process:
    loop = asyncio.get_running_loop()
    try:
        transport, pipes = await loop.subprocess_exec(
            lambda: _Pipes(limit=2**16, loop=loop),
            # -P: a file in the working directory must not stand in for one of our packages.
            sys.executable,
            "-P",
            "-m",
            *child.arguments,
            stdin=PIPE,
            stdout=PIPE if child.talk else None,
            stderr=None,
            env={**ONE_THREAD, **child.environment},
            pass_fds=child.descriptors,
            **_own_group(loop),
        )
    except OSError as error:
        raise RunError(f"cannot start {child.name}: {error.strerror}") from None
    child.process = Process(transport, pipes, loop)
    if child.handed and pipes.stdin:
        pipes.stdin.write(child.handed)
    return child.process


def _hang_up(stdin: asyncio.StreamWriter | None) -> None:
    if stdin and not stdin.is_closing():
        stdin.transport.abort()  # a frozen child would never take what is still buffered


async def _end(process: Process) -> None:
    _hang_up(process.stdin)
    with suppress(TimeoutError):
        await asyncio.wait_for(process.wait(), EXIT_S)
    with suppress(ProcessLookupError, TimeoutError):
        process.kill()
        await asyncio.wait_for(process.wait(), EXIT_S)  # it may be stuck in the kernel


def _how(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}"
