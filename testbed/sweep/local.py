"""Points on this machine's cores.

Not `multiprocessing`: its workers outlive a killed parent, and import the caller's script again.
"""

import os
import selectors
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, cast

from intercell.errors import RunError
from testbed.sweep.axes import point_text
from testbed.sweep.grid import Point
from testbed.sweep.point import Pool
from testbed.threads import ONE_THREAD

_TICK_S = 0.25
_EXIT_S = 1.5  # for workers that were told to stop, before they are killed


def core_count() -> int:
    """Return the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class _Worker:
    def __init__(self) -> None:
        try:
            # Its own process group keeps the terminal's Ctrl-C for the sweep, which ends the rest.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "testbed.sweep.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**ONE_THREAD, **os.environ},
                process_group=0,
            )
        except OSError as error:
            raise RunError(f"cannot start a worker: {error.strerror}; lower --workers") from None
        self._requests = cast(IO[bytes], self.process.stdin)
        self.answers = cast(IO[bytes], self.process.stdout)

    def send(self, number: int, point: Point) -> None:
        self._number, self._point = number, point
        with suppress(BrokenPipeError):  # `receive` reports the death
            self._requests.write(point.model_dump_json().encode() + b"\n")
            self._requests.flush()

    def receive(self) -> tuple[int, str]:
        line = self.answers.readline()
        if not line.endswith(b"\n"):
            status = self.end(_EXIT_S)
            how = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
            cure = "; if memory ran out, lower --workers" if status == -9 else ""
            raise RunError(f"the worker at {point_text(self._point.values)} {how}{cure}")
        return self._number, line.decode()

    def release(self) -> None:
        with suppress(BrokenPipeError):
            self._requests.close()

    def end(self, patience_s: float) -> int:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience_s)
        self.process.kill()
        self.answers.close()
        return self.process.wait()


@contextmanager
def local_pool(count: int) -> Iterator[Pool]:
    workers: list[_Worker] = []

    def run(points: Mapping[int, Point]) -> Iterator[tuple[int, str] | None]:
        # The last first: values are mostly listed upward, and a long point should not start last.
        waiting = list(points.items())
        with selectors.DefaultSelector() as busy:
            for _ in range(min(count, len(waiting))):
                workers.append(_Worker())
            for worker in workers:
                worker.send(*waiting.pop())
                busy.register(worker.answers, selectors.EVENT_READ, worker)
            while busy.get_map():
                for key, _ in busy.select(_TICK_S):
                    worker = key.data
                    done = worker.receive()
                    if waiting:
                        worker.send(*waiting.pop())
                    else:
                        busy.unregister(worker.answers)
                        worker.release()
                    yield done
                yield None

    try:
        yield run
    finally:
        deadline = time.monotonic() + _EXIT_S
        for worker in workers:
            worker.release()
        for worker in workers:
            worker.end(max(deadline - time.monotonic(), 0))
