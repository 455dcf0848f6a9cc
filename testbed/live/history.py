"""The last minute of rates and changes. Older ones are forgotten, so memory stays flat."""

import time
from collections import deque

from testbed.live.state import WINDOW_S, Mark, Point, Reading


class History:
    def __init__(self) -> None:
        self.points: deque[Point] = deque()
        self.marks: deque[Mark] = deque()
        self.newest: Reading | None = None
        self._began = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._began

    def mark(self, slot: int, text: str) -> None:
        number = self.marks[-1].number + 1 if self.marks else 0
        self.marks.append(Mark(number, self.now_s(), slot, text))

    def add(self, scheme: str, reading: Reading) -> None:
        """Take the slots by which `reading` goes beyond the one before."""
        now_s, last = self.now_s(), self.newest
        if last is None or last.since != reading.since:
            achieved, guaranteed = reading.achieved_bps, reading.guaranteed_bps
        else:
            earlier = last.slots / (reading.slots - last.slots)
            achieved = _latest(reading.achieved_bps, last.achieved_bps, earlier)
            guaranteed = reading.guaranteed_bps and _latest(
                reading.guaranteed_bps, last.guaranteed_bps or 0.0, earlier
            )
        self.newest = reading
        self.points.append(Point(now_s, reading.since, scheme, achieved, guaranteed))
        for kept in (self.points, self.marks):
            while kept and kept[0].at_s < now_s - WINDOW_S:
                kept.popleft()


def _latest(mean: float, earlier_mean: float, earlier_per_new: float) -> float:
    """Return the mean of the new slots alone, from the means with and without them."""
    return mean + (mean - earlier_mean) * earlier_per_new
