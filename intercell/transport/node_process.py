"""The life of a station's or the coordinator's process, from its hello to the end of the run."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from intercell.errors import InputError, RunError
from intercell.protocol import air
from intercell.scenario.backhaul import node_name
from intercell.schemes import registry
from intercell.signaling.codec import Malformed
from intercell.signaling.node import NodeConfig
from intercell.transport.addresses import Address, parse_address
from intercell.transport.exchange import Exchange, Node
from intercell.transport.security import Security
from intercell.transport.server_connection import Dropped, Finished, ServerConnection, Stopped
from intercell.transport.sockets import Listener, Sockets, shortage_explained

N = TypeVar("N", bound=Node)


@dataclass(frozen=True)
class Endpoints:
    """How a node's process reaches the others, and they it."""

    air: Address
    backhaul: Address
    advertise: str | None = None  # what peers dial, if not `backhaul`
    security: Security = field(default_factory=Security)
    join_timeout_s: float = 30.0
    scheme_files: Mapping[str, registry.Entry] = field(default_factory=dict)
    say: Callable[[str], None] = lambda _: None


def serve(
    number: int,
    begin: Callable[[Sequence[NodeConfig], registry.Entry], N],
    play: Callable[[N, air.Tick, Exchange], air.Message],
    endpoints: Endpoints,
) -> None:
    """Take part in one run.

    `play` carries out a slot and returns the answer to its tick, or raises Malformed for an unfit
    tick. Each slot needs an answer as a sign of life: a ping may wait behind several slots' ticks.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # threads that wake need not interrupt a node in mid-slot
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with Sockets(endpoints.security) as sockets:
        listener = Listener(sockets, endpoints.backhaul)
        advertised = parse_address(
            endpoints.advertise or str(listener.address), listener.address.port
        )
        if advertised.host == "0.0.0.0":
            raise InputError("--advertise: name the host by which peers reach this process")
        while True:
            endpoints.say(f"waiting for the channel server at {endpoints.air}")
            address = endpoints.air.resolved(endpoints.join_timeout_s)
            server = ServerConnection(sockets, address, number, endpoints.say)
            exchange = Exchange(sockets, listener, server)
            try:
                server.join(advertised, endpoints.join_timeout_s)
                with shortage_explained(node_name(number)):
                    _follow(number, begin, play, endpoints, server, exchange)
            except Finished:
                return
            except Dropped:
                endpoints.say("lost its place in the run; joining again")
                exchange.close()
                server.line.close()
            except Stopped:
                raise
            except RunError as error:
                server.send(air.Failed(reason=str(error)))
                raise


def _follow(
    number: int,
    begin: Callable[[Sequence[NodeConfig], registry.Entry], N],
    play: Callable[[N, air.Tick, Exchange], air.Message],
    endpoints: Endpoints,
    server: ServerConnection,
    exchange: Exchange,
) -> None:
    node: N | None = None
    while True:
        message = exchange.ticks.popleft() if exchange.ticks else server.receive()
        if isinstance(message, air.Tick) and node:
            try:
                answer = play(node, message, exchange)
            except Malformed:
                server.ignored["malformed"] += 1
                continue
            server.send(answer)
        elif isinstance(message, air.Begin) and number < message.configs[0].setup.cells:
            try:
                entry = _scheme(message.configs[0], endpoints.scheme_files)
                node = begin(message.configs, entry)
            except InputError as error:
                raise RunError(f"{node_name(number)} cannot go on: {error}") from None
            exchange.prepare(node.ports)
        elif isinstance(message, air.Collect):
            drops = air.DropCounts.taken_from(node.ports) if node else []
            server.send(air.Counters(drops=drops, ignored=server.ignored))
            server.ignored.clear()


def _scheme(config: NodeConfig, files: Mapping[str, registry.Entry]) -> registry.Entry:
    """Return the local code for the scheme that the server names."""
    try:
        entry = files.get(config.scheme) or registry.named(config.scheme)
    except InputError:
        if config.scheme in registry.available():
            raise
        raise InputError(
            f"it has no scheme '{config.scheme}'; give it the file with --scheme or "
            "INTERCELL_SCHEME"
        ) from None
    if entry.digest != config.digest:
        files_here = " or ".join(entry.digests) or entry.file
        raise InputError(f"its {files_here} differs from the channel server's copy")
    return entry
