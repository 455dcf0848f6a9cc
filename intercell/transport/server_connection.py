"""A node process's air connection to the channel server: joining, listening and leaving."""

import time
from collections import Counter
from collections.abc import Callable

from intercell.errors import RunError
from intercell.protocol import air
from intercell.signaling.codec import Malformed
from intercell.transport.addresses import Address
from intercell.transport.security import SERVER
from intercell.transport.sockets import Connection, Sockets, new_identity

# The server names a lost node first; only then do the others give up on the server.
_SERVER_GRACE_S = 4.0
_HELLO_EVERY_S = 1.0
_STEADY = (air.Tick, air.Notice, air.Begin, air.Collect, air.Roster)


class Finished(Exception):
    """The server ended the run in good order."""


class Stopped(RunError):
    """The server ended the run, or refused this node, and has said why."""


class ServerLost(RunError):
    """The server cannot be reached, so it cannot be told either."""


class Dropped(Exception):
    """This node is out of a run that goes on, and may join it again."""


class ServerConnection:
    """A node's connection to the channel server, and what it has last heard on it."""

    def __init__(
        self, sockets: Sockets, server: Address, node: int, say: Callable[[str], None]
    ) -> None:
        self.identity = new_identity(node)
        self.line = Connection(sockets, server, self.identity, SERVER, watched=True)
        self.ignored: Counter[str] = Counter()
        self.roster = air.Roster(peers=[], timeout_s=1.0, tolerant=False)
        self._say = say
        self._heard_at, self._missing = time.monotonic(), ""

    def join(self, backhaul: Address, timeout_s: float) -> None:
        """Say hello until the server sends the roster."""
        hello = air.Hello(protocol=air.PROTOCOL, backhaul=str(backhaul))
        said_at, self._heard_at = -_HELLO_EVERY_S, time.monotonic()
        try:
            while not self.roster.peers:
                if time.monotonic() - said_at >= _HELLO_EVERY_S:
                    self.send(hello)
                    said_at = time.monotonic()
                self._read("")
                state = self.line.state()
                if time.monotonic() - self._heard_at > timeout_s or state.startswith("it refused"):
                    raise ServerLost(
                        f"could not join a channel server at {self.line.address}: {state}"
                    )
        finally:
            self.line.unwatch()
        self._say("joined")

    def send(self, message: air.Message) -> None:
        self.line.send(air.encode(message))

    def receive(self, waiting: str = "") -> air.Message | None:
        """Return a message of the run, or None after a short wait. Pings are answered here."""
        message = self._read(waiting)
        if message is None:
            self.check_server()
        return message

    def check_server(self) -> None:
        patience_s = self.roster.timeout_s + _SERVER_GRACE_S
        if time.monotonic() - self._heard_at > patience_s:
            if self.roster.tolerant:
                raise Dropped
            raise ServerLost(
                f"the channel server at {self.line.address} has been silent for {patience_s:g} s"
            )

    def _read(self, waiting: str) -> air.Message | None:
        frame = self.line.receive()
        if frame is None:
            return None
        try:
            message = air.decode(frame)
        except Malformed:
            self.ignored["malformed"] += 1
            return None
        self._heard_at = time.monotonic()
        if type(message) in _STEADY:
            if type(message) is air.Roster:
                self.roster = message
            return message
        if isinstance(message, air.Ping):
            self.send(air.Pong(waiting=waiting))
            if message.missing and message.missing != self._missing:
                self._say(f"the channel server is waiting for {message.missing}")
            self._missing = message.missing
        elif isinstance(message, air.Stop):
            self.send(air.Bye())
            raise Finished if message.error is None else Stopped(message.error)
        elif isinstance(message, air.Rejoin):
            raise Dropped
        else:
            self.ignored["unexpected"] += 1
        return None
