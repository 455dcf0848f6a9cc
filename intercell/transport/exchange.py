"""A node process's backhaul: the rounds of one slot over real sockets.

Every message goes out at once, and its receiver applies the emulated delay and loss. The receiver
knows what to wait for from the schedule, and otherwise from a notice on the air side.
"""

import time
from collections import deque
from typing import Protocol

import numpy as np

from intercell.errors import InputError, RunError
from intercell.protocol import air
from intercell.scenario.backhaul import node_name
from intercell.signaling.codec import (
    STAMPS,
    Envelope,
    Malformed,
    decode_message,
    encode_message,
    wire_bytes,
)
from intercell.signaling.links import Mail
from intercell.signaling.ports import Ports
from intercell.transport.addresses import parse_address
from intercell.transport.security import role
from intercell.transport.server_connection import ServerConnection
from intercell.transport.sockets import (
    PER_CONNECTION,
    WAIT_MS,
    Connection,
    Listener,
    Sockets,
    readable,
    reserve_descriptors,
)

# How long to wait for a message that is known to have been sent, before its link counts as cut.
_PATIENCE_S = 2.0
_MOST_CANDIDATES = 16  # for one sender and round: an unfit message must not hide the sound one

_Key = tuple[int, int, int]  # a step, a round and a sender


class Node(Protocol):
    """A station or the coordinator, in each of the drops that are played together."""

    ports: Ports

    def send(self, number: int) -> Mail | None: ...


