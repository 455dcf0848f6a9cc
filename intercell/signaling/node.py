"""One node's part in a drop's signaling: what it sends, and what it has heard. No I/O."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from intercell.arrays import Flags
from intercell.errors import RunError
from intercell.scenario.backhaul import COORDINATOR, Backhaul, Signaling, node_name
from intercell.scenario.link import Csi, LinkAdaptation
from intercell.schemes import Inbox, Messages
from intercell.schemes.fields import Round
from intercell.schemes.interface import Setup, Values
from intercell.schemes.registry import Entry
from intercell.signaling.batches import Batch, encode
from intercell.signaling.codec import Codec, Envelope, codecs, wire_bytes
from intercell.signaling.counter import LinkCount
from intercell.signaling.links import (
    Arrival,
    BackhaulLink,
    LinkReceiver,
    LinkSender,
    nanoseconds,
)
from intercell.signaling.placebo import Placebo, TypicalMessage

T = TypeVar("T")


class NodeConfig(BaseModel):
    """All that a node needs in order to take part in one scheme on one drop."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    scheme: str
    setup: Setup
    digest: str = ""  # of the scheme's file, so that all nodes are sure to run the same code
    options: dict[str, Any] = Field(default_factory=dict)
    signaling: Signaling = Signaling()
    backhaul: Backhaul = Backhaul()
    slot_ms: float = Field(1.0, ge=1e-3, le=1e4)
    fair_window: int = Field(0, ge=0)  # the slots of proportional fairness; 0 for none
    csi: Csi = Csi()
    link: LinkAdaptation = LinkAdaptation()
    symbols: float = Field(1.0, gt=0)  # that carry data on a subcarrier in a slot
    drop: int = 0
    first_scored: int = Field(0, ge=0, lt=2**40)  # earlier slots are the uncounted warm-up
    backhaul_seed: int = Field(0, ge=0, lt=2**63)  # tells nothing of the channel's streams
    placebo: list[TypicalMessage] | None = None  # what it hears, if nothing is to be sent


def receivers_of(node: int, declared: Round, setup: Setup) -> tuple[int, ...]:
    """Return those to whom `node` may send in a round."""
    if node == COORDINATOR:
        return tuple(range(setup.cells)) if declared.route == "from-coordinator" else ()
    if declared.route == "neighbors":
        return setup.neighbors[node]
    return (COORDINATOR,) if declared.route == "to-coordinator" else ()


def senders_of(node: int, declared: Round, setup: Setup) -> tuple[int, ...]:
    """Return those from whom `node` may hear in a round."""
    if node == COORDINATOR:
        return tuple(range(setup.cells)) if declared.route == "to-coordinator" else ()
    if declared.route == "neighbors":
        return setup.neighbors[node]
    return (COORDINATOR,) if declared.route == "from-coordinator" else ()


def station_of(sender: int, receiver: int) -> int:
    """Return the station whose users and neighbors shape a message."""
    return receiver if sender == COORDINATOR else sender


class Outgoing(NamedTuple):
    """A node's encoded messages of one round, by receiver, and their emulated sending time."""

    messages: dict[int, bytes]
    sent_ns: int


class Draft(NamedTuple):
    """A node's messages of one round before they are framed, and their emulated sending time."""

    batches: list[Batch]
    standing: dict[int, bool]  # by receiver: whether its message is to stand
    sent_ns: int


def _stands(link: LinkReceiver) -> bool:
    return bool(link.newest and link.newest.standing)


class _NothingSent(Exception):
    """A scheme asked for its own message of a round in which this node had to stay silent."""


