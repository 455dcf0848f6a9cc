"""Whole commands: start-up, the default run, workers and memory."""

import hashlib
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.releases import CURRENT, PYTHON, Release, first_release
from benchmarks.slots import NETWORK
from benchmarks.timing import Finding, call_us, in_turn

# The default run of release 1.0.0.
SIX = ["uncoordinated", "reuse-1", "distributed", "centralized", "distributed-aware", "benefit"]


class Cost(NamedTuple):
    seconds: float
    first_slot_s: float
    largest_mb: float  # resident, of one process
    total_mb: float  # resident, of all together; shared pages count in each
    tables: str  # a digest of the results


def cost(*arguments: str, keys: dict[str, Any], release: Release = CURRENT) -> Cost:
    settings = [f"--set={key}={json.dumps(value)}" for key, value in keys.items()]
    first_slot_s = largest = total = 0.0
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as said:
        began = time.perf_counter()
        process = psutil.Popen(
            [*PYTHON, "-m", "testbed", *arguments, *settings],
            cwd=folder,
            env=release.environment,
            stdout=subprocess.DEVNULL,
            stderr=said,
        )
        while True:
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.1)
                break
            if not first_slot_s and any(Path(folder).glob("results/*/drops/*")):
                first_slot_s = time.perf_counter() - began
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
    return Cost(seconds, first_slot_s, largest / 1e6, total / 1e6, digest)


def _median(costs: tuple[Cost, ...], part: str = "seconds") -> float:
    return statistics.median(getattr(one, part) for one in costs)


def start_up() -> Iterator[Finding]:
    bare, shown = in_turn(
        call_us(lambda: CURRENT.python("-c", ""), 1),
        call_us(lambda: CURRENT.python("-m", "testbed", "--help"), 1),
        turns=5,
    )
    measured = f"{shown / 1e6:.2f} s (Python alone: {bare / 1e6:.2f} s)"
    yield Finding("`intercell --help`", measured, "under 0.3 s", shown < 0.3e6)


def default_run() -> Iterator[Finding]:
    releases = first_release(), CURRENT
    turns = [[cost("run", keys={"schemes": SIX}, release=r) for r in releases] for _ in range(3)]
    theirs, ours = zip(*turns, strict=True)
    for work, part, least in (
        ("The default run's six schemes, with start and report", "seconds", 1.5),
        ("Its start, to the first slot", "first_slot_s", None),
    ):
        old, new = _median(theirs, part), _median(ours, part)
        measured = f"{old / new:.2f}× faster than 1.0.0 ({new:.1f} s, {old:.1f} s)"
        yield Finding(work, measured, *((f"{least}×", old >= least * new) if least else ()))
    largest = _median(ours, "largest_mb")
    yield Finding("Its largest process", f"{largest:.0f} MB", "under 150 MB", largest < 150)


def workers() -> Iterator[Finding]:
    keys = NETWORK | {"schemes": ["benefit"], "drops": 12}
    command = ["run", "--engine", "inline", "--workers"]
    turns = [[cost(*command, count, keys=keys) for count in "12"] for _ in range(3)]
    one, two = map(_median, zip(*turns, strict=True))
    same = len({run.tables for turn in turns for run in turn}) == 1
    yield Finding(
        f"Two workers: {keys['drops']} drops of `benefit` on 21 cells, with start and report",
        f"{one / two:.2f}× one worker ({two:.1f} s, {one:.1f} s), "
        f"with {'the same' if same else 'other'} results",
        "1.7×, with the same results",
        same and one >= 1.7 * two,
    )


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
