"""How many drops a run needs: all of its `drops`, or enough for its `precision`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from intercell.arrays import Floats
from intercell.results.drops import DropRecord
from intercell.results.gains import Comparison, enough_drops
from intercell.results.metrics import leading_measures
from intercell.results.summary import Gain

# Few, long steps that aim past the precision. Many looks near it would stop where an interval
# happens to be too narrow, which is common for a percentile.
_FIRST_DROPS, _MARGIN, _MOST_GROWTH = 20, 2.0, 3.0


def first_goal(enough: int, most: int) -> int:
    return min(max(_FIRST_DROPS, enough), most)


def needed_drops(drops: int, gains: list[Gain], precision: float) -> float:
    """Return about how many drops give that precision, by the gains of so many. They may be it."""
    # Over a baseline of zero there is no gain, however many drops there are.
    intervals = [gain for gain in gains if gain.ci95_percent is not None]
    widest = max((gain.ci95_percent or 0.0 for gain in intervals), default=0.0)
    if widest <= precision and not any(gain.note for gain in intervals):
        return drops
    return _MARGIN * drops * min(max(widest / precision, 1.0), 1e6) ** 2


def next_goal(drops: int, needed: float, most: int) -> int:
    return min(math.ceil(min(needed, _MOST_GROWTH * drops)), most)


class Standing:
    """A run's finished drops, the gains so far, and the number of drops that it now aims at.

    Each goal follows from the drops before the last, so workers and resumes change none.
    """

    def __init__(self, scenario: Mapping[str, Any]) -> None:
        self._scenario, self._most = scenario, scenario["drops"]
        self._precision = scenario.get("precision")
        self.measure = leading_measures(scenario)[0]
        self.goal = self.expected = first_goal(0, self._most) if self._precision else self._most
        self.complete = False
        # By drop and scheme: its users' rates, and its files'.
        self._rates: dict[int, dict[str, tuple[Floats, Floats]]] = {}
        self._signaling: dict[int, set[str]] = {}
        self._cells = self._there = 0  # the latter counts the first drops, with no gap

    def __len__(self) -> int:
        return len(self._rates)

    @property
    def missing(self) -> list[int]:
        return [number for number in range(self.goal) if number not in self._rates]

    def add(self, record: DropRecord) -> None:
        schemes = record.schemes
        self._rates[record.number] = {
            name: (own.user_rate_bps / own.slots, np.array([file.rate_bps for file in own.files]))
            for name, own in schemes.items()
        }
        self._signaling[record.number] = {name for name, own in schemes.items() if not own.silent}
        if self._precision and not self._cells:
            self.goal = self.expected = first_goal(
                enough_drops(self.measure, next(iter(schemes.values())).cells), self._most
            )
        self._cells = next(iter(schemes.values())).cells
        while self._there in self._rates:
            self._there += 1
        while self._there >= self.goal and not self.complete:
            self._take_stock()

    def _take_stock(self) -> None:
        needed: float = self.goal
        if self._precision and self.goal < self._most:
            needed = needed_drops(self.goal, [*self.gains(self.goal).values()], self._precision)
        self.complete = needed <= self.goal
        self.expected = min(math.ceil(needed), self._most)
        self.goal = next_goal(self.goal, needed, self._most)

    def gains(self, end: float = math.inf) -> dict[str, Gain]:
        """Return the leading gains on the drops before `end`: of those that signal, or else all."""
        numbers = sorted(number for number in self._rates if number < end)
        names, signaling = list(self._rates[numbers[0]]), set[str]()
        signaling.update(*(self._signaling[number] for number in numbers))
        users, files = (
            {name: [self._rates[number][name][part] for number in numbers] for name in names}
            for part in (0, 1)
        )
        silent = set(names) - signaling
        comparison = Comparison(users, files, silent, self._scenario, self._cells)
        base = comparison.baseline(self.measure)
        judged = [name for name in names if name != base and (name in signaling or not signaling)]
        return {name: comparison.gain(name, self.measure) for name in judged}