class Node:
    """A scheme's instance and its backhaul links: what a station and the coordinator share.

    A slot is `start`, and then for each of `rounds()`, `send` and `receive`. Subclasses give
    `compose`. No message outlives its drop.

    An idle station runs its scheme once more, with no gains. Those messages, and the coordinator's
    answer, stand until they are replaced, and nothing more is sent meanwhile.

    In a placebo there are no `rounds()`: a station calls `rehearse`, and the coordinator is unused.
    """

    def __init__(
        self,
        number: int,
        config: NodeConfig,
        entry: Entry,
        curve: bool = False,
        known: dict[Hashable, Codec] | None = None,
    ) -> None:
        """Nodes of one drop that share the `known` codecs can have their drafts coded together."""
        self.number, self.config, self.entry = number, config, entry
        self.setup = config.setup if number == COORDINATOR else config.setup.at(number)
        self.scheme = entry.build(self.setup, config.options)
        self.scheme.random = np.random.default_rng([config.backhaul_seed, number + 1])
        self.scheme._measured_in = partial(config.csi.measured_in, first=config.first_scored)
        self.timed = config.backhaul.timed
        self.slot = self.step = self.start_ns = 0
        self.warm_up_messages = 0  # that it sent; they count no byte
        self.idle, self._lossy = False, config.backhaul.lossy
        self.active: Flags | None = None  # [user], where a station's users can be idle
        self._slot_ns = nanoseconds(config.slot_ms)
        self._deadline_ns = round(config.backhaul.deadline * self._slot_ns)
        self.outgoing: list[dict[int, LinkSender]] = []  # per round, by receiver
        self.incoming: list[dict[int, LinkReceiver]] = []  # per round, by sender
        self._connect(curve, known)
        self.placebo = None if config.placebo is None else self._cut_off(config.placebo)

    def _connect(self, curve: bool, known: dict[Hashable, Codec] | None) -> None:
        me, setup = self.number, self.config.setup
        signaling, backhaul = self.config.signaling, self.config.backhaul
        links: dict[int, BackhaulLink] = {}
        in_use: dict[int, range] = {}
        for number, declared in enumerate(self.scheme.rounds):
            incoming, outgoing = {}, {}
            codec_for = codecs(declared, signaling, setup, known)
            for peer in senders_of(me, declared, setup):
                if peer not in links:
                    links[peer] = BackhaulLink(
                        backhaul.quality(peer, me), self.config.backhaul_seed, peer, me
                    )
                codec = codec_for(station_of(peer, me))
                incoming[peer] = LinkReceiver(codec, links[peer], self._life_ns(links[peer], codec))
            for peer in receivers_of(me, declared, setup):
                memory = incoming[peer].life_ns // self._slot_ns + 2 if peer in incoming else 0
                codec = codec_for(station_of(me, peer))
                outgoing[peer] = LinkSender(codec, number, signaling.full_every, curve, memory)
                if self.scheme._leases:  # both directions of a link are alike
                    life_ns = self._life_ns(links[peer], codec)
                    oldest = (life_ns - self._deadline_ns) // self._slot_ns
                    in_use[peer] = range(self._slots_late(links[peer].delay_ns), oldest + 1)
            self.incoming.append(incoming)
            self.outgoing.append(outgoing)
        if self.scheme._leases:
            self.scheme._in_use = in_use

    def _cut_off(self, typical: Iterable[TypicalMessage]) -> Placebo:
        """Replace the incoming links by ones that only ever bring their typical message."""
        placebo = Placebo(self.number, self.setup, self.config.backhaul, typical)
        for incoming, outgoing in zip(self.incoming, self.outgoing, strict=True):
            incoming.update(placebo.add_round(incoming, outgoing))
        self._lossy = False
        return placebo

    def rehearse(self) -> None:
        """Run a placebo's rounds of this slot. Its messages are composed, and none leaves."""
        if self.placebo and self._on_period:
            self.placebo.start_exchange(self.slot, self.start_ns, self.idle)
        for number in self._due_rounds:
            self.draft(number)

    def _life_ns(self, link: BackhaulLink, codec: Codec) -> int:
        """Return how long a message serves: until the next is due, and then for the set age."""
        longest_ns = link.longest_ns(wire_bytes(codec.longest_bytes))
        period, spare = self.config.signaling.period, self.config.backhaul.max_age_slots
        if self.scheme._leases:
            slots = self._slots_late(longest_ns) + period - 1 + spare * bool(link.loss)
            return slots * self._slot_ns + self._deadline_ns
        return longest_ns + (period + spare) * self._slot_ns + self._deadline_ns

    def _slots_late(self, delay_ns: int) -> int:
        """Return the age at which a message that left at a slot's start is first usable."""
        return max(-((self._deadline_ns - delay_ns) // self._slot_ns), 0)

    def compose(self, inbox: Inbox, sent_ns: int) -> Messages:
        """Return the scheme's messages, from what this node knew at `sent_ns`."""
        raise NotImplementedError

    def start(self, step: int, slot: int) -> None:
        self.step, self.slot, self.start_ns = step, slot, slot * self._slot_ns

    def rounds(self) -> range:
        """Return the rounds that may carry messages in this slot."""
        return range(0) if self.placebo else self._due_rounds

    @property
    def _due_rounds(self) -> range:
        return range(0 if self._on_period else 1, len(self.incoming))

    @property
    def _on_period(self) -> bool:
        return (self.slot - self.config.first_scored) % self.config.signaling.period == 0

    @property
    def _counted(self) -> bool:
        return self.slot >= self.config.first_scored

    def send(self, number: int) -> Outgoing:
        return self.frame(number, self.draft(number))

    def draft(self, number: int) -> Draft:
        """Run the scheme for a round, if this node is to send in it."""
        links, silence = self.outgoing[number], Draft([], {}, self.start_ns)
        if not links or (self.idle and not self._on_period) or not self._complete(number):
            return silence
        sent_ns = self.start_ns if self.idle else self._answer_time(number)
        if sent_ns is None:
            return silence
        standing = dict.fromkeys(links, self.idle and not self.scheme._leases)
        if self.setup.traffic:
            if self.number == COORDINATOR:
                standing = {peer: _stands(link) for peer, link in self.incoming[number - 1].items()}
            standing = {p: idle for p, idle in standing.items() if links[p].due(idle, self._lossy)}
        inbox = self.inbox(number) if standing else None
        if inbox is None:
            return Draft([], standing, sent_ns)
        batches = self.attempt(self._batches, links, standing, inbox, sent_ns)
        return Draft(batches or [], standing, sent_ns)

    def _batches(
        self, outgoing: dict[int, LinkSender], peers: Iterable[int], inbox: Inbox, sent_ns: int
    ) -> list[Batch]:
        messages = self.compose(inbox, sent_ns)
        if not isinstance(messages, Mapping) or not messages.keys() <= outgoing.keys():
            raise ValueError(
                f"this round's messages must be a dict by receiver, of {list(outgoing)}, as in "
                f"{{receiver: {{field: array}}}}, not {messages!r:.60}"
            )
        alike: dict[Codec, dict[int, Mapping[str, ArrayLike]]] = {}
        for peer in filter(messages.__contains__, peers):
            alike.setdefault(outgoing[peer].codec, {})[peer] = messages[peer]
        return [Batch(codec, own, self.active) for codec, own in alike.items()]

    def frame(self, number: int, draft: Draft) -> Outgoing:
        """Encode what is not yet encoded of a draft, and count its messages as sent."""
        links, counted, frames = self.outgoing[number], self._counted, {}
        for batch in draft.batches:
            payloads = batch.payloads or self.guarded(encode, [batch])
            for peer, payload, clipped in zip(batch.peers, payloads, batch.clipped, strict=True):
                link = links[peer]
                link.history.append((self.slot, batch))
                frames[peer] = link.frame(
                    payload, clipped, self.step, counted, draft.standing[peer]
                )
        self.warm_up_messages += len(frames) * (not counted)
        return Outgoing(frames, draft.sent_ns)

    def _answer_time(self, number: int) -> int | None:
        """Return the emulated time at which a round leaves, or None if not in this slot.

        A round that waits for nobody leaves at the start of each period. Any other answers the
        round before, in one of two cases: every sender's new message has arrived, or some have and
        the first of them has waited for the rest of its period. Nobody waits for an idle station.
        """
        links = self.incoming[number - 1].values() if number else ()
        incoming = [link for link in links if link.unanswered or not _stands(link)]
        if not incoming:
            return self.start_ns if self._on_period else None
        news = [link.newest.at_ns for link in incoming if link.unanswered and link.newest]
        if not news:
            return None
        sent_ns = max(news)
        if len(news) < len(incoming):
            due_ns = min(news) + (self.config.signaling.period - 1) * self._slot_ns
            if due_ns > self.start_ns + min(self._deadline_ns, self._slot_ns - 1):
                return None
            sent_ns = max(sent_ns, due_ns)
        for link in incoming:
            link.unanswered = False
        # Where nothing takes time, receivers get no notice, and assume the slot's start.
        return sent_ns if self.timed else self.start_ns

    def receive(
        self, sender: int, envelope: Envelope, size: int, sent_ns: int, values: Values | None = None
    ) -> None:
        """Take a message of this slot, and its values if known. Raise Malformed if it is unfit."""
        self.incoming[envelope.round][sender].accept(
            envelope, size, self.slot, sent_ns, self._counted, values
        )

    def miss(self, sender: int, number: int) -> None:
        self.incoming[number][sender].miss(self._counted)

    def inbox(self, next_round: int) -> Inbox | None:
        """Return the usable messages of the round before, or None if a sender has none."""
        return self.heard(next_round) if self._complete(next_round) else None

    def heard(self, next_round: int) -> Inbox:
        """Return those that have been delivered, whether or not all senders have one."""
        inbox = Inbox(next_round, partial(self._recall, next_round - 1))
        incoming = self.incoming[next_round - 1] if next_round else {}
        batches: dict[Codec, list[Arrival]] = {}
        for link in incoming.values():
            if link.newest and link.newest.values is None:
                batches.setdefault(link.codec, []).append(link.newest)
        for codec, arrivals in batches.items():
            decoded = codec.decode([arrival.payload for arrival in arrivals])
            for arrival, values in zip(arrivals, decoded, strict=True):
                arrival.values = values
        for sender, link in incoming.items():
            if link.newest and link.newest.values is not None:
                inbox[sender] = link.newest.values
                inbox.age[sender] = 0 if self.placebo else self.slot - link.newest.slot
                if link.newest.standing and sender != COORDINATOR:
                    inbox.idle.add(sender)
        return inbox

    def _complete(self, next_round: int) -> bool:
        """Deliver what is due of the round before, and return whether each sender has a message."""
        complete, deadline_ns = True, self.start_ns + self._deadline_ns
        for sender, link in self.incoming[next_round - 1].items() if next_round else ():
            link.advance(deadline_ns)
            # What an idle station was granted is nothing to go by once it has woken.
            if not link.newest or (sender == COORDINATOR and _stands(link) and not self.idle):
                complete = False
        return complete or not self.scheme._needs_messages

    def advance(self) -> None:
        """Deliver what is due in all rounds, without reading it."""
        for links in self.incoming:
            for link in links.values():
                link.advance(self.start_ns + self._deadline_ns)

    def _recall(self, number: int, neighbor: int) -> Values:
        received = self.incoming[number][neighbor].newest
        if self.placebo and (typical := self.placebo.sent.get((number, neighbor))) is not None:
            return dict(typical)  # which is all that the neighbor heard
        for slot, sent in reversed(self.outgoing[number][neighbor].history):
            if not received or received.standing or slot <= received.slot:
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
                f"{self.slot} of drop {self.config.drop}: {self.entry.explain(error)}"
            ) from error

    def take_counts(self) -> list[LinkCount]:
        """Return what was counted since the last call."""
        if self.placebo:
            return []
        me, counts = self.number, []
        self.advance()
        for declared, outgoing, incoming in zip(
            self.scheme.rounds, self.outgoing, self.incoming, strict=True
        ):
            count = partial(LinkCount, kind=declared.kind)
            for peer, link in outgoing.items():
                counts.append(count(sender=me, receiver=peer, **link.take_costs()))
            for peer, end in incoming.items():
                counts.append(count(sender=peer, receiver=me, **end.take_fates()))
        return counts
