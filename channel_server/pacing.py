"""Playing slots by the wall clock."""

import time

_SPIN_S = 2e-4  # sleeping overshoots by about this much


class Pacer:
    """Slots by the wall clock. Deadlines are absolute, so lateness neither hides nor adds up."""

    def __init__(self, slot_s: float) -> None:
        self._slot_s = slot_s
        self._start: float | None = None

    def await_start(self) -> None:
        now = time.perf_counter()
        self._start = now if self._start is None else self._start + self._slot_s
        if self._start - now > _SPIN_S:
            time.sleep(self._start - now - _SPIN_S)
        while time.perf_counter() < self._start:
            pass

    def missed(self) -> bool:
        """Whether the slot now ending has run into the next."""
        return self._start is not None and time.perf_counter() > self._start + self._slot_s
