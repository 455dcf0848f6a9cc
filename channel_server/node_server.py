"""The channel server's socket: it gathers the nodes, watches them, and ends the run for all."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from intercell.errors import InputError, RunError
from intercell.protocol import air
from intercell.scenario import Scenario
from intercell.scenario.backhaul import COORDINATOR, node_name
from intercell.signaling.codec import Malformed
from intercell.transport.addresses import ANY_PORT, Address, parse_address
from intercell.transport.security import Security
from intercell.transport.sockets import Listener, Received, Sockets, claimed_node

_IN_FLIGHT_S = 0.2  # a message heard this soon after a twin's hello may be a dead process's last

_PING_EVERY_S = 0.5
_WATCH_EVERY_S = 0.09
_FAREWELL_S = 1.0
_TURNING_AWAY_S = 20.0


@dataclass
class Member:
    """A node's process, as the server knows it."""

    node: int
    identity: bytes
    address: str
    heard_at: float
    waiting: str = ""  # for whom, by its last pong
    reachable: bool = True


class Refusal(Exception):
    """A hello is turned down."""


class Membership:
    """Who is in the run, and who asks to join. The caller gives the time."""

    def __init__(self, cells: int) -> None:
        self.nodes = [*range(cells), COORDINATOR]
        self.members: dict[int, Member] = {}
        self.by_identity: dict[bytes, Member] = {}
        self.applicants: dict[int, Member] = {}  # they enter at a slot boundary

    def apply(self, node: int, identity: bytes, hello: air.Hello, now: float) -> None:
        """Take a hello, which its sender repeats until it is answered."""
        name = node_name(node)
        if hello.protocol != air.PROTOCOL:
            raise Refusal(
                f"{name} speaks protocol version {hello.protocol} and the channel server version "
                f"{air.PROTOCOL}; install the same intercell on both"
            )
        if node not in self.nodes:
            raise Refusal(f"there is no {name}: the cells are 0 to {len(self.nodes) - 2}")
        try:
            if parse_address(hello.backhaul).port == ANY_PORT:
                raise InputError("it needs a port")
        except InputError as error:
            raise Refusal(f"the backhaul address of {name} is unfit: {error}") from None
        holder = self.members.get(node)
        applicant = self.applicants.get(node)
        if holder and holder.identity == identity:
            return
        if not applicant or (applicant.identity != identity and holder):
            applicant = self.applicants[node] = Member(node, identity, hello.backhaul, now)
        # A restart and a twin look alike, until the holder of the id is heard once more.
        if holder and holder.heard_at > applicant.heard_at + _IN_FLIGHT_S:
            del self.applicants[node]
            raise Refusal(f"two processes claim to be {name}; the one that came first stays")

    def admit(self, now: float) -> list[Member]:
        """Let in the applicants whose place is free, and return them."""
        free = [node for node in self.applicants if node not in self.members]
        entering = [self.applicants.pop(node) for node in free]
        for member in entering:
            member.heard_at = now
            self.members[member.node] = self.by_identity[member.identity] = member
        return entering

    def remove(self, member: Member) -> None:
        del self.members[member.node], self.by_identity[member.identity]

    def missing(self) -> str:
        absent = [node_name(node) for node in self.nodes if node not in self.members]
        return ", ".join(absent[:8]) + (f" and {len(absent) - 8} more" if len(absent) > 8 else "")

    def peers(self) -> list[air.Peer]:
        return [
            air.Peer(node=member.node, identity=member.identity, address=member.address)
            for member in self.members.values()
        ]


def turn_away(address: Address, security: Security, nodes: int, reason: str) -> None:
    """Answer so many nodes' hellos with why there is no run, unless they take too long to start."""
    deadline = time.monotonic() + _TURNING_AWAY_S
    told = set[bytes]()
    with Sockets(security) as sockets:
        listener = Listener(sockets, address)
        stop = air.encode(air.Stop(error=reason))
        while len(told) < nodes and time.monotonic() < deadline:
            if received := listener.receive():
                if received.message == air.encode(air.Bye()):
                    told.add(received.identity)
                else:
                    listener.send(received.identity, stop)


