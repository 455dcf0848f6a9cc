"""The ways to get an engine: inline, with local child processes, or by waiting for peers."""

import math
import os
import pickle
import secrets
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from bs_agent.station import Station
from channel_server.memory import Need, check_memory
from channel_server.resolved import ResolvedScenario
from channel_server.slot_loop import DropRun, Engine
from coordinator.coordinator import Coordinator
from intercell.protocol.air import Counters, Measurement, Transmission
from intercell.scenario.backhaul import COORDINATOR, node_name
from intercell.schemes.registry import Entry
from intercell.signaling.batches import code_together
from intercell.signaling.codec import Codec, decode_message
from intercell.signaling.counter import merged
from intercell.signaling.node import Node, Outgoing

Say = Callable[[str], None]
Connect = Callable[[ResolvedScenario, Say], AbstractContextManager[Engine]]

_PROCESS_BYTES = 35e6  # of a child's own
_START_S = 0.5  # added to the join deadline per child, since all start at once


class InlineEngine:
    """All nodes in this process, with their encoded messages handed over in memory."""

    lead = 1

    def __init__(self) -> None:
        self.stations: list[Station] = []
        self.nodes: list[Node] = []  # the coordinator comes last, so that its number indexes it
        self._step = 0
        # A scheme file or class is loaded once per node, or its globals would be a free backhaul.
        self._copies: dict[tuple[str, int], Entry] = {}

    def begin(self, run: DropRun) -> None:
        entry, config = run.entry, run.config

        def own(node: int) -> Entry:
            if (entry.source or entry.pickled) and (entry.file, node) not in self._copies:
                self._copies[entry.file, node] = entry.isolated()
            return self._copies.get((entry.file, node), entry)

        known: dict[Hashable, Codec] = {}
        cells = range(config.setup.cells)
        self.stations = [Station(cell, config, own(cell), known=known) for cell in cells]
        coordinator = Coordinator(COORDINATOR, config, own(COORDINATOR), known=known)
        self.nodes = [*self.stations, coordinator]

    def start(self, slot: int, measurements: Sequence[Measurement]) -> None:
        self._step += 1
        for station, measurement in zip(self.stations, measurements, strict=True):
            station.observe(self._step, slot, measurement)
        self.nodes[COORDINATOR].start(self._step, slot)

    def finish(self) -> list[Transmission]:
        self.exchange()
        return [station.transmit() for station in self.stations]

    def exchange(self) -> list[tuple[int, Outgoing]]:
        """Play the slot's rounds of signaling, and return what was sent, with each sender."""
        sent = []
        for number in self.nodes[0].rounds():
            drafts = [node.draft(number) for node in self.nodes]
            decoded = code_together(batch for draft in drafts for batch in draft.batches)
            for sender, draft in zip(self.nodes, drafts, strict=True):
                messages, sent_ns = outgoing = sender.frame(number, draft)
                sent.append((sender.number, outgoing))
                for batch in draft.batches:
                    for peer in batch.peers:
                        message, values = messages[peer], decoded.get(batch, {}).get(peer)
                        self.nodes[peer].receive(
                            sender.number, decode_message(message), len(message), sent_ns, values
                        )
        return sent

    def collect(self) -> Counters:
        counts = merged(count for node in self.nodes for count in node.take_counts())
        early = sum(node.warm_up_messages for node in self.nodes)
        return Counters(links=counts, ignored={}, warm_up_messages=early)


@contextmanager
def inline(resolved: ResolvedScenario, say: Say) -> Iterator[Engine]:
    yield InlineEngine()


@contextmanager
def processes(resolved: ResolvedScenario, say: Say) -> Iterator[Engine]:
    """This process is the channel server. It admits only its children, by a new secret."""
    # Imported here, since the transport needs POSIX and the inline engine does not.
    from channel_server.service import listening
    from intercell.transport.addresses import ANY_PORT, Address
    from intercell.transport.security import SharedSecret
    from intercell.transport.sockets import reserve_descriptors
    from testbed.supervisor import Child, supervising

    scenario, cells, secret = resolved.scenario, resolved.channel.cells, secrets.token_hex(16)
    purpose = f"{cells + 1} processes (--engine inline needs one)"
    check_memory([Need(_PROCESS_BYTES * (cells + 1), "network", purpose)], one_process=False)
    reserve_descriptors(f"a run of {cells} cells", 3 * (cells + 1))  # connection, pipe, watcher
    environment = os.environ | {"INTERCELL_SECRET": secret, "INTERCELL_SCHEME": ""}
    address = Address("127.0.0.1", ANY_PORT)
    with listening(resolved, lambda _: None, address, SharedSecret(secret)) as engine:
        server = engine.server
        common = ["--air", str(server.address), "--child"]
        common += [f"--scheme={own}" for own in (*scenario.scheme_files, *resolved.classes)]
        handed = pickle.dumps(resolved.classes) if resolved.classes else b""
        roles = {COORDINATOR: ["coordinator"]}
        roles |= {cell: ["bs-agent", "--cell", str(cell)] for cell in range(cells)}
        restarts = math.inf if server.tolerant else 0
        children = [
            Child(
                node_name(node), ["testbed", *role, *common], environment, restarts, handed=handed
            )
            for node, role in roles.items()
        ]
        with supervising(*children) as (supervisor, _):
            server.deaths = supervisor.deaths
            with server.session(scenario.join_timeout_s + _START_S * cells):
                server.say = say
                yield engine


ENGINES: dict[str, Connect] = {"processes": processes, "inline": inline}
