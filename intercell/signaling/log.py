"""What some nodes note of the messages in a drop's first scored slots.

A sender notes what it sent, and a receiver what became of it. The notes travel on the air side with
the counters, so they cost no backhaul byte.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from intercell.arrays import Indices, Objects
from intercell.signaling.links import Ends, Mail
from intercell.signaling.node import NodeConfig


class Sent(NamedTuple):
    """A message as it left. The first four parts name it."""

    slot: int
    round: int
    sender: int
    receiver: int
    sent_ns: int
    wire_bytes: int
    standing: bool
    payload: bytes
    whole: bytes | None  # the full payload, if `payload` holds only changes


class Fate(NamedTuple):
    """The end of a message's way. One that is still in flight has none."""

    slot: int
    round: int
    sender: int
    receiver: int
    arrived_ns: int | None  # None if it was lost


class Log:
    """The notes of the nodes in one drop of a batch: that whose config asks for them."""

    def __init__(self, numbers: Sequence[int], configs: Sequence[NodeConfig]) -> None:
        self.place = max(range(len(configs)), key=lambda place: configs[place].log_slots)
        config, self._numbers = configs[self.place], numbers
        self.slots = range(config.first_scored, config.first_scored + config.log_slots)
        self._sent: list[Sent] = []
        self._fates: list[Fate] = []

    def note_sent(
        self, number: int, ends: Ends, slot: int, mail: Mail, whole: Objects, wire_bytes: Indices
    ) -> None:
        for at, me, peer in self._own(ends, mail.link):
            name, sent_ns = (slot, number, me, peer), int(mail.sent_ns[at])
            payloads = mail.payload[at], whole[at] if mail.changes[at] else None
            self._sent.append(
                Sent(*name, sent_ns, int(wire_bytes[at]), bool(mail.standing[at]), *payloads)
            )

    def note_fates(
        self, number: int, ends: Ends, slot: int, link: Indices, arrived_ns: Indices | None
    ) -> None:
        """`slot` is that in which these messages left. With no times, they were lost."""
        if slot in self.slots:
            for at, me, peer in self._own(ends, link):
                at_ns = None if arrived_ns is None else int(arrived_ns[at])
                self._fates.append(Fate(slot, number, peer, me, at_ns))

    def take(self) -> tuple[list[Sent], list[Fate]]:
        notes, self._sent, self._fates = (self._sent, self._fates), [], []
        return notes

    def _own(self, ends: Ends, link: Indices) -> Iterator[tuple[int, int, int]]:
        """Yield the position, the node and the peer of each link that is of the logged drop."""
        for at, own in enumerate(link.tolist()):
            node, column = divmod(own, ends.width)
            if node // len(self._numbers) == self.place:
                yield at, self._numbers[node % len(self._numbers)], ends.peers[node][column]
