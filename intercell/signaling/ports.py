"""Some nodes' backhaul ports: when each may send, and what each has heard. No I/O."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from intercell.arrays import Flags, Indices
from intercell.scenario.backhaul import COORDINATOR, LinkQuality
from intercell.schemes import Inboxes, Round, Scheme
from intercell.signaling.codec import Codec, codecs, message_bytes, wire_bytes
from intercell.signaling.counter import COSTS, FATES, LinkCount
from intercell.signaling.links import Coded, Ends, Mail, Receivers, Senders
from intercell.signaling.log import Log
from intercell.signaling.node import NodeConfig, receivers_of, senders_of, station_of
from intercell.signaling.paths import NEVER, Paths, longest_ns, nanoseconds
from intercell.signaling.placebo import Placebo

Peers = Callable[..., tuple[int, ...]]


class Turn(NamedTuple):
    """Who is to send in one round of a slot."""

    round: int
    due: Flags  # [node, receiver]
    standing: Flags  # [node, receiver]: the message is an idle station's, or the answer to one
    sent_ns: Indices  # [node]


class Ports:
    """The links of the same nodes in several drops: all stations, one station, or the coordinator.

    A slot is `start`, and then for each of `rounds()`, `turn`, `frame` and `receive`. No message
    outlives its drop. A station that falls idle sends once more. That message, and the
    coordinator's answer, stand until they are replaced, and nothing more is sent meanwhile.

    In a placebo there are no `rounds()`. Messages turn up by the clock, and none leaves.
    """

    def __init__(
        self,
        numbers: Sequence[int],
        configs: Sequence[NodeConfig],
        scheme: Scheme,
        curve: bool = False,
        recalls: bool = True,
    ) -> None:
        """`numbers` are the nodes of each drop. With `recalls`, they keep their own messages."""
        self.numbers, self.configs, self.config = numbers, configs, configs[0]
        self.number = [*numbers] * len(configs)  # by node
        self.declared, self._scheme = list(scheme.rounds), scheme
        self.slot = self.start_ns = 0
        self._idle = np.zeros(len(self.number), bool)
        backhaul = self.config.backhaul
        self._slot_ns = nanoseconds(self.config.slot_ms)
        self._deadline_ns = round(backhaul.deadline * self._slot_ns)
        self.timed, self.lossy = backhaul.timed, backhaul.lossy and self.config.placebo is None
        self._warm_up_messages = np.zeros(len(self.number), np.int64)  # sent; they count no byte
        self._known: dict[Hashable, Codec] = {}
        self._paths: dict[str, Paths] = {}  # by route, so that rounds share a link's queue
        self.outgoing: list[Senders] = []  # by round
        self.incoming: list[Receivers] = []
        for declared in self.declared:
            self.incoming.append(self._receivers(declared))
            crosses = recalls and declared.route == "neighbors"
            memory = int(self.incoming[-1].life_ns.max(initial=0)) // self._slot_ns + 2
            ends = self._ends(declared, receivers_of)
            full_every = self.config.signaling.full_every
            self.outgoing.append(Senders(ends, full_every, curve, memory * crosses))
        self.on_backhaul = [self._on_backhaul(senders.ends) for senders in self.outgoing]
        self.log, self._curve = Log(numbers, configs), curve
        for number, receivers in enumerate(self.incoming if self.log.slots else ()):
            receivers.witness = partial(self.log.note_fates, number, receivers.ends)
        self.placebo = None
        if self.config.placebo is not None:
            self.placebo = Placebo(numbers, configs, self.declared, self.incoming, self.outgoing)

    def _ends(self, declared: Round, peers_of: Peers) -> Ends:
        setup, signaling = self.config.setup, self.config.signaling
        peers = [peers_of(me, declared, setup) for me in self.numbers]
        width = max(map(len, peers))
        if declared.route == "neighbors" and self.numbers[0] != COORDINATOR:
            width = max(map(len, setup.neighbors))  # the same in every process
        found: list[list[Codec]] = []
        for config in self.configs:
            codec_for = codecs(declared, signaling, config.setup, self._known)
            for me, own in zip(self.numbers, peers, strict=True):
                pairs = ((me, peer) if peers_of is receivers_of else (peer, me) for peer in own)
                found.append([codec_for(station_of(*pair)) for pair in pairs])
        return Ends(peers * len(self.configs), width, found)

    def _on_backhaul(self, ends: Ends) -> Flags:
        """Return [link] which of these ends' links do not stay within a site."""
        paid = np.zeros((len(self.numbers), ends.width), bool)
        for own, me, peers in zip(paid, self.numbers, ends.peers, strict=False):
            own[: len(peers)] = [not self.config.is_free(me, peer) for peer in peers]
        return np.tile(paid.ravel(), len(self.configs))

    def _receivers(self, declared: Round) -> Receivers:
        ends = self._ends(declared, senders_of)
        # A place with no link gets one from the node to itself, which is never used.
        pairs = [
            (peer, me)
            for me, own in zip(self.numbers, ends.peers, strict=False)
            for peer in (*own, *[me] * (ends.width - len(own)))
        ]
        qualities = [self.config.quality(*pair) for pair in pairs] * len(self.configs)
        if declared.route not in self._paths:
            keys = [(config.backhaul_seed, *pair) for config in self.configs for pair in pairs]
            self._paths[declared.route] = Paths(qualities, keys)
        kinds = list(zip(qualities, ends.layout.tolist(), strict=True)) if ends.codecs else []
        life_ns = {kind: self._life_ns(kind[0], ends.codecs[kind[1]]) for kind in set(kinds)}
        lives = np.array([life_ns[kind] for kind in kinds] or [0] * ends.links, np.int64)
        return Receivers(ends, self._paths[declared.route], lives)

    def _life_ns(self, quality: LinkQuality, codec: Codec) -> int:
        """Return how long a message serves: until the next is due, and then for the set age."""
        delay_ns = longest_ns(quality, wire_bytes(codec.longest_bytes))
        period, spare = self.config.signaling.period, self.config.backhaul.max_age_slots
        if self._scheme.sends_leases:
            slots = self._slots_late(delay_ns) + period - 1 + spare * bool(quality.loss)
            return slots * self._slot_ns + self._deadline_ns
        slots = period + self._scheme.quiet_slots + spare
        return delay_ns + slots * self._slot_ns + self._deadline_ns

    def _slots_late(self, delay_ns: int) -> int:
        """Return the age at which a message that left at a slot's start is first usable."""
        return max(-((self._deadline_ns - delay_ns) // self._slot_ns), 0)

    def lease_ages(self, node: int) -> dict[int, range]:
        """Return by receiver the ages at which it may be acting on one of this node's messages."""
        ages = {}
        for senders in self.outgoing:
            for place, peer in enumerate(senders.ends.peers[node]):
                quality = self.config.quality(self.number[node], peer)
                life_ns = self._life_ns(
                    quality, senders.ends.codec(node * senders.ends.width + place)
                )
                oldest = (life_ns - self._deadline_ns) // self._slot_ns
                ages[peer] = range(self._slots_late(nanoseconds(quality.delay_ms)), oldest + 1)
        return ages

    def start(self, slot: int, idle: Flags | None = None) -> None:
        """`idle` [node] are the stations that have nothing to transmit."""
        self.slot, self.start_ns = slot, slot * self._slot_ns
        self._on_period = (slot - self.config.first_scored) % self.config.signaling.period == 0
        self._counted = slot >= self.config.first_scored
        if idle is not None:
            self._idle = idle
        if self.placebo and self._on_period:
            self.placebo.start_exchange(slot, self.start_ns, self._idle)

    def rounds(self) -> range:
        """Return the rounds that may carry messages in this slot."""
        return range(0) if self.placebo else self.due_rounds()

    def due_rounds(self) -> range:
        """Return the rounds for which the scheme is asked in this slot, in a placebo too."""
        return range(0 if self._on_period else 1, len(self.declared))

    def turn(self, number: int) -> Turn:
        """Deliver what is due of the round before, and return who sends in this one."""
        senders = self.outgoing[number]
        due = senders.ends.exists
        sent_ns = np.full(len(self.number), self.start_ns)
        if number and senders.ends.width:
            ready = self.complete(number)
            answers, sent_ns = self._answer_times(number, ready & ~self._idle)
            due = due & (answers | (ready & self._idle & self._on_period))[:, None]
        standing = np.zeros(due.shape, bool)
        if self.config.setup.traffic and senders.ends.width:
            if self.numbers[0] == COORDINATOR:
                standing = self.incoming[number - 1].standing.reshape(due.shape)
            elif not self._scheme.sends_leases:
                standing[self._idle] = True
            due = senders.due(due, standing, self.lossy)
        return Turn(number, due, standing, sent_ns)

    def _answer_times(self, number: int, ready: Flags) -> tuple[Flags, Indices]:
        """Return [node] who of those ready answers the round before now, and the emulated time.

        A node that waits for nobody answers at the start of each period. Any other does in one of
        two cases: every sender's new message has arrived, or some have and the first of them has
        waited for the rest of its period. Nobody waits for an idle station.
        """
        before = self.incoming[number - 1]
        exists = before.ends.exists
        news = before.unanswered.reshape(exists.shape)
        at_ns = before.at_ns.reshape(exists.shape)
        lacking = (exists & ~news & ~before.standing.reshape(exists.shape)).any(1)
        has_news = news.any(1)
        sent_ns = at_ns.max(1, where=news, initial=-NEVER)
        first_ns = at_ns.min(1, where=news, initial=NEVER)
        due_ns = first_ns + (self.config.signaling.period - 1) * self._slot_ns
        overdue = due_ns <= self.start_ns + min(self._deadline_ns, self._slot_ns - 1)
        answers = ready & np.where(lacking, overdue, has_news | self._on_period)
        sent_ns = np.where(lacking, np.maximum(sent_ns, due_ns), sent_ns)
        news[answers] = False
        # Where nothing takes time, receivers get no notice, and assume the slot's start.
        return answers, np.where(answers & has_news & self.timed, sent_ns, self.start_ns)

    def frame(self, turn: Turn, coded: Coded) -> Mail:
        """Count these messages of a turn as sent, and return them for the backhaul."""
        node = coded.link // turn.due.shape[1]
        if not self._counted:
            paid = node[self.on_backhaul[turn.round][coded.link]]
            self._warm_up_messages += np.bincount(paid, minlength=len(self.number))
        standing = turn.standing.ravel()[coded.link]
        sent_ns = turn.sent_ns[node]
        senders = self.outgoing[turn.round]
        whole = coded.payload.copy()  # framing may cut some down to their changes
        mail = senders.frame(coded, standing, sent_ns, self.slot, self._counted)
        if self.slot in self.log.slots:
            on_wire = wire_bytes(message_bytes(coded.size), self._curve)
            self.log.note_sent(turn.round, senders.ends, self.slot, mail, whole, on_wire)
        return mail

    def receive(self, number: int, mail: Mail) -> None:
        """Take a round's messages of this slot, by the links that they arrive on."""
        bases = self.config.signaling.full_every > 1
        self.incoming[number].accept(mail, number, self.slot, self._counted, bases)

    def miss(self, number: int, link: int) -> None:
        self.incoming[number].miss(link, self.slot, self._counted)

    def complete(self, next_round: int) -> Flags:
        """Deliver what is due of the round before; return [node] if each sender has a message."""
        if not next_round:
            return np.ones(len(self.number), bool)
        before = self.incoming[next_round - 1]
        before.advance(self.start_ns + self._deadline_ns)
        usable = before.heard.reshape(before.ends.exists.shape)
        if self.declared[next_round - 1].route == "from-coordinator":
            # What an idle station was granted is nothing to go by once it has woken.
            usable = usable & (self._idle[:, None] | ~before.standing.reshape(usable.shape))
        complete: Flags = (usable == before.ends.exists).all(1)
        return complete if self._scheme.waits_for_messages else np.ones_like(complete)

    def inboxes(self, next_round: int, nodes: Indices) -> Inboxes:
        """Return who has been heard in the round before, and when. It holds no field yet."""
        if not next_round:
            nobody = np.zeros((len(nodes), 0), bool)
            return Inboxes(nobody, nobody, nobody.astype(np.int64))
        before = self.incoming[next_round - 1]
        shape = before.ends.exists.shape
        heard = before.heard.reshape(shape)[nodes]
        idle = before.standing.reshape(shape)[nodes]
        slot = before.slot.reshape(shape)[nodes]
        if self.declared[next_round - 1].route == "from-coordinator":
            idle[:] = False
        return Inboxes(heard, idle, (self.slot - slot) * (heard & (self.placebo is None)))

    def crossed(self, number: int, link: Indices) -> list[bytes | None]:
        """Return the nodes' own payloads that crossed those received on these neighbors' links."""
        if self.placebo:
            return [self.placebo.sent[number][own] for own in link.tolist()]
        received = self.incoming[number]
        timely = received.heard[link] & ~received.standing[link]
        until = np.where(timely, received.slot[link], NEVER)
        return [*map(self.outgoing[number].recall, link.tolist(), until.tolist())]

    def crossed_ends(self, number: int) -> Ends:
        """Return the ends whose codecs read what `crossed` returns."""
        return self.placebo.sent_ends[number] if self.placebo else self.outgoing[number].ends

    def early_messages(self) -> list[int]:
        """Return for each drop the messages that crossed the backhaul in the warm-up."""
        return self._warm_up_messages.reshape(len(self.configs), -1).sum(1).tolist()  # type: ignore[no-any-return]

    def take_counts(self) -> list[list[LinkCount]]:
        """Return for each drop what was counted since the last call."""
        counts: list[list[LinkCount]] = [[] for _ in self.configs]
        for number, declared in enumerate(() if self.placebo else self.declared):
            senders, receivers = self.outgoing[number], self.incoming[number]
            receivers.advance(self.start_ns + self._deadline_ns)
            for drop, me, peer, own in self._by_link(senders.ends, senders.take_costs()):
                costs = dict(zip(COSTS, own, strict=True))
                counts[drop].append(
                    LinkCount(sender=me, receiver=peer, kind=declared.kind, **costs)
                )
            for drop, me, peer, own in self._by_link(receivers.ends, receivers.take_fates()):
                fates = dict(zip(FATES, own, strict=True))
                counts[drop].append(
                    LinkCount(sender=peer, receiver=me, kind=declared.kind, **fates)
                )
        return counts

    def _by_link(self, ends: Ends, counts: Indices) -> Iterator[tuple[int, int, int, list[int]]]:
        """Yield each link's drop, node and peer, with its column of counts [count, link]."""
        columns = counts.T.tolist()
        for node, peers in enumerate(ends.peers):
            for link, peer in enumerate(peers, node * ends.width):
                yield node // len(self.numbers), self.number[node], peer, columns[link]
