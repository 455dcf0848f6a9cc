"""A node process's backhaul: the rounds of one slot over real sockets.

Every message goes out at once, and its receiver applies the emulated delay and loss. The receiver
knows what to wait for from the schedule, and otherwise from a notice on the air side.
"""

import time
from collections import defaultdict, deque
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

_Messages = dict[tuple[int, int], list[tuple[Envelope, int]]]  # with their sizes
_Notices = dict[tuple[int, int], air.Notice]


class Node(Protocol):
    """A station or the coordinator, as a batch of one."""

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
        # By step, since a peer may be ahead, and then by (round, sender):
        self._later: dict[int, tuple[_Messages, _Notices]] = defaultdict(lambda: ({}, {}))
        self._messages: _Messages = {}
        self._notices: _Notices = {}
        self._heard: set[tuple[int, int]] = set()
        self._overdue_at: dict[int, float] = {}
        self._arrived: list[tuple[int, int, bytes, bool, bool, int]] = []  # as the columns of Mail

    def prepare(self, ports: Ports) -> None:
        """Check that the node's links fit, beside those that earlier schemes left open."""
        self._dialed.update(*(senders.ends.peers[0] for senders in ports.outgoing))
        self._dialing.update(*(receivers.ends.peers[0] for receivers in ports.incoming))
        reserve_descriptors(
            node_name(ports.number[0]), PER_CONNECTION * len(self._dialed) + len(self._dialing)
        )

    def run(self, node: Node) -> bool:
        """Carry out the rounds of the node's slot. Return whether a real failure touched them."""
        self._follow_roster()
        ports, affected = node.ports, False
        (self._messages, self._notices), self._heard = self._later[ports.step], set()
        for number in ports.rounds():
            # Later rounds leave at emulated times that only their senders know.
            announced = self._server.roster.tolerant or (ports.timed and number > 0)
            mail = node.send(number)
            if ports.outgoing[number].ends.peers[0]:
                self._send(ports, number, mail, announced, affected)
            if ports.incoming[number].ends.peers[0]:
                affected |= self._receive(ports, number, announced)
        del self._later[ports.step]
        return affected or any(notice.affected for notice in self._notices.values())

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
        peers, sent_to = ports.outgoing[number].ends.peers[0], []
        for link, _, *parts, _ in zip(*(column.tolist() for column in mail or ()), strict=True):
            sent_to.append(peer := peers[link])
            if peer in self._peers:
                self._line(peer).send(encode_message(Envelope(number, ports.step % STAMPS, *parts)))
        if announced or len(sent_to) < len(peers):
            notice = air.Notice(
                step=ports.step,
                round=number,
                sender=ports.number[0],
                sent_ns=int(mail.sent_ns[0]) if mail else ports.start_ns,
                affected=affected,
                sent_to=sent_to if announced else [],
                silent=[peer for peer in peers if peer not in sent_to],
            )
            self._server.send(notice)

    def _receive(self, ports: Ports, number: int, announced: bool) -> bool:
        pending, affected = list(ports.incoming[number].ends.peers[0]), False
        self._overdue_at, self._arrived = {}, []
        # A cut link is not waited for, so its late messages would otherwise never be read.
        for _ in range(100 if self._cut else 0):
            if not readable(self._listener, self._server.line, 0)[0]:
                break
            self._take_message(ports)
        while True:
            for sender in pending[:]:
                outcome = self._settle(ports, number, sender, announced)
                if outcome is not None:
                    pending.remove(sender)
                    affected |= not outcome
            if not pending:
                break
            self._wait(ports, pending)
        if self._arrived:
            link, sent_ns, payload, *rest = zip(*self._arrived, strict=True)
            times = np.array(link), np.array(sent_ns)
            ports.receive(number, Mail(*times, np.array(payload, object), *map(np.array, rest)))
        return affected

    def _settle(self, ports: Ports, number: int, sender: int, announced: bool) -> bool | None:
        """Return True once the sender's part of the round is in, False if it failed, else None."""
        key, receivers = (number, sender), ports.incoming[number]
        link = receivers.ends.peers[0].index(sender)
        notice = self._notices.get(key)
        if sender not in self._peers:
            return False
        if notice and ports.number[0] in notice.silent:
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
            sent_ns = notice.sent_ns if notice else ports.start_ns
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
            if isinstance(message, air.Notice) and 0 <= message.step - ports.step < air.LEAD:
                self._later[message.step][1][message.round, message.sender] = message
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
        received, ignored = self._listener.receive(), self._server.ignored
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
        key, ahead = (envelope.round, sender), (envelope.stamp - ports.step) % STAMPS
        if ahead >= air.LEAD:
            ignored["late"] += 1
            self._cut.discard(sender)
        elif (
            envelope.round >= len(ports.incoming)
            or sender not in ports.incoming[envelope.round].ends.peers[0]
        ):
            self._suspect(sender)
        else:
            candidates = self._later[ports.step + ahead][0].setdefault(key, [])
            if (key in self._heard and not ahead) or len(candidates) >= _MOST_CANDIDATES:
                ignored["duplicate"] += 1
            else:
                candidates.append((envelope, len(received.message)))
