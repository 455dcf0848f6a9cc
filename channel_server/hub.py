"""The channel server's socket: it gathers the nodes, watches them, and ends the run for all."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from channel_server.membership import Member, Membership, Refusal
from intercell.errors import RunError
from intercell.protocol import air
from intercell.protocol.codec import Malformed
from intercell.scenario import Scenario
from intercell.scenario.backhaul import node_name
from intercell.transport.addresses import Address
from intercell.transport.sockets import Listener, Received, Sockets, claimed_node

_PING_EVERY_S = 0.5
_WATCH_EVERY_S = 0.09
_FAREWELL_S = 1.0


class Supervisor(Protocol):
    """The launcher of local processes, which knows of a death before the sockets do."""

    def deaths(self) -> dict[int, str]:
        """Return how each node died that has done so since the last call."""


class Hub:
    def __init__(
        self,
        sockets: Sockets,
        address: Address,
        cells: int,
        scenario: Scenario,
        say: Callable[[str], None],
    ) -> None:
        self._listener, self._security = Listener(sockets, address), sockets.security
        self.address, self.timeout_s = self._listener.address, scenario.timeout_s
        self.tolerant = scenario.on_failure == "continue"
        self.membership = Membership(cells)
        self.ignored: Counter[str] = Counter()
        self.supervisor: Supervisor | None = None
        self.lock = threading.Lock()  # held by whoever uses the socket
        self._say, self._running = say, False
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
                missing, deadline = membership.missing(), time.monotonic() + timeout_s
                self._say(f"waiting at {self.address} for {missing}")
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
        membership, stop = self.membership, air.encode(air.Stop(error=error))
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
                self._say(f"refused: {refusal}")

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
        for node, how in (self.supervisor.deaths() if self.supervisor else {}).items():
            if node in members and self._running:
                self.lose(members[node], how)
            elif not self._running:
                raise RunError(f"{node_name(node)} {how} before the run began")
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
        self._say(f"{name} {how}")
        if self._running:
            self.send_roster()

    def _hear_last_words(self) -> None:
        """Prefer a node's own reason for its end, if that is still in the queue."""
        for _ in range(1000):
            received = self._listener.receive()
            if received is None:
                return
            self._sort(received, time.monotonic())
