"""The two ends of one round on one link: the sender that counts, and the receiver that waits."""

import heapq
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from intercell.protocol.backhaul import Path
from intercell.protocol.codec import STAMPS, Codec, Envelope, Malformed, Values, seal, wire_bytes
from intercell.protocol.counter import COSTS
from intercell.protocol.scales import Codes


class Outlet:
    """Encodes and counts what a node sends to one peer in one round of every slot."""

    def __init__(
        self, codec: Codec, round_number: int, full_every: int, curve: bool, memory: int
    ) -> None:
        self._codec, self._round, self._full_every, self._curve = (
            codec,
            round_number,
            full_every,
            curve,
        )
        self._costs = [0] * len(COSTS)
        self._history: deque[tuple[int, list[Codes]]] = deque(maxlen=memory)
        self._base: tuple[int, list[Codes]] | None = None  # the last full message: stamp, codes
        self._since_full = 0

    def encode(self, values: Mapping[str, ArrayLike], slot: int, step: int, counted: bool) -> bytes:
        codec, stamp = self._codec, step % STAMPS
        codes = codec.quantize(values)
        self._history.append((slot, codes))
        self._since_full += 1
        envelope, count, bits = None, codec.values, codec.payload_bits
        if self._base and self._since_full < self._full_every and codes:
            payload, changed, changed_bits = codec.pack_changes(codes, self._base[1])
            if len(payload) + 2 < codec.payload_bytes:
                envelope = Envelope(self._round, stamp, self._base[0].to_bytes(2) + payload, True)
                count, bits = changed, changed_bits
        if envelope is None:
            envelope = Envelope(self._round, stamp, codec.pack(codes))
            self._base, self._since_full = (stamp, codes), 0
        message = seal(envelope)
        if counted:
            cost = (1, count, bits, len(message), wire_bytes(len(message), self._curve))
            self._costs = [total + more for total, more in zip(self._costs, cost, strict=True)]
        return message

    def sent(self, slot: int) -> Values | None:
        """Return, as the peer decodes it, the last message sent in `slot` or before."""
        codes = next((codes for at, codes in reversed(self._history) if at <= slot), None)
        return None if codes is None else self._codec.restore(codes)

    def take_costs(self) -> dict[str, int]:
        costs, self._costs = self._costs, [0] * len(COSTS)
        return dict(zip(COSTS, costs, strict=True))


@dataclass(order=True, slots=True)
class Arrival:
    at_ns: int
    slot: int  # in which it was sent
    expires_ns: int = field(compare=False)
    values: Values | None = field(compare=False)  # None if it can never be used
    counted: bool = field(compare=False)


class Inlet:
    """Holds one peer's messages of one round until the emulated backhaul delivers them."""

    def __init__(self, codec: Codec, path: Path, grace_ns: int) -> None:
        self._codec, self._path = codec, path
        self.life_ns = path.longest_ns(wire_bytes(codec.message_bytes)) + grace_ns
        self._flying: list[Arrival] = []
        self._base: tuple[int, list[Codes], int | None] | None = None  # stamp, codes, arrival
        self._delivered = self._lost = 0
        self.newest: Arrival | None = None
        self.unanswered = False  # whether `newest` is news to the next round

    def accept(self, envelope: Envelope, size: int, slot: int, sent_ns: int, counted: bool) -> None:
        """Take a message off the real socket. Raise Malformed, changing nothing, if it is unfit."""
        base = self._base
        if not envelope.changes:
            codes = self._codec.unpack(envelope.payload)
        elif base and base[0].to_bytes(2) == envelope.payload[:2] and base[1]:
            codes = self._codec.unpack_changes(envelope.payload[2:], base[1])
        else:
            raise Malformed("changes to an unknown message")
        values = self._codec.restore(codes)
        # The queue sees plain framing, so that encrypting a run does not change its results.
        at_ns = self._path.carry(slot, envelope.round, sent_ns, wire_bytes(size))
        if not envelope.changes:
            base = self._base = (envelope.stamp, codes, at_ns)
        if at_ns is None:
            self._lost += counted
            return
        # Changes mean nothing until the full message that they refer to has arrived.
        base_ns = base[2] if base else None
        at_ns, expires_ns = (
            max(at_ns, at_ns if base_ns is None else base_ns),
            sent_ns + self.life_ns,
        )
        usable = base_ns is not None and at_ns <= expires_ns
        arrival = Arrival(at_ns, slot, expires_ns, values if usable else None, counted)
        heapq.heappush(self._flying, arrival)

    def miss(self, counted: bool) -> None:
        """Count a message that was sent and that the real network did not bring."""
        self._lost += counted

    def advance(self, deadline_ns: int) -> None:
        """Deliver what has arrived by the deadline, and forget a message that is overdue."""
        while self._flying and self._flying[0].at_ns <= deadline_ns:
            arrival = heapq.heappop(self._flying)
            self._delivered += arrival.counted
            if arrival.values is not None and (not self.newest or arrival.slot > self.newest.slot):
                self.newest, self.unanswered = arrival, True
        if self.newest and self.newest.expires_ns < deadline_ns:
            self.newest, self.unanswered = None, False

    def take_fates(self) -> dict[str, int]:
        """Return the counts since the last call, and the number now in flight."""
        flying = sum(arrival.counted for arrival in self._flying)
        fates = {"delivered": self._delivered, "lost": self._lost, "in_flight": flying}
        self._delivered = self._lost = 0
        return fates
