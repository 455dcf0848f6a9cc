"""Whole commands: start-up, the default run, sweeps and memory."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.timing import Finding, in_turn

INTERCELL = str(Path(sys.executable).with_name("intercell"))


class Cost(NamedTuple):
    seconds: float
    first_slot_s: float
    largest_mb: float  # resident, of one process
    total_mb: float  # resident, of all together; shared pages count in each


def cost(*arguments: str, keys: dict[str, Any] | None = None) -> Cost:
    settings = [f"--set={key}={json.dumps(value)}" for key, value in (keys or {}).items()]
    first_slot_s = largest = total = 0.0
    with tempfile.TemporaryDirectory() as folder:
        began, quiet = time.perf_counter(), subprocess.DEVNULL
        process = psutil.Popen(
            [INTERCELL, *arguments, *settings], cwd=folder, stdout=quiet, stderr=quiet
        )
        while True:
            with suppress(psutil.TimeoutExpired):
                if process.wait(0.1):
                    raise RuntimeError(f"intercell {' '.join(arguments)} failed")
                return Cost(time.perf_counter() - began, first_slot_s, largest / 1e6, total / 1e6)
            if not first_slot_s and any(Path(folder).glob("results/*/drops/*")):
                first_slot_s = time.perf_counter() - began
            with suppress(psutil.NoSuchProcess):
                sizes = [p.memory_info().rss for p in (process, *process.children(recursive=True))]
                largest, total = max(largest, *sizes), max(total, sum(sizes))


def _seconds(*command: str) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def default_run() -> Iterator[Finding]:
    bare, shown = in_turn(
        lambda: _seconds(sys.executable, "-c", ""), lambda: _seconds(INTERCELL, "--help")
    )
    yield Finding(
        "`intercell --help`",
        f"{shown:.2f} s (Python alone: {bare:.2f} s)",
        "under 0.3 s",
        shown < 0.3,
    )
    seconds, start, largest, _ = (
        sorted(c)[1] for c in zip(*(cost("run") for _ in range(3)), strict=True)
    )
    yield Finding("Start to first slot", f"{start:.1f} s", "under 2 s", start < 2)
    yield Finding(
        "The default run, with its report", f"{seconds:.1f} s", "under 15 s", seconds < 15
    )
    yield Finding("Its largest process", f"{largest:.0f} MB", "under 150 MB", largest < 150)


def sweep() -> Iterator[Finding]:
    arguments = [
        "sweep",
        "--vary",
        "radio.power_dbm=37,40,43,46",
        "--set",
        "drops=100",
        "--workers",
    ]
    one, two = in_turn(*(lambda n=n: cost(*arguments, n).seconds for n in "12"), turns=1)
    measured = f"{one / two:.2f}× one core ({two:.0f} s, {one:.0f} s)"
    yield Finding("A sweep on two cores", measured, "1.8×", one >= 1.8 * two)

    def runs_at_once(count: int) -> float:
        began = time.perf_counter()
        command = [
            sys.executable,
            "-c",
            "import testbed; testbed.run({'drops': 20}, engine='inline')",
        ]
        for process in [subprocess.Popen(command) for _ in range(count)]:
            process.wait()
        return time.perf_counter() - began

    one, two = in_turn(lambda: runs_at_once(1), lambda: runs_at_once(2), turns=3)
    yield Finding("Its ceiling: two unrelated runs at once", f"{2 * one / two:.2f}× one core")


def memory() -> Iterator[Finding]:
    keys = {"drops": 1, "schemes": ["distributed"]}
    arguments = ["run", "--engine", "inline", "--save-allocations"]
    short, long = (cost(*arguments, keys={**keys, "slots": n}).largest_mb for n in (2000, 20_000))
    measured = f"{long / short:.2f}× ({long:.0f} MB, {short:.0f} MB)"
    yield Finding("Memory at ten times the slots", measured, "flat", long < 1.05 * short)
    keys = {
        "network.layout": "hex",
        "network.sites": 19,
        "network.users_per_cell": 10,
        "drops": 1,
        "slots": 5,
    }
    for engine, most in (("inline", 1000), ("processes", 6000)):
        total = cost("run", "--engine", engine, keys=keys).total_mb
        yield Finding(
            f"Memory of 57 cells, {engine}", f"{total:.0f} MB", f"under {most} MB", total < most
        )
