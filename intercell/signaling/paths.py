"""The emulated backhaul: each link's queue, delay, jitter and loss.

Times are whole nanoseconds from the start of a drop's slot 0, and follow from the seed alone.
"""

import hashlib
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Flags, Indices
from intercell.scenario.backhaul import LinkQuality

NEVER = 2**62  # later than any time, and its negative earlier


def nanoseconds(milliseconds: float) -> int:
    return round(milliseconds * 1e6)


def longest_ns(quality: LinkQuality, wire_bytes: int) -> int:
    """Return the greatest delay of a message that finds the queue empty."""
    service_ns = round(wire_bytes * _ns_per_byte(quality))
    return nanoseconds(quality.delay_ms) + nanoseconds(quality.jitter_ms) + service_ns


def _ns_per_byte(quality: LinkQuality) -> float:
    return 8e6 / quality.capacity_kbps if quality.capacity_kbps else 0.0


@dataclass(slots=True)
class Transit:
    """Messages on their way, on one link each. One that was sent earlier can still put them off."""

    link: Indices
    sent_ns: Indices
    service_ns: Indices  # the time at the head of the queue
    served_ns: Indices
    flight_ns: Indices  # from the queue to the receiver
    lost: Flags

    @property
    def arrival_ns(self) -> Indices:
        return self.served_ns + self.flight_ns


class Paths:
    """One direction of many links: a queue draining at the capacity, then delay, jitter and loss.

    A queue serves by sending time. Slots come in that order, but a slot's rounds need not: an
    answer to an earlier slot's message can leave before this slot's first round.
    """

    def __init__(
        self, qualities: Sequence[LinkQuality], keys: Sequence[tuple[int, int, int]]
    ) -> None:
        """Both are by link. A key is the drop's seed, the sender and the receiver."""
        self._delay_ns = np.array([nanoseconds(q.delay_ms) for q in qualities], np.int64)
        self._jitter_ns = np.array([nanoseconds(q.jitter_ms) for q in qualities], np.int64)
        self._loss = np.array([q.loss for q in qualities])
        self._ns_per_byte = np.array([*map(_ns_per_byte, qualities)])
        self._keys = [struct.pack(">qii", *key) for key in keys]
        self._random = bool(self._loss.any() or self._jitter_ns.any())
        self._queues = bool(self._ns_per_byte.any())
        self._slot: int | None = None
        self._queued: list[Transit] = []  # of that slot
        # When each queue is done with the messages of all earlier slots, and with that one's too.
        self._free_ns = self._drained_ns = np.full(len(keys), -NEVER)

    def carry(
        self, slot: int, round_number: int, link: Indices, sent_ns: Indices, wire_bytes: Indices
    ) -> Transit:
        flight_ns = self._delay_ns[link]
        lost = np.zeros(len(link), bool)
        if self._random:
            for_loss, for_jitter = self._luck(slot, round_number, link)
            lost = for_loss < self._loss[link] * 2**32
            # jitter · luck / 2³², in halves that cannot overflow. It can reorder messages.
            high, low = divmod(for_jitter, 2**16)
            flight_ns += (self._jitter_ns[link] * high + (self._jitter_ns[link] * low >> 16)) >> 16
        if not self._queues:
            return Transit(link, sent_ns, sent_ns[:0], sent_ns, flight_ns, lost)
        service_ns = np.rint(wire_bytes * self._ns_per_byte[link]).astype(np.int64)
        if slot != self._slot:
            self._slot, self._queued, self._free_ns = slot, [], self._drained_ns
        self._queued.append(Transit(link, sent_ns, service_ns, sent_ns, flight_ns, lost))
        self._serve()
        return self._queued[-1]

    def _luck(self, slot: int, round_number: int, link: Indices) -> Indices:
        """Return two 32-bit numbers for each message, [2, message].

        A hash, not a stream: a message's fate depends on no other message, nor on the scheme.
        """
        when = struct.pack(">qi", slot, round_number)
        hashes = (hashlib.blake2b(self._keys[own] + when, digest_size=8) for own in link.tolist())
        luck = np.frombuffer(b"".join([each.digest() for each in hashes]), ">u4")
        return luck.reshape(-1, 2).T.astype(np.int64)

    def _serve(self) -> None:
        """Work out when each of this slot's messages leaves its queue."""
        links = np.arange(len(self._keys))
        sent_ns, service_ns, served_ns = np.zeros((3, len(self._queued), len(links)), np.int64)
        sent_ns -= NEVER  # so that a round with no message on a link changes nothing
        for row, transit in enumerate(self._queued):
            sent_ns[row, transit.link] = transit.sent_ns
            service_ns[row, transit.link] = transit.service_ns
        free_ns = self._free_ns
        for row in sent_ns.argsort(0, kind="stable"):
            waits_ns = np.where(self._ns_per_byte > 0, free_ns, -NEVER)
            free_ns = np.maximum(waits_ns, sent_ns[row, links]) + service_ns[row, links]
            served_ns[row, links] = free_ns
        for row, transit in enumerate(self._queued):
            transit.served_ns = served_ns[row, transit.link]
        self._drained_ns = free_ns
