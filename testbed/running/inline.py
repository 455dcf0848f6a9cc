"""The inline engine: all nodes of some drops in this process."""

from collections.abc import Sequence

import numpy as np

from bs_agent.station import Stations
from channel_server.slot_loop import DropRun
from coordinator.coordinator import Coordinators
from intercell.arrays import Indices
from intercell.protocol.air import MOST_DROPS, Counters, DropCounts
from intercell.protocol.slot import Measurements, Transmissions
from intercell.schemes.registry import Entry
from intercell.signaling.links import Mail
from intercell.signaling.ports import Ports

Nodes = Stations | Coordinators


class InlineEngine:
    """The stations and the coordinators as two batches, whose encoded messages meet in memory."""

    lead = 1
    stations: Stations

    def __init__(self) -> None:
        self.batches = True
        self.nodes: list[Nodes] = []
        # By round: who sends, who receives, and the receiving link of each sending one.
        self._routes: list[tuple[Nodes, Nodes, Indices]] = []
        # A scheme file or class is loaded once per node, or its globals would be a free backhaul.
        self._copies: dict[tuple[str, int, int], Entry] = {}
        self._as_loaded: dict[tuple[str, int, int], str | None] = {}  # the first drop's `state`

    def most_drops(self, run: DropRun) -> int:
        return MOST_DROPS

    def begin(self, runs: Sequence[DropRun]) -> None:
        entry, configs = runs[0].entry, [run.config for run in runs]

        def own(drop: int, node: int) -> Entry:
            if not (entry.source or entry.pickled):
                return entry
            if (key := (entry.file, drop, node)) not in self._copies:
                self._copies[key] = entry.isolated()
                if drop == 0 and self.batches:
                    self._as_loaded[key] = self._copies[key].state()
            return self._copies[key]

        self.stations = Stations(range(configs[0].setup.cells), configs, own)
        self.nodes, self._routes, rounds = [self.stations], [], self.stations.ports.declared
        if any(declared.route != "neighbors" for declared in rounds):
            self.nodes.append(Coordinators(configs, own))
        for number, declared in enumerate(rounds):
            sender = self.nodes[declared.route == "from-coordinator"]
            receiver = self.nodes[declared.route == "to-coordinator"]
            self._routes.append((sender, receiver, _far_ends(sender.ports, receiver.ports, number)))

    def start(self, slot: int, measurements: Measurements) -> None:
        self.stations.observe(slot, measurements)
        for coordinators in self.nodes[1:]:
            coordinators.ports.start(slot)

    def finish(self) -> Transmissions:
        self.exchange()
        return self.stations.transmit()

    def exchange(self) -> list[Mail]:
        """Play the slot's rounds of signaling, and return what was sent."""
        sent = []
        for number in self.stations.ports.rounds():
            sender, receiver, far_end = self._routes[number]
            if mail := sender.send(number):
                receiver.ports.receive(number, mail._replace(link=far_end[mail.link]))
                sent.append(mail)
        return sent

    def collect(self) -> Counters:
        self._watch_globals()
        taken = [Counters(drops=DropCounts.taken_from(n.ports), ignored={}) for n in self.nodes]
        return Counters.of_all(taken, len(self.stations.ports.configs))

    def _watch_globals(self) -> None:
        """Stop batching once a scheme has changed its globals.

        They outlive a drop in a station's process, so its drops must come one after another.
        """
        if all(
            state and state == self._copies[key].state() for key, state in self._as_loaded.items()
        ):
            return
        self.batches, self._as_loaded = False, {}
        if any(drop for _, drop, _ in self._copies):  # the batch is void, and is played again
            self._copies = {}


def _far_ends(sending: Ports, receiving: Ports, number: int) -> Indices:
    """Return for each sending link of a round the number that it has at its receiver."""
    near, far = sending.outgoing[number].ends, receiving.incoming[number].ends
    in_drop = np.zeros((len(sending.numbers), near.width), np.int64)
    for node, me in enumerate(sending.numbers):
        for place, peer in enumerate(near.peers[node]):
            other = receiving.numbers.index(peer)
            in_drop[node, place] = other * far.width + far.peers[other].index(me)
    drops = np.arange(len(sending.configs))[:, None]
    far_end: Indices = (drops * len(receiving.numbers) * far.width + in_drop.ravel()).ravel()
    return far_end
