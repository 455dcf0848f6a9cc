"""The ends of one round's links: senders that count, and receivers that hold a message until due.

The nodes of a batch are numbered from 0, and the link to a node's k-th peer is node · width + k.
"""

import heapq
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from intercell.arrays import Flags, Indices, Objects
from intercell.schemes.views import Fields
from intercell.signaling.codec import STAMPS, Codec, Envelope, Malformed, message_bytes, wire_bytes
from intercell.signaling.counter import COSTS
from intercell.signaling.paths import NEVER, Paths, Transit


class Coded(NamedTuple):
    """Full messages of one round, before they are framed. All are [message]."""

    link: Indices
    payload: Objects
    size: Indices  # of the payload, in bytes
    values: Indices
    bits: Indices
    clipped: Indices


class Mail(NamedTuple):
    """Messages of one round as they cross the backhaul. All are [message]."""

    link: Indices
    sent_ns: Indices
    payload: Objects
    changes: Flags  # whether the payload holds only changes to the last full one
    standing: Flags
    wire_bytes: Indices  # with plain framing, so that encrypting a run does not change its results


class Ends:
    """Some nodes' ends of one round's links, each with its peer and its codec."""

    def __init__(
        self, peers: Sequence[Sequence[int]], width: int, codecs: Sequence[Sequence[Codec]]
    ) -> None:
        """Both lists are by node, and then by peer."""
        self.peers = peers
        self.width = width
        self.links = len(peers) * width
        self.exists = np.arange(width) < np.array([*map(len, peers)])[:, None]  # [node, peer]
        numbers: dict[Codec, int] = {}
        self.layout = np.zeros(self.links, np.int64)  # by link: which of the `codecs`
        self.layout[self.exists.ravel()] = [
            numbers.setdefault(codec, len(numbers)) for own in codecs for codec in own
        ]
        self.codecs = list(numbers)

    def codec(self, link: int) -> Codec:
        codec: Codec = self.codecs[self.layout[link]]
        return codec

    def by_codec(self, link: Indices) -> Iterator[tuple[Codec, Any]]:
        """Yield each codec of these links, with an index that picks its links from them."""
        if len(self.codecs) == 1 and len(link):
            yield self.codecs[0], slice(None)
        else:
            layout = self.layout[link]
            yield from ((self.codecs[own], layout == own) for own in np.unique(layout))

    def decoded(self, nodes: Indices, present: Flags, payload: Objects) -> Fields:
        """Return the fields [node, peer, ...] of the payloads that are `present` [node, peer]."""
        node, place = present.nonzero()
        fields = {
            name: np.zeros((*present.shape, *shape), kind)
            for name, (shape, kind) in (self.codecs[0].arrays if self.codecs else {}).items()
        }
        for codec, own in self.by_codec(nodes[node] * self.width + place):
            for name, values in codec.decode_together(payload[own].tolist()).items():
                fields[name][node[own], place[own]] = values
        return fields


