"""The emulated backhaul: when a message arrives, in slot time and from the seed alone.

Times are whole nanoseconds from the start of a drop's slot 0.
"""

import hashlib
import struct

from intercell.scenario.backhaul import LinkQuality


def nanoseconds(milliseconds: float) -> int:
    return round(milliseconds * 1e6)


class Path:
    """One direction of a link: a queue draining at the capacity, then delay, jitter and loss."""

    def __init__(self, quality: LinkQuality, seed: int, sender: int, receiver: int) -> None:
        self._delay_ns = nanoseconds(quality.delay_ms)
        self._jitter_ns = nanoseconds(quality.jitter_ms)
        self._loss = quality.loss
        self._ns_per_byte = 8e6 / quality.capacity_kbps if quality.capacity_kbps else 0.0
        self._key = struct.pack(">qii", seed, sender, receiver)
        self._busy_until_ns = -(2**62)

    def longest_ns(self, wire_bytes: int) -> int:
        """Return the greatest delay of a message that finds the queue empty."""
        return self._delay_ns + self._jitter_ns + round(wire_bytes * self._ns_per_byte)

    def carry(self, slot: int, round_number: int, sent_ns: int, wire_bytes: int) -> int | None:
        """Return when the message arrives, or None if it is lost. Jitter can reorder messages."""
        if self._ns_per_byte:
            sent_ns = max(sent_ns, self._busy_until_ns) + round(wire_bytes * self._ns_per_byte)
            self._busy_until_ns = sent_ns
        if not (self._loss or self._jitter_ns):
            return sent_ns + self._delay_ns
        # A hash, not a stream: a message's fate depends on no other message, nor on the scheme.
        digest = hashlib.blake2b(self._key + struct.pack(">qi", slot, round_number), digest_size=8)
        for_loss, for_jitter = struct.unpack(">II", digest.digest())
        if for_loss < self._loss * 2**32:
            return None
        return sent_ns + self._delay_ns + (self._jitter_ns * int(for_jitter) >> 32)
