"""The two ends of one round on one link: the sender that counts, and the receiver that waits."""

import heapq
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property

from intercell.protocol.backhaul import Path, Transit
from intercell.protocol.codec import STAMPS, Codec, Envelope, Malformed, Values, seal, wire_bytes
from intercell.protocol.counter import COSTS


class Sent:
    """The payloads that a node sent in one round, which it can read as their receivers do."""

    def __init__(self, codec: Codec, payloads: dict[int, bytes]) -> None:
        self._codec, self.payloads = codec, payloads

    @cached_property
    def values(self) -> dict[int, Values]:
        decoded = self._codec.decode(list(self.payloads.values()))
        return dict(zip(self.payloads, decoded, strict=True))


class Outlet:
    """Frames and counts what a node sends to one peer in one round of every slot."""

    def __init__(
        self, codec: Codec, round_number: int, full_every: int, curve: bool, memory: int
    ) -> None:
        self.codec, self._round = codec, round_number
        self._full_every, self._curve = full_every, curve
        self._costs = [0] * len(COSTS)
        self.history: deque[tuple[int, Sent]] = deque(maxlen=memory)  # by slot
        self._base: tuple[int, bytes] | None = None  # the last full message: stamp, payload
        self._since_full = 0

    def frame(self, payload: bytes, clipped: int, step: int, counted: bool) -> bytes:
        codec, stamp = self.codec, step % STAMPS
        self._since_full += 1
        envelope, count = Envelope(self._round, stamp, payload), codec.values
        bits = codec.payload_bits + 8 * (len(payload) - codec.payload_bytes)
        if self._base and self._since_full < self._full_every and payload:
            changes, changed, changed_bits = codec.changes(payload, self._base[1])
            if len(changes) + 2 < len(payload):
                envelope = Envelope(self._round, stamp, self._base[0].to_bytes(2) + changes, True)
                count, bits = changed, changed_bits
        if not envelope.changes:
            self._base, self._since_full = (stamp, payload), 0
        message = seal(envelope)
        if counted:
            cost = (1, count, bits, len(message), wire_bytes(len(message), self._curve), clipped)
            self._costs = [total + more for total, more in zip(self._costs, cost, strict=True)]
        return message

    def take_costs(self) -> dict[str, int]:
        costs, self._costs = self._costs, [0] * len(COSTS)
        return dict(zip(COSTS, costs, strict=True))


@dataclass(order=True, slots=True)
class Arrival:
    """A message that its receiver holds back until the emulated backhaul has delivered it."""

    at_ns: int
    slot: int  # in which it was sent
    expires_ns: int = field(compare=False)
    payload: bytes = field(compare=False)
    needs: tuple[Transit, Transit] = field(compare=False)  # itself, and the full message it changes
    counted: bool = field(compare=False)
    values: Values | None = field(default=None, compare=False)  # once decoded


class Inlet:
    """Holds one peer's messages of one round until the emulated backhaul delivers them."""

    def __init__(self, codec: Codec, path: Path, grace_ns: int) -> None:
        self.codec, self._path = codec, path
        self.life_ns = path.longest_ns(wire_bytes(codec.longest_bytes)) + grace_ns
        self._flying: list[Arrival] = []
        self._base: tuple[int, bytes, Transit] | None = None  # the last full message, by its stamp
        self._delivered = self._lost = 0
        self.newest: Arrival | None = None
        self.unanswered = False  # whether `newest` is news to the next round

    def accept(self, envelope: Envelope, size: int, slot: int, sent_ns: int, counted: bool) -> None:
        """Take a message off the real socket. Raise Malformed, changing nothing, if it is unfit."""
        base, payload = self._base, envelope.payload
        if envelope.changes:
            if not base or base[0].to_bytes(2) != payload[:2]:
                raise Malformed("changes to an unknown message")
            payload = self.codec.apply(payload[2:], base[1])
        self.codec.check(payload)
        # The queue sees plain framing, so that encrypting a run does not change its results.
        transit = self._path.carry(slot, envelope.round, sent_ns, wire_bytes(size))
        if not (envelope.changes and base):
            base = self._base = (envelope.stamp, payload, transit)
        if (at_ns := transit.arrival_ns) is None:
            self._lost += counted
        else:
            expires_ns, needs = sent_ns + self.life_ns, (transit, base[2])
            payload = payload if at_ns <= expires_ns else b""  # a growing queue need not keep it
            heapq.heappush(self._flying, Arrival(at_ns, slot, expires_ns, payload, needs, counted))

    def miss(self, counted: bool) -> None:
        """Count a message that was sent and that the real network did not bring."""
        self._lost += counted

    def advance(self, deadline_ns: int) -> None:
        """Deliver what has arrived by the deadline, and forget a message that is overdue."""
        while self._flying and self._flying[0].at_ns <= deadline_ns:
            arrival = heapq.heappop(self._flying)
            own_ns, base_ns = (transit.arrival_ns for transit in arrival.needs)
            # The queue may have put it off, and changes wait for the message that they refer to.
            if (at_ns := max(ns for ns in (own_ns, base_ns) if ns is not None)) > arrival.at_ns:
                arrival.at_ns = at_ns
                heapq.heappush(self._flying, arrival)
                continue
            self._delivered += arrival.counted
            usable = base_ns is not None and at_ns <= arrival.expires_ns
            if usable and (not self.newest or arrival.slot > self.newest.slot):
                self.newest, self.unanswered = arrival, True
        if self.newest and self.newest.expires_ns < deadline_ns:
            self.newest, self.unanswered = None, False

    def take_fates(self) -> dict[str, int]:
        """Return the counts since the last call, and the number now in flight."""
        flying = sum(arrival.counted for arrival in self._flying)
        fates = {"delivered": self._delivered, "lost": self._lost, "in_flight": flying}
        self._delivered = self._lost = 0
        return fates
