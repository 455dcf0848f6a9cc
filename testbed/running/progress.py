"""How far long work has come, and how long the rest will take."""

import time
from collections.abc import Callable

Progress = Callable[[str, float, float], None]  # what is under way, the work done, the work in all

PILOTS = "pilot drops"  # begins the name of each stage before the scored drops


class TimeLeft:
    """The time that a stage of the work still needs, at its pace so far."""

    def __init__(self) -> None:
        self._stage: str | None = None
        self._began_s = self._first = self._done = self._total = 0.0

    def update(self, task: str, done: float, total: float) -> None:
        if (stage := task if task.startswith(PILOTS) else "") != self._stage or done < self._done:
            self._stage = stage
            self._began_s = time.monotonic()
            self._first = done
        self._done, self._total = done, total

    @property
    def text(self) -> str:
        """Such as "about 3 min left", or "" while there is no pace to go by."""
        if not self._first < self._done < self._total:
            return ""
        pace = (self._done - self._first) / max(time.monotonic() - self._began_s, 1e-9)
        seconds = (self._total - self._done) / pace
        if seconds < 100:
            return f"about {max(seconds, 1):.0f} s left"
        minutes = seconds / 60
        return (
            f"about {minutes:.0f} min left" if minutes < 100 else f"about {minutes / 60:.1f} h left"
        )
