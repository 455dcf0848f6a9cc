"""The emulated backhaul: when a message arrives, in slot time and from the seed alone.

Times are whole nanoseconds from the start of a drop's slot 0.
"""

import bisect
import hashlib
import struct
from dataclasses import dataclass

from intercell.scenario.backhaul import LinkQuality


def nanoseconds(milliseconds: float) -> int:
    return round(milliseconds * 1e6)


@dataclass(slots=True)
class Transit:
    """One message on its way. It is put off if a message that was sent earlier turns up."""

    sent_ns: int
    service_ns: int  # its time at the head of the queue
    flight_ns: int | None  # from the queue to the receiver; None if it is lost
    served_ns: int

    @property
    def arrival_ns(self) -> int | None:
        return None if self.flight_ns is None else self.served_ns + self.flight_ns


class Path:
    """One direction of a link: a queue draining at the capacity, then delay, jitter and loss.

    The queue serves by sending time. Slots come in that order, but a slot's rounds need not: an
    answer to an earlier slot's message can leave before this slot's first round.
    """

    def __init__(self, quality: LinkQuality, seed: int, sender: int, receiver: int) -> None:
        self._delay_ns = nanoseconds(quality.delay_ms)
        self._jitter_ns = nanoseconds(quality.jitter_ms)
        self._loss = quality.loss
        self._ns_per_byte = 8e6 / quality.capacity_kbps if quality.capacity_kbps else 0.0
        self._key = struct.pack(">qii", seed, sender, receiver)
        self._slot: int | None = None
        self._queue: list[Transit] = []  # of that slot
        self._busy_until_ns = -(2**62)  # with the messages of all earlier slots

    def longest_ns(self, wire_bytes: int) -> int:
        """Return the greatest delay of a message that finds the queue empty."""
        return self._delay_ns + self._jitter_ns + round(wire_bytes * self._ns_per_byte)

    def carry(self, slot: int, round_number: int, sent_ns: int, wire_bytes: int) -> Transit:
        service_ns = round(wire_bytes * self._ns_per_byte)
        transit = Transit(sent_ns, service_ns, self._flight_ns(slot, round_number), sent_ns)
        if self._ns_per_byte:
            if slot != self._slot and self._queue:
                self._busy_until_ns, self._queue = self._queue[-1].served_ns, []
            self._slot, free_ns = slot, self._busy_until_ns
            bisect.insort(self._queue, transit, key=lambda queued: queued.sent_ns)
            for queued in self._queue:
                free_ns = queued.served_ns = max(free_ns, queued.sent_ns) + queued.service_ns
        return transit

    def _flight_ns(self, slot: int, round_number: int) -> int | None:
        """Return delay plus jitter, which can reorder messages, or None for a loss."""
        if not (self._loss or self._jitter_ns):
            return self._delay_ns
        # A hash, not a stream: a message's fate depends on no other message, nor on the scheme.
        digest = hashlib.blake2b(self._key + struct.pack(">qi", slot, round_number), digest_size=8)
        for_loss, for_jitter = struct.unpack(">II", digest.digest())
        if for_loss < self._loss * 2**32:
            return None
        return self._delay_ns + (self._jitter_ns * int(for_jitter) >> 32)
