"""Real `intercell` processes on loopback, each with a log, and none left when a test ends."""

import asyncio
import atexit
import json
import os
import selectors
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count, cycle, islice

import psutil

COMMAND = [sys.executable, "-P", "-m", "testbed"]
NODES = {
    "station 0": ["bs-agent", "--cell", "0"],
    "station 1": ["bs-agent", "--cell", "1"],
    "the coordinator": ["coordinator"],
}


def settings(keys):
    return [part for key, value in keys.items() for part in ("--set", f"{key}={json.dumps(value)}")]


_BLOCK = 200


@cache
def _own_ports():
    """Claim a block of ports against every other pytest on this machine, by holding its first."""
    claim = socket.socket()
    atexit.register(claim.close)
    # Below the ports that the system hands out, so that no other socket takes one before its use.
    for first in range(22_000, 32_000, _BLOCK):
        with suppress(OSError):
            claim.bind(("127.0.0.1", first))
            return cycle(range(first + 1, first + _BLOCK))
    raise OSError("no free block of ports")


def free_port():
    for port in islice(_own_ports(), _BLOCK):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no free port")


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited condition never held"
        time.sleep(0.02)
    return found


async def eventually(condition, seconds=60):
    async with asyncio.timeout(seconds):
        while not (found := condition()):
            await asyncio.sleep(0.02)
    return found


def gone(processes):
    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    return not any(map(running, processes))


class Logged:
    """What a test asks of a process, whether it blocks or awaits."""

    @property
    def output(self):
        return self.log.read_text()

    def _check(self, status, phrases):
        assert self.returncode == status, self.output
        assert "Traceback" not in self.output
        for phrase in phrases:
            assert phrase in self.output
        return self

    def _nodes(self):
        """Return a launcher's children by name, once all are there."""
        found = {}
        for child in psutil.Process(self.pid).children():
            if "--child" in (line := child.cmdline()):
                cell = "--cell" in line and line[line.index("--cell") + 1]
                found[f"station {cell}" if cell else "the coordinator"] = child
        return found if len(found) == len(NODES) else None


class Process(Logged, subprocess.Popen):
    def ends_with(self, status, *phrases, seconds=90):
        self.wait(seconds)
        return self._check(status, phrases)

    def children(self):
        return until(self._nodes)


class AsyncProcess(Logged):
    def __init__(self, process):
        self._process = process

    def __getattr__(self, name):
        return getattr(self._process, name)

    async def ends_with(self, status, *phrases, seconds=90):
        await asyncio.wait_for(self.wait(), seconds)
        return self._check(status, phrases)

    async def says(self, phrase):
        await eventually(lambda: phrase in self.output)

    async def children(self):
        return await eventually(self._nodes)


def kill_family(pid):
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        for member in [*parent.children(recursive=True), parent]:
            with suppress(psutil.NoSuchProcess):
                member.kill()


class Rig:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.out, self.started = folder, folder / "out", []
        self.air, self._numbers = f"tcp://127.0.0.1:{free_port()}", count()

    @contextmanager
    def _launch(self, arguments, env=None, prefix=(), **options):
        log = self.folder / f"process-{next(self._numbers)}.log"
        environment = os.environ | (env or {})
        if env and "PYTHONPATH" in env:  # the checkout stays on it
            environment["PYTHONPATH"] += os.pathsep + os.environ["PYTHONPATH"]
        with log.open("w") as file:
            options |= {"stdout": file, "stderr": file, "cwd": self.folder, "env": environment}
            yield [*prefix, *COMMAND, *map(str, arguments)], options, log

    def _keep(self, process, log):
        process.log = log
        self.started.append(process)
        return process

    def start(self, *arguments, **given):
        with self._launch(arguments, **given) as (command, options, log):
            return self._keep(Process(command, **options), log)

    def run(self, keys, *more, **options):
        return self.start("run", "--out", self.out, *settings(keys), *more, **options)

    def server(self, keys, *more, **options):
        arguments = ["--air", self.air, "--out", self.out, *settings(keys), *more]
        return self.start("channel-server", *arguments, **options)

    def node(self, name, *more, **options):
        return self.start(*NODES[name], "--air", self.air, *more, **options)

    def nodes(self, *more, **options):
        return {name: self.node(name, *more, **options) for name in NODES}

    def drops(self):
        return len(list(self.out.glob("drops/*[0-9]")))

    def await_drops(self, more=1):
        goal = self.drops() + more
        until(lambda: self.drops() >= goal)

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def close(self):
        for process in self.started:
            if process.poll() is None:
                kill_family(process.pid)
            process.wait()


class AsyncRig(Rig):
    """The same on the test's event loop: whatever starts or waits is awaited."""

    async def start(self, *arguments, **given):
        with self._launch(arguments, **given) as (command, options, log):
            process = await asyncio.create_subprocess_exec(*command, **options)
        return self._keep(AsyncProcess(process), log)

    async def nodes(self, *more, **options):
        started = await asyncio.gather(*(self.node(name, *more, **options) for name in NODES))
        return dict(zip(NODES, started, strict=True))

    async def completes(self, *arguments):
        await (await self.start(*arguments)).ends_with(0)

    async def await_drops(self, more=1):
        goal = self.drops() + more
        await eventually(lambda: self.drops() >= goal)

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        for process in self.started:
            if process.returncode is None:
                kill_family(process.pid)
        await asyncio.gather(*(process.wait() for process in self.started))


def tables(folder):
    """Return the bytes of every result file that does not depend on the wall clock."""
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


class Relay:
    """A TCP relay on loopback that keeps what the dialing side sends, and can rewrite it."""

    def __init__(self, target_port):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port, self.target_port = self.listener.getsockname()[1], target_port
        self.streams, self.answers, self.open = [], [], True  # one of each per connection
        self.rewrite = lambda data: data
        self.thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.open = False
        self.thread.join()

    def _serve(self):
        with selectors.DefaultSelector() as selector:
            selector.register(self.listener, selectors.EVENT_READ)
            while self.open:
                for key, _ in selector.select(0.05):
                    with suppress(OSError, KeyError, ValueError):
                        self._forward(selector, key)
            for key in list(selector.get_map().values()):
                key.fileobj.close()

    def _forward(self, selector, key):
        if key.fileobj is self.listener:
            near, far = (
                self.listener.accept()[0],
                socket.create_connection(("127.0.0.1", self.target_port)),
            )
            self.streams.append(bytearray())
            self.answers.append(bytearray())
            selector.register(near, selectors.EVENT_READ, (far, self.streams[-1], True))
            selector.register(far, selectors.EVENT_READ, (near, self.answers[-1], False))
            return
        other, record, dialing = key.data
        if data := key.fileobj.recv(2**16):
            record += data
            other.sendall(self.rewrite(data) if dialing else data)
        else:
            for end in (key.fileobj, other):
                selector.unregister(end)
                end.close()
