"""`intercell live` as a user starts it, on a free port of loopback."""

import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import psutil
from bokeh.client import pull_session

T = TypeVar("T")

COMMAND = (sys.executable, "-m", "testbed")


def eventually(probe: Callable[[], T | None]) -> T:
    """Return the first true value of `probe`. The deadline only keeps a failure from hanging."""
    deadline = time.monotonic() + 90
    while not (found := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def ended(process: psutil.Process) -> bool:
    try:
        return bool(not process.is_running() or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True


@dataclass
class Live:
    process: subprocess.Popen[bytes]
    log: Path

    def said(self, pattern: str) -> re.Match[str]:
        return eventually(lambda: re.search(pattern, self.log.read_text()))

    @property
    def url(self) -> str:
        return self.said(r"http://\S+/")[0]

    def await_slots(self) -> None:
        """Return once the page's document, as a client gets it, tells of a slot."""

        def playing() -> bool:
            with pull_session(url=self.url) as session:
                return "slot" in session.document.select_one({"name": "status"}).text

        eventually(playing)

    def children(self) -> list[psutil.Process]:
        return list(psutil.Process(self.process.pid).children())

    def child(self, words: str) -> psutil.Process:
        return eventually(
            lambda: next((c for c in self.children() if words in " ".join(c.cmdline())), None)
        )


@contextmanager
def started(folder: Path, *arguments: str) -> Iterator[Live]:
    log = folder / "live.log"
    with log.open("wb") as file:
        command = [*COMMAND, "live", "--port", "0", *arguments]
        live = Live(subprocess.Popen(command, stdout=file, stderr=file), log)
    try:
        yield live
    finally:
        for child in live.children() if live.process.poll() is None else ():
            with suppress(psutil.NoSuchProcess):
                child.kill()
        live.process.kill()
        live.process.wait()