class Senders:
    """The sending ends: they frame and count each message."""

    def __init__(self, ends: Ends, full_every: int, curve: bool, memory: int) -> None:
        """`memory` is how many of its own messages a link can `recall`."""
        self.ends, self._full_every, self._curve = ends, full_every, curve
        self._costs = np.zeros((len(COSTS), ends.links), np.int64)
        self._stood = np.zeros(ends.exists.shape, np.int64)
        self._history = [
            deque[tuple[int, bytes]](maxlen=memory) for _ in range(ends.links * bool(memory))
        ]
        # By link, of the last full message: its stamp, its payload, and the messages since.
        self._bases: dict[int, tuple[int, bytes, int]] = {}

    def due(self, turn: Flags, standing: Flags, lossy: bool) -> Flags:
        """Return which of the links [node, peer] whose turn it is do send.

        An idle station's message goes once; if lossy, again and ever more rarely.
        """
        stood = self._stood
        self._stood = np.where(turn, (stood + 1) * standing, stood)
        due: Flags = turn & (~standing | ((stood & (stood - 1) if lossy else stood) == 0))
        return due

    def frame(
        self, coded: Coded, standing: Flags, sent_ns: Indices, slot: int, counted: bool
    ) -> Mail:
        if self._history:
            for link, payload in zip(coded.link.tolist(), coded.payload, strict=True):
                self._history[link].append((slot, payload))
        changes = np.zeros(len(standing), bool)
        if self._full_every > 1:
            for at in range(len(changes)):
                changes[at] = self._shorten(coded, at, standing[at], slot % STAMPS)
        size = message_bytes(coded.size)
        on_wire = wire_bytes(size)
        if counted:
            secured = wire_bytes(size, curve=True) if self._curve else on_wire
            cost = (np.ones(len(size), np.int64), coded.values, coded.bits, size, secured)
            self._costs[:, coded.link] += np.array((*cost, coded.clipped))
        return Mail(coded.link, sent_ns, coded.payload, changes, standing, on_wire)

    def _shorten(self, coded: Coded, at: int, standing: bool, stamp: int) -> bool:
        """Replace one message by its changes to the last full one, if allowed and shorter."""
        link, payload = int(coded.link[at]), coded.payload[at]
        base_stamp, base, since = self._bases.get(link, (0, b"", self._full_every))
        if since + 1 < self._full_every and payload and not standing:
            changes, values, bits = self.ends.codec(link).changes(payload, base)
            if len(changes) + 2 < len(payload):
                self._bases[link] = base_stamp, base, since + 1
                coded.payload[at] = base_stamp.to_bytes(2) + changes
                coded.size[at] = len(changes) + 2
                coded.values[at] = values
                coded.bits[at] = bits
                return True
        self._bases[link] = stamp, payload, 0
        return False

    def recall(self, link: int, slot: int) -> bytes | None:
        """Return the payload of the link's last message up to that slot, if it had one."""
        for sent_in, payload in reversed(self._history[link]):
            if sent_in <= slot:
                return payload
        return None

    def take_costs(self) -> Indices:
        """Return the `COSTS` [cost, link] since the last call."""
        costs, self._costs = self._costs, np.zeros_like(self._costs)
        return costs


@dataclass(order=True, slots=True)
class Flight:
    """Messages of one slot that their receivers hold back until the backhaul has delivered them."""

    next_ns: int  # no more of them arrive before this
    slot: int
    transit: Transit = field(compare=False)
    payload: Objects = field(compare=False)
    expires_ns: Indices = field(compare=False)  # NEVER for one that stands
    waiting: Flags = field(compare=False)
    counted: bool = field(compare=False, default=False)
    # Changes wait for the full message that they refer to.
    earliest_ns: Indices | None = field(compare=False, default=None)


