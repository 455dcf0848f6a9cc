"""Sweeps as processes of their own, with a scheme that shows where it runs."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil

from tests.report.pages import SMALL, scheme_file

SWEEP = [sys.executable, "-m", "testbed", "sweep"]
SWEEP += [f"--set={key}={value}" for key, value in SMALL.items()]

_GATED = """import os, pathlib, time
        here = pathlib.Path(__file__).parent
        while view.setup.power_w < 2 and not (here / "open").exists():
            (here / f"{os.getpid()}.held").touch()
            time.sleep(0.02)"""


def gated_scheme(folder: Path) -> str:
    """Return a scheme that, below 33 dBm, holds its worker until the file `open` exists."""
    return scheme_file(folder / "gated.py", _GATED)


def held(folder: Path) -> list[int]:
    return [int(path.stem) for path in folder.glob("*.held")]


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def has_ended(process: psutil.Process) -> bool:
    try:
        return bool(process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True


@contextmanager
def started(command: list[str], **options: Any) -> Iterator[subprocess.Popen[str]]:
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Cluster(ExitStack):
    """A real scheduler and its workers, all on loopback."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder, file = folder, folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port=0", f"--scheduler-file={file}")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address: str = json.loads(file.read_text())["address"]

    def add_worker(self) -> subprocess.Popen[str]:
        return self._start("worker", self.address, "--nthreads=1", "--no-nanny")

    def _start(self, role: str, *arguments: str) -> subprocess.Popen[str]:
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        quiet = subprocess.DEVNULL
        return self.enter_context(started(command, stdout=quiet, stderr=quiet, cwd=self._folder))
