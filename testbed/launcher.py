"""The stations and the coordinator as child processes of a local run."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Self

from intercell.errors import RunError
from intercell.scenario.backhaul import COORDINATOR, node_name
from intercell.transport.addresses import Address
from testbed.threads import ONE_THREAD

_RESTART_AFTER_S = 1.0  # so that a node that cannot start does not take a core
_EXIT_S = 1.0  # for children that were told to stop, before they are killed


class Children:
    """Each child holds a pipe from this process and ends when it closes, so none is orphaned."""

    def __init__(
        self, air: Address, cells: int, secret: str, scheme_files: Sequence[str], restart: bool
    ) -> None:
        self._nodes, self._restart = range(COORDINATOR, cells), restart
        self._arguments = ["--air", str(air), "--child", *(f"--scheme={f}" for f in scheme_files)]
        self._environment = {**ONE_THREAD, **os.environ, "INTERCELL_SECRET": secret}
        self._environment.pop("INTERCELL_SCHEME", None)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._restart_at: dict[int, float] = {}

    def __enter__(self) -> Self:
        try:
            for node in self._nodes:
                self._spawn(node)
        except BaseException:
            self.__exit__()
            raise
        return self

    def _spawn(self, node: int) -> None:
        role = ["coordinator"] if node == COORDINATOR else ["bs-agent", "--cell", str(node)]
        # -P: a file in the working directory must not stand in for one of our packages.
        command = [sys.executable, "-P", "-m", "testbed", *role, *self._arguments]
        try:
            # Its own process group keeps Ctrl-C for the launcher, which ends the rest in order.
            self._processes[node] = subprocess.Popen(
                command, stdin=subprocess.PIPE, env=self._environment, process_group=0
            )
        except OSError as error:
            raise RunError(f"cannot start {node_name(node)}: {error.strerror}") from None

    def deaths(self) -> dict[int, str]:
        dead = {node: p for node, p in self._processes.items() if p.poll() is not None}
        for node, process in dead.items():
            del self._processes[node]
            process.communicate()
            if self._restart:
                self._restart_at[node] = time.monotonic() + _RESTART_AFTER_S
        for node in [node for node, at in self._restart_at.items() if at <= time.monotonic()]:
            del self._restart_at[node]
            self._spawn(node)
        return {node: _how(process.returncode) for node, process in dead.items()}

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + _EXIT_S
        try:
            for process in self._processes.values():
                if process.stdin:
                    process.stdin.close()
            while time.monotonic() < deadline and any(
                p.poll() is None for p in self._processes.values()
            ):
                time.sleep(0.005)
        finally:
            for process in self._processes.values():
                process.kill()
                process.wait()


def _how(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}"