class NodeServer:
    """The socket that all nodes dial, and the watch over them."""

    def __init__(
        self,
        sockets: Sockets,
        address: Address,
        cells: int,
        scenario: Scenario,
        say: Callable[[str], None],
    ) -> None:
        self._listener = Listener(sockets, address)
        self._security = sockets.security
        self.address, self.timeout_s = self._listener.address, scenario.timeout_s
        self.tolerant = scenario.on_failure == "continue"
        self.membership = Membership(cells)
        self.ignored: Counter[str] = Counter()
        # Whoever started the nodes knows by name of a death before the sockets do.
        self.deaths: Callable[[], list[tuple[str, str]]] = list
        self.lock = threading.Lock()  # held by whoever uses the socket
        self.say, self._running = say, False
        self._refusals: dict[str, None] = {}
        self._pinged_at = self._checked_at = self._attentive_since = 0.0

    @contextmanager
    def session(self, join_timeout_s: float) -> Iterator[None]:
        """Gather all nodes; on leaving, tell them how the run ended."""
        over, error = threading.Event(), None
        keeper = threading.Thread(target=self._keep_alive, args=(over,), daemon=True)
        try:
            self._gather(join_timeout_s)
            keeper.start()
            yield
        except BaseException as cause:
            error = str(cause) or "the channel server was interrupted"
            raise
        finally:
            over.set()
            with self.lock:
                self._dismiss(error)

    def _gather(self, timeout_s: float) -> None:
        membership, missing = self.membership, ""
        deadline = time.monotonic() + timeout_s
        while membership.missing():
            if missing != membership.missing():
                missing = membership.missing()
                deadline = time.monotonic() + timeout_s
                self.say(f"waiting at {self.address} for {missing}")
            if time.monotonic() > deadline:
                notes = list(self._refusals)
                if self._security.refused:
                    notes.append(
                        f"a process with the wrong {self._security.credential} was refused"
                    )
                headline = f"{missing} did not join at {self.address} within {timeout_s:g} s"
                raise RunError("; ".join([headline, *notes]))
            self.receive()
            membership.admit(time.monotonic())
        self._running = True
        self.send_roster()

    def _keep_alive(self, over: threading.Event) -> None:
        """Ping while the server is busy with other work, so that no node takes it for dead."""
        while not over.wait(_PING_EVERY_S):
            with self.lock:
                if not over.is_set():
                    self._ping(time.monotonic())

    def _dismiss(self, error: str | None) -> None:
        membership = self.membership
        stop = air.encode(air.Stop(error=error))
        everyone = [*membership.members.values(), *membership.applicants.values()]
        pending = {m.identity for m in everyone if self._listener.send(m.identity, stop)}
        deadline = time.monotonic() + _FAREWELL_S
        while pending and time.monotonic() < deadline:
            received = self._listener.receive()
            if received and received.message == air.encode(air.Bye()):
                pending.discard(received.identity)
            elif not received:
                pending = {identity for identity in pending if self._listener.send(identity, stop)}

    def send(self, member: Member, message: air.Message) -> None:
        if not self._listener.send(member.identity, air.encode(message)):
            member.reachable = False

    def send_roster(self) -> None:
        peers = self.membership.peers()
        roster = air.Roster(peers=peers, timeout_s=self.timeout_s, tolerant=self.tolerant)
        for member in self.membership.members.values():
            self.send(member, roster)

    def receive(self) -> tuple[Member, air.Message] | None:
        """Return a member's message of the run, or None after a short wait; handle all else."""
        received, now = self._listener.receive(), time.monotonic()
        found = None if received is None else self._sort(received, now)
        if now - self._checked_at > _WATCH_EVERY_S:
            self._watch(now)
        return found

    def _sort(self, received: Received, now: float) -> tuple[Member, air.Message] | None:
        try:
            message = air.decode(received.message)
        except Malformed:
            self.ignored["malformed"] += 1
            return None
        if type(message) is air.Hello:
            self._greet(received, message, now)
            return None
        member = self.membership.by_identity.get(received.identity) if received.authentic else None
        if member is None:
            self.ignored["foreign"] += 1
            return None
        member.heard_at = now
        if type(message) is air.Pong:
            member.waiting = message.waiting
            return None
        if type(message) is air.Failed:
            raise RunError(message.reason)
        return member, message

    def _greet(self, received: Received, hello: air.Hello, now: float) -> None:
        node = claimed_node(received.identity)
        if node is None:
            self.ignored["foreign"] += 1
            return
        try:
            if not received.authentic:
                raise Refusal(f"a process claims to be {node_name(node)} with another role's key")
            self.membership.apply(node, received.identity, hello, now)
        except Refusal as refusal:
            self._listener.send(received.identity, air.encode(air.Stop(error=str(refusal))))
            if str(refusal) not in self._refusals and len(self._refusals) < 8:
                self._refusals[str(refusal)] = None
                self.say(f"refused: {refusal}")

    def _ping(self, now: float) -> None:
        if now - self._pinged_at >= _PING_EVERY_S:
            self._pinged_at = now
            ping = air.Ping(missing="" if self._running else self.membership.missing())
            for member in self.membership.members.values():
                self.send(member, ping)

    def _watch(self, now: float) -> None:
        # Answers that queued while the server was busy elsewhere have not been read yet.
        if now - self._checked_at > 2 * _PING_EVERY_S:
            self._attentive_since = now
        self._checked_at = now
        self._ping(now)
        members = self.membership.members
        for name, how in self.deaths():
            node = next(node for node in self.membership.nodes if node_name(node) == name)
            if node in members and self._running:
                self.lose(members[node], how)
            elif not self._running:
                raise RunError(f"{name} {how} before the run began")
        for member in list(members.values()):
            if not member.reachable:
                self.lose(member, "has ended, or its connection has closed")
            elif now - max(member.heard_at, self._attentive_since) > self.timeout_s:
                self.lose(
                    member,
                    f"has been silent for {self.timeout_s:g} s: it is frozen or cut off, or needs "
                    "a greater timeout_s",
                )

    def lose(self, member: Member, how: str) -> None:
        """End the run, or carry on without this member if the scenario says so."""
        name = node_name(member.node)
        if self._running and not self.tolerant:
            self._hear_last_words()
            raise RunError(f"{name} {how}")
        self.send(member, air.Rejoin())
        self.membership.remove(member)
        self.say(f"{name} {how}")
        if self._running:
            self.send_roster()

    def _hear_last_words(self) -> None:
        """Prefer a node's own reason for its end, if that is still in the queue."""
        for _ in range(1000):
            received = self._listener.receive()
            if received is None:
                return
            self._sort(received, time.monotonic())
