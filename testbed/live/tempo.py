"""The pace of a live run, and how many slots to play between two looks at the page."""

import time

from channel_server.pacing import Pacer
from testbed.live.state import checked_pace

_STEP_S = 0.2
_FORGIVEN_S = 0.5  # a longer hold-up is not made up for, which would look like fast-forward
_MEASURED_S = 2.0


class Tempo:
    def __init__(self, pace: object) -> None:
        self.pace = checked_pace(pace)
        self.reached: float | None = None  # slots a second
        self.pacer, self._due = Pacer(1 / self.pace), time.monotonic()
        self._counted, self._counted_since = 0, self._due

    def next_slots(self, slot_s: float | None) -> int:
        """Return the length of the next step. `slot_s` is what a slot costs, if that is known."""
        now = time.monotonic()
        if now - self._due > _FORGIVEN_S:
            self.pacer, self._due = Pacer(1 / self.pace), now
        if not self._counted:
            self._counted_since = now
        elif now - self._counted_since > _MEASURED_S:
            self.reached = self._counted / (now - self._counted_since)
            self._counted, self._counted_since = 0, now
        slots = 1 if slot_s is None else max(1, round(_STEP_S / max(slot_s, 1 / self.pace)))
        self._due += slots / self.pace
        self._counted += slots
        return slots
