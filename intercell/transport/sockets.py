"""Blocking sockets on which no call waits without a deadline.

A node takes one slot at a time, with nothing to interleave. An event loop would nearly double
the cost of a slot, and cancelling one of its receives can lose the message.
"""

import errno
import os
import resource  # POSIX only
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, Self

import zmq
from zmq.utils.monitor import parse_monitor_message

from intercell.errors import RunError
from intercell.scenario import limits
from intercell.transport.addresses import Address, parse_address
from intercell.transport.security import Security, Socket, role

WAIT_MS = 100  # the longest that one call blocks
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_IN = int(zmq.POLLIN)
_IDENTITY = struct.Struct(">ch8s")

# A TCP connection and the socket's mailbox, which is an eventfd on Linux and a pair elsewhere.
PER_CONNECTION = 2 if sys.platform == "linux" else 3
_OWN = 32  # ZeroMQ's threads, the listener, the air connection, and files
_PLENTY = 4096  # several times what the most cells need


def new_identity(node: int) -> bytes:
    """Return a routing id that tells this start of a node from every other start and run."""
    return _IDENTITY.pack(b"i", node, os.urandom(8))


def claimed_node(identity: bytes) -> int | None:
    fits = len(identity) == _IDENTITY.size and identity.startswith(b"i")
    return _IDENTITY.unpack(identity)[1] if fits else None


class Received(NamedTuple):
    """A frame at a listener, and who sent it."""

    identity: bytes
    message: bytes  # empty if it had several frames, which none of ours has
    authentic: bool  # false if the sender's key belongs to another role than its identity claims


class Sockets:
    """A process's ZeroMQ context. Leaving it closes every socket."""

    def __init__(self, security: Security) -> None:
        reserve_descriptors("this process")
        self.security = security
        self._context: zmq.Context[Socket] = zmq.Context()
        self._open: list[Socket] = []
        security.guard(self._context)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for socket in self._open:
            socket.close()
        self._context.term()

    def new(self, kind: int) -> Socket:
        socket = self._context.socket(kind)
        socket.linger, socket.rcvtimeo, socket.maxmsgsize = 200, WAIT_MS, limits.MESSAGE_BYTES
        return self.adopt(socket)

    def adopt(self, socket: Socket) -> Socket:
        self._open = [other for other in self._open if not other.closed] + [socket]
        return socket


class Listener:
    """A ROUTER socket: it hears from many peers and can answer each."""

    def __init__(self, sockets: Sockets, address: Address) -> None:
        sockets.security.check(address)
        self._keyed = sockets.security.curve
        self.socket = sockets.new(zmq.ROUTER)
        self.socket.router_mandatory = True
        self.socket.router_handover = True  # a peer reconnects before its old connection is reaped
        self.socket.backlog = 2 * limits.CELLS
        sockets.security.serve(self.socket)
        try:
            self.socket.bind(str(address.resolved()))
        except zmq.ZMQError as error:
            cause = (
                "the port is in use"
                if error.errno == zmq.EADDRINUSE
                else os.strerror(error.errno or 0)
            )
            raise RunError(f"cannot listen at {address}: {cause}") from None
        bound = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.address = parse_address(bound)

    def receive(self) -> Received | None:
        """Return the next message, or None after WAIT_MS."""
        try:
            identity = self.socket.recv()
        except zmq.Again:
            return None
        frame = self.socket.recv(copy=False)
        authentic = True
        if self._keyed:
            node = claimed_node(identity)
            authentic = node is not None and frame.get("User-Id") == role(node)
        message = b"" if frame.more else frame.bytes
        while frame.more:
            frame = self.socket.recv(copy=False)
        return Received(identity, message, authentic)

    def send(self, identity: bytes, message: bytes) -> bool:
        """Return False if that peer's connection is gone. A peer with a full queue misses out."""
        try:
            self.socket.send(identity, _MORE)
            self.socket.send(message, _NOW)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return error.errno == zmq.EAGAIN
        return True


