"""Real `intercell` processes on loopback, each with a log, and none left when a test ends."""

import json
import os
import selectors
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import cycle, islice

import psutil

COMMAND = [sys.executable, "-P", "-m", "testbed"]
NODES = {
    "station 0": ["bs-agent", "--cell", "0"],
    "station 1": ["bs-agent", "--cell", "1"],
    "the coordinator": ["coordinator"],
}


def settings(keys):
    return [part for key, value in keys.items() for part in ("--set", f"{key}={json.dumps(value)}")]


# Below the ports that the system hands out, so that no other socket takes one before its use, and
# apart for each worker of pytest-xdist.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 24
_PORTS = cycle(range(20_000 + 500 * _WORKER, 20_500 + 500 * _WORKER))


def free_port():
    for port in islice(_PORTS, 500):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no free port")


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited condition never held"
        time.sleep(0.02)
    return found


def gone(processes):
    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    return not any(map(running, processes))


class Process(subprocess.Popen):
    @property
    def output(self):
        return self.log.read_text()

    def ends_with(self, status, *phrases, seconds=90):
        assert self.wait(seconds) == status, self.output
        assert "Traceback" not in self.output
        for phrase in phrases:
            assert phrase in self.output
        return self

    def children(self, count=3):
        """Wait for the launcher's children, and return them by name."""
        launcher = psutil.Process(self.pid)

        def started():
            found = [child for child in launcher.children() if "--child" in child.cmdline()]
            return found if len(found) == count else None

        def name(line):
            return (
                f"station {line[line.index('--cell') + 1]}"
                if "--cell" in line
                else "the coordinator"
            )

        return {name(child.cmdline()): child for child in until(started)}


class Rig:
    def __init__(self, folder):
        self.folder, self.out, self.started = folder, folder / "out", []
        self.air = f"tcp://127.0.0.1:{free_port()}"

    def start(self, *arguments, env=None, prefix=(), **options):
        log = self.folder / f"process-{len(self.started)}.log"
        environment = os.environ | (env or {})
        if env and "PYTHONPATH" in env:  # the checkout stays on it
            environment["PYTHONPATH"] += os.pathsep + os.environ["PYTHONPATH"]
        with log.open("w") as file:
            process = Process(
                [*prefix, *COMMAND, *map(str, arguments)],
                stdout=file,
                stderr=file,
                cwd=self.folder,
                env=environment,
                **options,
            )
        process.log = log
        self.started.append(process)
        return process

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
                for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            process.wait()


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
