"""Fair comparisons on a machine whose speed drifts: take turns, and use medians."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple


class Finding(NamedTuple):
    work: str
    measured: str
    beside: str = ""  # the ratio to a peer or a floor, from the same run


def in_turn(*measures: Callable[[], float], turns: int = 3) -> list[float]:
    """Return the median of each measure."""
    samples = [[measure() for measure in measures] for _ in range(turns)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


def call_us(
    function: Callable[[], object], calls: int, clock: Callable[[], float] = time.perf_counter
) -> Callable[[], float]:
    def measure() -> float:
        began = clock()
        for _ in range(calls):
            function()
        return (clock() - began) / calls * 1e6

    function()
    return measure
