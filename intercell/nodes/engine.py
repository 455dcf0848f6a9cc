"""What the channel server asks of an engine, be it processes or inline."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from intercell.nodes.roles import Emission, Measurement
from intercell.protocol.counter import LinkCount
from intercell.protocol.episode import Episode
from intercell.schemes.registry import Entry


class Counts(NamedTuple):
    links: list[LinkCount]
    ignored: dict[str, int]  # messages that were dropped, by cause


class Engine(Protocol):
    def begin(self, episode: Episode, entry: Entry) -> None:
        """Start every node afresh."""

    def play(self, slot: int, measurements: Sequence[Measurement]) -> list[Emission]:
        """Give each station its measurement, and return what each transmits."""

    def collect(self) -> Counts:
        """Return what was counted since the last call."""
