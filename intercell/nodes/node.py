"""One node's part in an episode's signaling: what it sends, and what it has heard. No I/O."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from intercell.errors import RunError
from intercell.protocol.backhaul import Path, nanoseconds
from intercell.protocol.codec import Codec, Envelope, Values, codecs
from intercell.protocol.counter import LinkCount
from intercell.protocol.episode import Episode, receivers, senders, station_of
from intercell.protocol.links import Arrival, Inlet, Outlet, Sent
from intercell.scenario.backhaul import node_name
from intercell.schemes import Inbox, Messages
from intercell.schemes.registry import Entry

T = TypeVar("T")


class Speech(NamedTuple):
    """A node's encoded messages of one round, by receiver, and their emulated sending time."""

    messages: dict[int, bytes]
    sent_ns: int


class _NothingSent(Exception):
    """A scheme asked for its own message of a round in which this node had to stay silent."""


class Node:
    """A station or the coordinator. Subclasses give `compose`.

    For each slot: `start`; then for each of `rounds()`, `speak` and `hear`.
    """

    def __init__(self, number: int, episode: Episode, entry: Entry, curve: bool = False) -> None:
        self.number, self.episode, self.entry = number, episode, entry
        self.scheme = entry.build(episode.setup, episode.options)
        self.scheme.random = np.random.default_rng([episode.backhaul_seed, number + 1])
        self.cells, self.timed = episode.setup.cells, episode.backhaul.timed
        self.slot = self.step = self.start_ns = 0
        self._slot_ns = nanoseconds(episode.slot_ms)
        self._deadline_ns = round(episode.backhaul.deadline * self._slot_ns)
        self.outlets: list[dict[int, Outlet]] = []  # per round, by receiver
        self.inlets: list[dict[int, Inlet]] = []  # per round, by sender
        self._connect(curve)

    def _connect(self, curve: bool) -> None:
        me, setup = self.number, self.episode.setup
        signaling, backhaul = self.episode.signaling, self.episode.backhaul
        # A message serves until the next is due, and then for the set age.
        grace_ns = (signaling.period + backhaul.max_age_slots) * self._slot_ns + self._deadline_ns
        paths: dict[int, Path] = {}
        for number, declared in enumerate(self.scheme.rounds):
            inlets, outlets = {}, {}
            codec_for = codecs(declared, signaling, setup)
            for peer in senders(me, declared, setup):
                if peer not in paths:
                    paths[peer] = Path(
                        backhaul.quality(peer, me), self.episode.backhaul_seed, peer, me
                    )
                inlets[peer] = Inlet(codec_for(station_of(peer, me)), paths[peer], grace_ns)
            for peer in receivers(me, declared, setup):
                memory = inlets[peer].life_ns // self._slot_ns + 2 if peer in inlets else 0
                codec = codec_for(station_of(me, peer))
                outlets[peer] = Outlet(codec, number, signaling.full_every, curve, memory)
            self.inlets.append(inlets)
            self.outlets.append(outlets)

    def compose(self, inbox: Inbox, sent_ns: int) -> Messages:
        """Return the scheme's messages, from what this node knew at `sent_ns`."""
        raise NotImplementedError

    def start(self, step: int, slot: int) -> None:
        self.step, self.slot, self.start_ns = step, slot, slot * self._slot_ns

    def rounds(self) -> range:
        """Return the rounds that may carry messages in this slot."""
        return range(0 if self._on_period else 1, len(self.inlets))

    @property
    def _on_period(self) -> bool:
        return (self.slot - self.episode.first_scored) % self.episode.signaling.period == 0

    @property
    def _counted(self) -> bool:
        return self.slot >= self.episode.first_scored

    def speak(self, number: int) -> Speech:
        outlets = self.outlets[number]
        inbox = self.inbox(number) if outlets else None
        sent_ns = None if inbox is None else self._answer_time(number)
        if inbox is None or sent_ns is None:
            return Speech({}, self.start_ns)
        return Speech(self.attempt(self._encode, outlets, inbox, sent_ns) or {}, sent_ns)

    def _encode(self, outlets: dict[int, Outlet], inbox: Inbox, sent_ns: int) -> dict[int, bytes]:
        messages = self.compose(inbox, sent_ns)
        if not isinstance(messages, Mapping) or not messages.keys() <= outlets.keys():
            raise ValueError(
                f"this round's messages must be a dict by receiver, of {list(outlets)}"
            )
        batches: dict[Codec, list[int]] = {}
        for peer in filter(messages.__contains__, outlets):
            batches.setdefault(outlets[peer].codec, []).append(peer)
        frames = {}
        for codec, peers in batches.items():
            payloads, clipped = codec.encode([messages[peer] for peer in peers])
            sent = Sent(codec, dict(zip(peers, payloads, strict=True)))
            for peer, payload, count in zip(peers, payloads, clipped, strict=True):
                outlets[peer].history.append((self.slot, sent))
                frames[peer] = outlets[peer].frame(payload, count, self.step, self._counted)
        return frames

    def _answer_time(self, number: int) -> int | None:
        """Return when this round goes out: as the last round's news is complete. None if not now.

        If part of the news is late or lost, the rest is answered at the end of its period.
        """
        inlets = self.inlets[number - 1].values() if number else ()
        if not inlets:
            return self.start_ns if self._on_period else None
        news = [inlet.newest.at_ns for inlet in inlets if inlet.unanswered and inlet.newest]
        if not news:
            return None
        sent_ns = max(news)
        if len(news) < len(inlets):
            due_ns = min(news) + (self.episode.signaling.period - 1) * self._slot_ns
            if due_ns > self.start_ns + min(self._deadline_ns, self._slot_ns - 1):
                return None
            sent_ns = max(sent_ns, due_ns)
        for inlet in inlets:
            inlet.unanswered = False
        # Where nothing takes time, receivers get no notice, and assume the slot's start.
        return sent_ns if self.timed else self.start_ns

    def hear(self, sender: int, envelope: Envelope, size: int, sent_ns: int) -> None:
        """Take a message of this slot. Raise Malformed if it is unfit."""
        self.inlets[envelope.round][sender].accept(
            envelope, size, self.slot, sent_ns, self._counted
        )

    def miss(self, sender: int, number: int) -> None:
        self.inlets[number][sender].miss(self._counted)

    def inbox(self, next_round: int) -> Inbox | None:
        """Return the usable messages of the round before, or None if a sender has none."""
        inbox = Inbox(next_round, partial(self._recall, next_round - 1))
        inlets = self.inlets[next_round - 1] if next_round else {}
        batches: dict[Codec, list[Arrival]] = {}
        for inlet in inlets.values():
            inlet.advance(self.start_ns + self._deadline_ns)
            if inlet.newest and inlet.newest.values is None:
                batches.setdefault(inlet.codec, []).append(inlet.newest)
        for codec, arrivals in batches.items():
            decoded = codec.decode([arrival.payload for arrival in arrivals])
            for arrival, values in zip(arrivals, decoded, strict=True):
                arrival.values = values
        for sender, inlet in inlets.items():
            if inlet.newest and inlet.newest.values is not None:
                inbox[sender] = inlet.newest.values
        return inbox if len(inbox) == len(inlets) else None

    def _recall(self, number: int, neighbor: int) -> Values:
        received = self.inlets[number][neighbor].newest
        for slot, sent in reversed(self.outlets[number][neighbor].history):
            if not received or slot <= received.slot:
                return sent.values[neighbor]
        raise _NothingSent

    def attempt(self, step: Callable[..., T], *arguments: object) -> T | None:
        """Like `guarded`, but return None if the scheme needs a message that it never sent."""
        try:
            return self.guarded(step, *arguments)
        except _NothingSent:
            return None

    def guarded(self, step: Callable[..., T], *arguments: object) -> T:
        """Run the scheme's code, and turn whatever it raises into a RunError that places it."""
        try:
            return step(*arguments)
        except _NothingSent:
            raise
        except (Exception, SystemExit) as error:
            raise RunError(
                f"scheme '{self.entry.name}' failed at {node_name(self.number)} in slot "
                f"{self.slot} of drop {self.episode.drop}: {self.entry.explain(error)}"
            ) from error

    def take_counts(self) -> list[LinkCount]:
        """Return what was counted since the last call."""
        me, counts = self.number, []
        for declared, outlets, inlets in zip(
            self.scheme.rounds, self.outlets, self.inlets, strict=True
        ):
            count = partial(LinkCount, kind=declared.kind)
            for peer, outlet in outlets.items():
                counts.append(count(sender=me, receiver=peer, **outlet.take_costs()))
            for peer, inlet in inlets.items():
                inlet.advance(self.start_ns + self._deadline_ns)
                counts.append(count(sender=peer, receiver=me, **inlet.take_fates()))
        return counts
