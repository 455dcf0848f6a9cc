"""Fair comparisons on a machine whose speed drifts: take turns, and use medians."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import intercell
import testbed


class Finding(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def in_turn(*measures: Callable[[], float], turns: int = 5) -> list[float]:
    """Return the median of each measure."""
    samples = [[measure() for measure in measures] for _ in range(turns)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


def call_us(function: Callable[[], object], calls: int) -> Callable[[], float]:
    def measure() -> float:
        began = time.perf_counter()
        for _ in range(calls):
            function()
        return (time.perf_counter() - began) / calls * 1e6

    function()
    return measure


def slot_us(scheme: str, changes: dict[str, Any], engine: str = "inline") -> Callable[[], float]:
    scenario = intercell.load_scenario(None, {"schemes": [scheme], **changes})
    return lambda: testbed.run(scenario, engine=engine).schemes[scheme].slot_time_us.p50
