"""The life of a station's or the coordinator's process, from its hello to the end of the run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from intercell.errors import InputError, RunError
from intercell.nodes.exchange import Exchange
from intercell.nodes.node import Node
from intercell.nodes.uplink import Dropped, Finished, Stopped, Uplink
from intercell.protocol import air
from intercell.protocol.codec import Malformed
from intercell.protocol.episode import Episode
from intercell.scenario.backhaul import node_name
from intercell.schemes import registry
from intercell.transport.addresses import Address, parse_address
from intercell.transport.descriptors import shortage_explained
from intercell.transport.security import Security
from intercell.transport.sockets import Listener, Sockets

N = TypeVar("N", bound=Node)


@dataclass(frozen=True)
class Contact:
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
    role: type[N],
    play: Callable[[N, air.Tick, Exchange], air.Message | None],
    contact: Contact,
) -> None:
    """Take part in one run. `play` carries out a slot, and raises Malformed for an unfit tick."""
    with Sockets(contact.security) as sockets:
        listener = Listener(sockets, contact.backhaul)
        advertised = parse_address(
            contact.advertise or str(listener.address), listener.address.port
        )
        if advertised.host == "0.0.0.0":
            raise InputError("--advertise: name the host by which peers reach this process")
        while True:
            contact.say(f"waiting for the channel server at {contact.air}")
            server = contact.air.resolved(contact.join_timeout_s)
            uplink = Uplink(sockets, server, number, contact.say)
            exchange = Exchange(sockets, listener, uplink)
            try:
                uplink.join(advertised, contact.join_timeout_s)
                with shortage_explained(node_name(number)):
                    _follow(number, role, play, contact, uplink, exchange)
            except Finished:
                return
            except Dropped:
                contact.say("lost its place in the run; joining again")
                exchange.close()
                uplink.line.close()
            except Stopped:
                raise
            except RunError as error:
                uplink.send(air.Failed(reason=str(error)))
                raise


def _follow(
    number: int,
    role: type[N],
    play: Callable[[N, air.Tick, Exchange], air.Message | None],
    contact: Contact,
    uplink: Uplink,
    exchange: Exchange,
) -> None:
    node: N | None = None
    while True:
        message = uplink.receive()
        if isinstance(message, air.Tick) and node:
            try:
                answer = play(node, message, exchange)
            except Malformed:
                uplink.ignored["malformed"] += 1
                continue
            if answer:
                uplink.send(answer)
        elif isinstance(message, air.Begin) and number < message.episode.setup.cells:
            try:
                entry = _scheme(message.episode, contact.scheme_files)
                node = role(number, message.episode, entry, contact.security.curve)
            except InputError as error:
                raise RunError(f"{node_name(number)} cannot go on: {error}") from None
            exchange.prepare(node)
        elif isinstance(message, air.Collect):
            uplink.send(air.Tally(links=node.take_counts() if node else [], ignored=uplink.ignored))
            uplink.ignored.clear()


def _scheme(episode: Episode, files: Mapping[str, registry.Entry]) -> registry.Entry:
    """Return the local code for the scheme that the server names."""
    try:
        entry = files.get(episode.scheme) or registry.named(episode.scheme)
    except InputError:
        if episode.scheme in registry.available():
            raise
        raise InputError(
            f"it has no scheme '{episode.scheme}'; give it the file with --scheme or "
            "INTERCELL_SCHEME"
        ) from None
    if entry.digest != episode.digest:
        raise InputError(f"its {entry.file} differs from the channel server's copy")
    return entry
