"""Whole commands: start-up, the default run, workers and memory."""

import hashlib
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import intercell
from benchmarks.slots import DOWNLOADS, NETWORK
from benchmarks.timing import Finding, call_us, in_turn
from testbed.report.settings import flattened

COMMAND = (sys.executable, "-m", "testbed")
# pip compiles what it installs, so the checkout must keep its bytecode too.
ENVIRONMENT = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}


class Cost(NamedTuple):
    seconds: float
    largest_mb: float  # resident, of one process
    total_mb: float  # resident, of all together; shared pages count in each
    tables: str  # a digest of the results


def cost(*arguments: str, keys: dict[str, Any]) -> Cost:
    settings = [f"--set={key}={json.dumps(value)}" for key, value in flattened(keys).items()]
    largest = total = 0.0
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as said:
        began = time.perf_counter()
        process = psutil.Popen(
            [*COMMAND, *arguments, *settings],
            cwd=folder,
            env=ENVIRONMENT,
            stdout=subprocess.DEVNULL,
            stderr=said,
        )
        while True:
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.1)
                break
            with suppress(psutil.NoSuchProcess):
                sizes = [p.memory_info().rss for p in (process, *process.children(recursive=True))]
                largest, total = max(largest, *sizes), max(total, sum(sizes))
        seconds = time.perf_counter() - began
        if status:
            said.seek(0)
            raise RuntimeError(f"intercell {' '.join(arguments)} failed: {said.read()}")
        (run,) = Path(folder).glob("results/*/summary.json")
        tables = (run.with_name(f"{name}.csv").read_bytes() for name in ("slots", "users", "links"))
        digest = hashlib.sha256(b"".join(tables)).hexdigest()
    return Cost(seconds, largest / 1e6, total / 1e6, digest)


def _median(costs: tuple[Cost, ...]) -> float:
    return statistics.median(one.seconds for one in costs)


def start_up() -> Iterator[Finding]:
    bare, shown = in_turn(
        call_us(lambda: subprocess.check_output([sys.executable, "-c", ""], env=ENVIRONMENT), 1),
        call_us(lambda: subprocess.check_output([*COMMAND, "--help"], env=ENVIRONMENT), 1),
        turns=5,
    )
    yield Finding("`intercell --help`", f"{shown / 1e6:.2f} s", f"{shown / bare:.1f}× bare Python")


def workers() -> Iterator[Finding]:
    keys = NETWORK | {"schemes": ["benefit"], "drops": 48}
    command = ["run", "--engine", "inline", "--workers"]
    turns = [[cost(*command, count, keys=keys) for count in "12"] for _ in range(3)]
    one, two = map(_median, zip(*turns, strict=True))
    same = len({run.tables for turn in turns for run in turn}) == 1
    yield Finding(
        f"Two workers: {keys['drops']} drops of `benefit` on 21 cells, with start and report",
        f"{two:.1f} s",
        f"{one / two:.2f}× the speed of one worker, with {'the same' if same else 'other'} results",
    )


def answer(template: str = "lte") -> Iterator[Finding]:
    """`intercell init` and `intercell run`, with no flag, on all cores."""
    with tempfile.TemporaryDirectory() as folder:
        here = {"cwd": folder, "env": ENVIRONMENT}
        subprocess.run([*COMMAND, "init", template], check=True, capture_output=True, **here)
        began, rough_s = time.perf_counter(), math.inf
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([*COMMAND, "run", f"{template}.toml"], **pipes, **here) as process:
            for line in process.stderr or ():
                if line.startswith("A first look"):
                    rough_s = time.perf_counter() - began
        minutes = (time.perf_counter() - began) / 60
        results = intercell.Results(*Path(folder).glob("results/*"))
    work = f"The `{template}` template, to ± 5 points"
    yield Finding(work, f"{minutes:.1f} min, in {results.summary.drops} drops")
    yield Finding("Its first, rough table", f"{rough_s:.0f} s")


def answer_nr() -> Iterator[Finding]:
    return answer("nr")


def memory() -> Iterator[Finding]:
    keys = {"drops": 1, "schemes": ["distributed"]}
    arguments = ["run", "--engine", "inline", "--save-allocations"]
    short, long = (cost(*arguments, keys={**keys, "slots": n}).largest_mb for n in (2000, 20_000))
    beside = f"{long / short:.2f}× that at a tenth of them"
    yield Finding("Memory at 20,000 slots", f"{long:.0f} MB", beside)
    for network, keys in (
        ("21 cells, downloads", DOWNLOADS | {"drops": 128, "slots": 100, "warm_up_slots": 0}),
        ("21 cells, full buffers", NETWORK | {"drops": 16}),
        ("2 cells", {"drops": 1000}),
    ):
        keys |= {"schemes": ["gradient"]}
        largest = cost("run", "--engine", "inline", "--workers", "1", keys=keys).largest_mb
        work = f"Memory of a worker: {keys['drops']:,} drops of {network}"
        yield Finding(work, f"{largest:.0f} MB")
    keys = {
        "network.layout": "hex",
        "network.sites": 19,
        "network.users_per_cell": 10,
        "drops": 1,
        "slots": 5,
    }
    for engine in ("inline", "processes"):
        total = cost("run", "--engine", engine, keys=keys).total_mb
        yield Finding(f"Memory of 57 cells, {engine}", f"{total:.0f} MB")