class Connection:
    """A DEALER socket to one listener. It queues while the listener is away."""

    def __init__(
        self,
        sockets: Sockets,
        address: Address,
        identity: bytes,
        peer: str,
        healing: bool = False,
        watched: bool = False,
    ) -> None:
        """`healing` adds heartbeats, so that a cut connection is soon replaced by a new one.

        A `watched` line must be asked for its `state` again and again until `unwatch`: events that
        nobody reads end up blocking ZeroMQ's one I/O thread, and with it every socket.
        """
        endpoint = str(address.resolved())
        self.address, self._credential = address, sockets.security.credential
        self.socket = sockets.new(zmq.DEALER)
        self.socket.routing_id, self.socket.connect_timeout = identity, 2000
        if healing:
            self.socket.heartbeat_ivl, self.socket.heartbeat_timeout = 1000, 3000
        sockets.security.dial(self.socket, peer)
        self._events: Socket | None = None
        if watched:
            self._events = sockets.adopt(self.socket.get_monitor_socket(sum(_STATES)))
        self._state = "nothing listens there, or it cannot be reached"
        self.socket.connect(endpoint)

    def send(self, message: bytes) -> None:
        """Queue the message; if the queue is full, it is lost."""
        try:
            self.socket.send(message, _NOW)
        except zmq.Again:
            return

    def receive(self) -> bytes | None:
        """Return the next message, or None after WAIT_MS."""
        try:
            return self.socket.recv()
        except zmq.Again:
            return None

    def state(self) -> str:
        """Return what is known of the connection, for an error message."""
        for _ in range(10_000):
            if not (self._events and self._events.poll(0)):
                break
            event = parse_monitor_message(self._events.recv_multipart())["event"]
            self._state = _STATES[event].format(credential=self._credential)
        return self._state

    def unwatch(self) -> None:
        if self._events:
            self.socket.disable_monitor()  # first: an event with no reader would block for good
            self._events.close(linger=0)
            self._events = None

    def close(self) -> None:
        self.unwatch()
        self.socket.close(linger=0)


REFUSED = "it refused this process's {credential}"
_MISMATCH = (
    "the handshake failed: the two ends differ in their keys or secret, or it is another program"
)
_STATES = {
    int(zmq.EVENT_CONNECTED): "it accepts connections, but is no intercell process or is frozen",
    int(zmq.EVENT_HANDSHAKE_SUCCEEDED): "the handshake succeeded, but it does not answer",
    int(zmq.EVENT_HANDSHAKE_FAILED_AUTH): REFUSED,
    int(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL): _MISMATCH,
    int(zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL): _MISMATCH,
}


def readable(listener: Listener, line: Connection, wait_ms: int = WAIT_MS) -> tuple[bool, bool]:
    """Wait until either has a message, and return which."""
    ready = [
        socket for socket, _ in zmq.zmq_poll([(listener.socket, _IN), (line.socket, _IN)], wait_ms)
    ]
    return listener.socket in ready, line.socket in ready


def reserve_descriptors(who: str, for_peers: int = 0) -> None:
    """Raise the soft limit, and raise RunError if it still leaves too few descriptors for peers.

    Past the limit, ZeroMQ silently fails to connect and to accept.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft < min(hard, _PLENTY):
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, _PLENTY), hard))
    if _limit() < _OWN + for_peers:
        raise _shortage(who, str(_OWN + for_peers))


@contextmanager
def shortage_explained(who: str) -> Iterator[None]:
    """For what `reserve_descriptors` cannot foresee, such as the files that a scheme keeps open."""
    try:
        yield
    except (OSError, zmq.ZMQError) as error:
        if error.errno != errno.EMFILE:
            raise
        raise _shortage(who, "more") from None


def _limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def _shortage(who: str, needed: str) -> RunError:
    return RunError(
        f"{who} needs {needed} open files, and its limit is {_limit()}; raise the hard limit "
        "(`ulimit -Hn` shows it), or use `intercell run --engine inline`"
    )