class Receivers:
    """The receiving ends, with each link's newest usable message. All arrays are [link]."""

    # If set, it is told the slot, the links and the times of what arrives; None if they are lost.
    witness: Callable[[int, Indices, Indices | None], None] | None = None

    def __init__(self, ends: Ends, paths: Paths, life_ns: Indices) -> None:
        """`life_ns` is how long after it left a message serves."""
        self.ends, self._paths, self.life_ns = ends, paths, life_ns
        self.heard = np.zeros(ends.links, bool)  # whether it has such a message
        self.unanswered = np.zeros(ends.links, bool)  # whether that is news to the next round
        self.slot, self.at_ns = np.zeros((2, ends.links), np.int64)  # when it left, and arrived
        self.payload = np.full(ends.links, None, object)
        self._expires_ns = np.full(ends.links, -NEVER)
        self._flying: list[Flight] = []
        self._delivered, self._lost = np.zeros((2, ends.links), np.int64)
        # By link, of the last full message: its stamp, its payload, and its place in a transit.
        self._bases: dict[int, tuple[int, bytes, Transit, int]] = {}

    @property
    def standing(self) -> Flags:
        """Whether the message is that of an idle station."""
        stands: Flags = self._expires_ns == NEVER
        return stands

    def check(self, link: int, envelope: Envelope) -> None:
        """Raise Malformed for a message off a real socket that `accept` could not take."""
        payload = self._whole(link, envelope.payload) if envelope.changes else envelope.payload
        self.ends.codec(link).check(payload)

    def accept(self, mail: Mail, round_number: int, slot: int, counted: bool, bases: bool) -> None:
        """Take this slot's messages. `bases` says whether later ones may be changes to them."""
        transit = self._paths.carry(slot, round_number, mail.link, mail.sent_ns, mail.wire_bytes)
        expires_ns = np.where(mail.standing, NEVER, mail.sent_ns + self.life_ns[mail.link])
        at_ns, payload = transit.arrival_ns, mail.payload.copy()
        flight = Flight(
            int(at_ns.min()), slot, transit, payload, expires_ns, ~transit.lost, counted
        )
        if bases:
            self._restore(flight, mail.changes, slot % STAMPS)
        payload[at_ns > expires_ns] = None  # a growing queue need not keep them
        if counted:
            self._lost[mail.link] += transit.lost
        if self.witness:
            self.witness(slot, mail.link[transit.lost], None)
        self.hold(flight)

    def _restore(self, flight: Flight, changes: Flags, stamp: int) -> None:
        """Keep the full messages, and turn the others into full ones."""
        flight.earliest_ns = np.full(len(changes), -NEVER)
        for at, link in enumerate(flight.transit.link.tolist()):
            if not changes[at]:
                self._bases[link] = stamp, flight.payload[at], flight.transit, at
                continue
            flight.payload[at] = self._whole(link, flight.payload[at])
            *_, transit, place = self._bases[link]
            if transit.lost[place]:
                flight.expires_ns[at] = -NEVER
            else:
                flight.earliest_ns[at] = transit.arrival_ns[place]

    def _whole(self, link: int, changes: bytes) -> bytes:
        if link not in self._bases or self._bases[link][0].to_bytes(2) != changes[:2]:
            raise Malformed("changes to an unknown message")
        return self.ends.codec(link).apply(changes[2:], self._bases[link][1])

    def hold(self, flight: Flight) -> None:
        heapq.heappush(self._flying, flight)

    def miss(self, link: int, slot: int, counted: bool) -> None:
        """Count a message that was sent and that the real network did not bring."""
        self._lost[link] += counted
        if self.witness:
            self.witness(slot, np.array([link]), None)

    def advance(self, deadline_ns: int) -> None:
        """Deliver what has arrived by the deadline, and forget the messages that are overdue."""
        while self._flying and self._flying[0].next_ns <= deadline_ns:
            flight = heapq.heappop(self._flying)
            at_ns = flight.transit.arrival_ns
            if flight.earliest_ns is not None:
                at_ns = np.maximum(at_ns, flight.earliest_ns)
            arrived = flight.waiting & (at_ns <= deadline_ns)
            self._deliver(flight, arrived, at_ns)
            flight.waiting = flight.waiting ^ arrived
            if np.count_nonzero(flight.waiting):
                flight.next_ns = int(at_ns[flight.waiting].min())
                self.hold(flight)
        self.heard = self._expires_ns >= deadline_ns
        self.unanswered &= self.heard

    def _deliver(self, flight: Flight, arrived: Flags, at_ns: Indices) -> None:
        link = flight.transit.link
        if flight.counted:
            self._delivered[link] += arrived
        if self.witness:
            self.witness(flight.slot, link[arrived], at_ns[arrived])
        newer = ~self.heard[link] | (self.slot[link] < flight.slot)
        taken = (arrived & newer & (at_ns <= flight.expires_ns)).nonzero()[0]
        link = link[taken]
        self.heard[link] = self.unanswered[link] = True
        self.slot[link], self.at_ns[link] = flight.slot, at_ns[taken]
        self.payload[link], self._expires_ns[link] = flight.payload[taken], flight.expires_ns[taken]

    def take_fates(self) -> Indices:
        """Return the `FATES` [fate, link]: two counts since the last call, and those now flying."""
        fates = np.array([self._delivered, self._lost, np.zeros_like(self._lost)])
        for flight in self._flying:
            fates[2, flight.transit.link] += flight.waiting & flight.counted
        self._delivered[:] = self._lost[:] = 0
        return fates