class Exchange:
    """A node's connections to its peers, and what has come over them in this slot."""

    def __init__(self, sockets: Sockets, listener: Listener, server: ServerConnection) -> None:
        self._sockets, self._listener, self._server = sockets, listener, server
        self._roster: air.Roster | None = None
        self._peers: dict[int, air.Peer] = {}
        self._by_identity: dict[bytes, int] = {}
        self._lines: dict[int, Connection] = {}
        self._dialed: set[int] = set()
        self._dialing: set[int] = set()
        self._cut: set[int] = set()  # senders not worth waiting for until they are heard again
        self.ticks: deque[air.Tick] = deque()  # of later slots, that came in mid-slot
        self._step = 0  # of the slot under way, in its first drop; a peer may be ahead
        self._messages: dict[_Key, list[tuple[Envelope, int]]] = {}  # with their sizes
        self._notices: dict[_Key, air.Notice] = {}
        self._heard: set[_Key] = set()
        self._overdue_at: dict[int, float] = {}
        self._arrived: list[tuple[int, int, bytes, bool, bool, int]] = []  # as the columns of Mail

    def prepare(self, ports: Ports) -> None:
        """Check that the node's links fit, beside those that earlier schemes left open."""
        self._dialed.update(*(senders.ends.peers[0] for senders in ports.outgoing))
        self._dialing.update(*(receivers.ends.peers[0] for receivers in ports.incoming))
        reserve_descriptors(
            node_name(ports.number[0]), PER_CONNECTION * len(self._dialed) + len(self._dialing)
        )

    def run(self, node: Node, step: int) -> bool:
        """Carry out the rounds of the node's slot. Return whether a real failure touched them."""
        self._follow_roster()
        ports, affected = node.ports, False
        self._step, self._heard = step, set()
        for number in ports.rounds():
            # Later rounds leave at emulated times that only their senders know.
            announced = self._server.roster.tolerant or (ports.timed and number > 0)
            mail = node.send(number)
            if ports.outgoing[number].ends.peers[0]:
                self._send(ports, number, mail, announced, affected)
            if ports.incoming[number].ends.peers[0]:
                affected |= self._receive(ports, number, announced)
        affected |= any(notice.affected for key, notice in self._notices.items() if key[0] == step)
        end = step + len(ports.configs)
        self._messages = {key: own for key, own in self._messages.items() if key[0] >= end}
        self._notices = {key: own for key, own in self._notices.items() if key[0] >= end}
        return affected

    def close(self) -> None:
        for line in self._lines.values():
            line.close()

    def _follow_roster(self) -> None:
        if self._roster is self._server.roster:
            return
        self._roster = self._server.roster
        peers = {peer.node: peer for peer in self._roster.peers}
        for number, peer in self._peers.items():
            if peers.get(number) != peer:
                self._cut.discard(number)
                if number in self._lines:
                    self._lines.pop(number).close()
        self._peers = peers
        self._by_identity = {peer.identity: number for number, peer in peers.items()}

    def _line(self, peer: int) -> Connection:
        if peer not in self._lines:
            server = self._server
            try:
                address = parse_address(self._peers[peer].address)
                line = Connection(
                    self._sockets, address, server.identity, role(peer), server.roster.tolerant
                )
            except InputError as error:
                raise RunError(f"cannot reach {node_name(peer)}: {error}") from None
            self._lines[peer] = line
        return self._lines[peer]

    def _send(
        self, ports: Ports, number: int, mail: Mail | None, announced: bool, affected: bool
    ) -> None:
        ends = ports.outgoing[number].ends
        peers = ends.peers[0]
        sent_ns = [ports.start_ns] * len(ports.configs)
        sent_to: list[list[int]] = [[] for _ in ports.configs]
        for link, at_ns, *parts, _ in zip(*(column.tolist() for column in mail or ()), strict=True):
            drop, place = divmod(link, ends.width)
            sent_to[drop].append(peer := peers[place])
            sent_ns[drop] = at_ns
            if peer in self._peers:
                envelope = Envelope(number, (self._step + drop) % STAMPS, *parts)
                self._line(peer).send(encode_message(envelope))
        if announced or min(map(len, sent_to)) < len(peers):
            notice = air.Notice(
                step=self._step,
                round=number,
                sender=ports.number[0],
                affected=affected,
                sent_ns=sent_ns,
                sent_to=[own if announced else [] for own in sent_to],
                silent=[[peer for peer in peers if peer not in own] for own in sent_to],
            )
            self._server.send(notice)

    def _receive(self, ports: Ports, number: int, announced: bool) -> bool:
        # By sender: the first drop of which it has not settled. Its messages come in that order.
        pending, affected = dict.fromkeys(ports.incoming[number].ends.peers[0], 0), False
        self._overdue_at, self._arrived = {}, []
        # A cut link is not waited for, so its late messages would otherwise never be read.
        for _ in range(100 if self._cut else 0):
            if not readable(self._listener, self._server.line, 0)[0]:
                break
            self._take_message(ports)
        while True:
            for sender, drop in list(pending.items()):
                while (outcome := self._settle(ports, number, sender, drop, announced)) is not None:
                    affected |= not outcome
                    drop = pending[sender] = drop + 1
                    if drop == len(ports.configs):
                        del pending[sender]
                        break
            if not pending:
                break
            self._wait(ports, list(pending))
        if self._arrived:
            link, sent_ns, payload, *rest = zip(*self._arrived, strict=True)
            times = np.array(link), np.array(sent_ns)
            ports.receive(number, Mail(*times, np.array(payload, object), *map(np.array, rest)))
        return affected

    def _settle(
        self, ports: Ports, number: int, sender: int, drop: int, announced: bool
    ) -> bool | None:
        """Return True once the sender's part of the round is in, False if it failed, else None."""
        key = (self._step + drop, number, sender)
        receivers = ports.incoming[number]
        link = drop * receivers.ends.width + receivers.ends.peers[0].index(sender)
        notice = self._notices.get((self._step, number, sender))
        if sender not in self._peers:
            return False
        if notice and ports.number[0] in notice.silent[drop]:
            return True
        if announced and not notice:
            return None
        for envelope, size in self._messages.pop(key, ()):
            if key in self._heard:
                self._server.ignored["duplicate"] += 1
                continue
            try:
                receivers.check(link, envelope)
            except Malformed:
                self._suspect(sender)
                continue
            sent_ns = notice.sent_ns[drop] if notice else ports.start_ns
            self._arrived.append((link, sent_ns, *envelope[2:], wire_bytes(size)))
            self._heard.add(key)
        if key in self._heard:
            self._cut.discard(sender)
            return True
        if notice:
            self._overdue_at.setdefault(sender, time.monotonic() + _PATIENCE_S)
        overdue_at = self._overdue_at.get(sender)
        if overdue_at is None or (time.monotonic() < overdue_at and sender not in self._cut):
            return None
        self._cut.add(sender)
        ports.miss(number, link)
        return False

    def _suspect(self, sender: int) -> None:
        """Count a malformed message. It may have been the awaited one, so the wait gets an end."""
        self._server.ignored["malformed"] += 1
        self._overdue_at.setdefault(sender, time.monotonic() + _PATIENCE_S)

    def _wait(self, ports: Ports, pending: list[int]) -> None:
        on_backhaul, on_air = readable(self._listener, self._server.line, WAIT_MS)
        if on_backhaul:
            self._take_message(ports)
        if on_air:
            message = self._server.receive(self._describe(pending))
            most_ahead = air.LEAD * len(ports.configs)
            if isinstance(message, air.Notice) and 0 <= message.step - self._step < most_ahead:
                self._notices[message.step, message.round, message.sender] = message
            elif isinstance(message, air.Tick):
                self.ticks.append(message)
            elif isinstance(message, air.Roster):
                self._follow_roster()
            elif message is not None:
                self._server.ignored["unexpected"] += 1
        else:
            self._server.check_server()

    def _describe(self, pending: list[int]) -> str:
        return f"{', '.join(map(node_name, pending))} at {self._listener.address}"

    def _take_message(self, ports: Ports) -> None:
        received = self._listener.receive()
        ignored = self._server.ignored
        if received is None:
            return
        sender = self._by_identity.get(received.identity) if received.authentic else None
        if sender is None:
            ignored["foreign"] += 1
            return
        try:
            envelope = decode_message(received.message)
        except Malformed:
            self._suspect(sender)
            return
        ahead = (envelope.stamp - self._step) % STAMPS
        if ahead >= air.LEAD * len(ports.configs):
            ignored["late"] += 1
            self._cut.discard(sender)
        elif (
            envelope.round >= len(ports.incoming)
            or sender not in ports.incoming[envelope.round].ends.peers[0]
        ):
            self._suspect(sender)
        else:
            key = (self._step + ahead, envelope.round, sender)
            candidates = self._messages.setdefault(key, [])
            if key in self._heard or len(candidates) >= _MOST_CANDIDATES:
                ignored["duplicate"] += 1
            else:
                candidates.append((envelope, len(received.message)))
