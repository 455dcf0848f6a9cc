"""The inline engine: all nodes in this process, their encoded messages handed over in memory."""

from collections.abc import Sequence

from intercell.nodes.engine import Counts
from intercell.nodes.node import Node
from intercell.nodes.roles import Coordinator, Emission, Measurement, Station
from intercell.protocol.codec import unseal
from intercell.protocol.counter import merged
from intercell.protocol.episode import Episode
from intercell.scenario.backhaul import COORDINATOR
from intercell.schemes.registry import Entry


class InlineEngine:
    def __init__(self) -> None:
        self._stations: list[Station] = []
        self._nodes: list[Node] = []  # the coordinator comes last, so that its number indexes it
        self._step = 0
        # A scheme file is loaded once per node, or its globals would be a free backhaul.
        self._copies: dict[tuple[str, int], Entry] = {}

    def begin(self, episode: Episode, entry: Entry) -> None:
        def own(node: int) -> Entry:
            if entry.source is None:
                return entry
            if (entry.file, node) not in self._copies:
                self._copies[entry.file, node] = entry.isolated()
            return self._copies[entry.file, node]

        self._stations = [Station(cell, episode, own(cell)) for cell in range(episode.setup.cells)]
        self._nodes = [*self._stations, Coordinator(COORDINATOR, episode, own(COORDINATOR))]

    def play(self, slot: int, measurements: Sequence[Measurement]) -> list[Emission]:
        self._step += 1
        for station, measurement in zip(self._stations, measurements, strict=True):
            station.observe(self._step, slot, measurement)
        self._nodes[COORDINATOR].start(self._step, slot)
        for number in self._nodes[0].rounds():
            for sender in self._nodes:
                messages, sent_ns = sender.speak(number)
                for receiver, message in messages.items():
                    self._nodes[receiver].hear(
                        sender.number, unseal(message), len(message), sent_ns
                    )
        return [station.emit() for station in self._stations]

    def collect(self) -> Counts:
        return Counts(merged(count for node in self._nodes for count in node.take_counts()), {})
