"""A scheme's code at work: its faults placed, its messages encoded, and its inboxes filled."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from intercell.arrays import Flags, Indices
from intercell.errors import RunError
from intercell.scenario.backhaul import COORDINATOR, node_name
from intercell.schemes import Inbox, Messages, Scheme
from intercell.schemes.interface import Values
from intercell.schemes.registry import Entry
from intercell.signaling.codec import Codec, Stack
from intercell.signaling.links import Coded, Ends, Mail
from intercell.signaling.node import NodeConfig
from intercell.signaling.ports import Ports, Turn

T = TypeVar("T")
EntryOf = Callable[[int, int], Entry]  # the code for a node, by its drop's place and its number

_MOST_VALUES = 2**15  # that are encoded as one array: a larger one gains nothing, and takes memory


class NothingSent(Exception):
    """A scheme asked for its own message of a round in which its node had to stay silent."""


class Draft(NamedTuple):
    """Messages of one layout, before they are encoded."""

    codec: Codec
    link: Indices
    fields: Stack
    active: Flags | None = None  # [user], for a codec that lists users


def random_stream(config: NodeConfig, number: int) -> np.random.Generator:
    return np.random.default_rng([config.backhaul_seed, number + 1])


class Running:
    """A scheme on some nodes of several drops, with those nodes' ports."""

    def __init__(self, entry: Entry, ports: Ports) -> None:
        self.entry, self.ports = entry, ports

    def place(self, node: int) -> str:
        """Return where and when that node is, as errors say it."""
        ports = self.ports
        drop = ports.configs[node // len(ports.numbers)].drop
        return f"{node_name(ports.number[node])} in slot {ports.slot} of drop {drop}"

    def guarded(self, node: int, step: Callable[..., T], *arguments: object) -> T:
        """Run the scheme's code, and turn whatever it raises into a RunError that places it."""
        try:
            return step(*arguments)
        except NothingSent:
            raise
        except (Exception, SystemExit) as error:
            reason = self.entry.explain(error)
            raise RunError(
                f"scheme '{self.entry.name}' failed at {self.place(node)}: {reason}"
            ) from error

    def post(self, turn: Turn, drafts: Sequence[Draft]) -> Mail | None:
        """Encode and count a turn's messages. A placebo's go nowhere."""
        if self.ports.placebo:
            return None
        parts = []
        for codec, link, fields, active in drafts:
            size = _MOST_VALUES // (codec.values + 1) + 1
            for start in range(0, len(link), size):
                some = {name: values[start : start + size] for name, values in fields.items()}
                parts.append(
                    self._coded(turn, Draft(codec, link[start : start + size], some, active))
                )
        if len(parts) > 1:
            parts = [Coded(*map(np.concatenate, zip(*parts, strict=True)))]
        return self.ports.frame(turn, parts[0]) if parts else None

    def _coded(self, turn: Turn, draft: Draft) -> Coded:
        codec, link, fields, active = draft
        try:
            payloads, clipped = codec.encode(fields, len(link), active)
        except ValueError:
            for at, node in enumerate((link // turn.due.shape[1]).tolist()):  # find whose it is
                own = {name: values[at : at + 1] for name, values in fields.items()}
                self.guarded(node, codec.encode, own, 1, active)
            raise
        size = np.array([*map(len, payloads)])
        values, bits = codec.cost(size, active)
        return Coded(
            link, np.array(payloads, object), size, np.full(len(link), values), bits, clipped
        )


class Instances(Running):
    """A scheme of which every node has an instance of its own, for every drop."""

    def __init__(
        self, numbers: Sequence[int], configs: Sequence[NodeConfig], entry_of: EntryOf, curve: bool
    ) -> None:
        self.schemes: list[Scheme] = []
        for place, config in enumerate(configs):
            for number in numbers:
                setup = config.setup if number == COORDINATOR else config.setup.at(number)
                scheme = entry_of(place, number).build(setup, config.options)
                scheme.random = random_stream(config, number)
                scheme.report_slots = partial(config.csi.measured_in, first=config.first_scored)
                self.schemes.append(scheme)
        super().__init__(entry_of(0, numbers[0]), Ports(numbers, configs, self.schemes[0], curve))
        for node, scheme in enumerate(self.schemes):
            if scheme.sends_leases:
                scheme.lease_ages = self.ports.lease_ages(node)
        # By round and link: the slot in which the newest message left, and its values.
        self._read: list[dict[int, tuple[int, Values]]] = [{} for _ in self.ports.declared]

    def attempt(self, node: int, step: Callable[..., T], *arguments: object) -> T | None:
        """Like `guarded`, but return None if the scheme needs a message that it never sent."""
        try:
            return self.guarded(node, step, *arguments)
        except NothingSent:
            return None

    def inboxes(self, next_round: int, nodes: Indices) -> list[Inbox]:
        """Return each node's messages of the round before, whether or not all senders have one."""
        number, own = next_round - 1, nodes.tolist()
        inboxes = [Inbox(next_round, partial(self._recall, number, node, {})) for node in own]
        if not next_round:
            return inboxes
        known = self.ports.inboxes(next_round, nodes)
        receivers = self.ports.incoming[number]
        row, place = known.heard.nonzero()
        values = self._values(number, nodes[row] * receivers.ends.width + place)
        columns = (row, place, known.age[row, place], known.idle[row, place])
        for message, at, column, age, idle in zip(
            values, *(c.tolist() for c in columns), strict=True
        ):
            inbox, sender = inboxes[at], receivers.ends.peers[own[at]][column]
            inbox[sender], inbox.age[sender] = message, age
            if idle:
                inbox.idle.add(sender)
        return inboxes

    def _values(self, number: int, link: Indices) -> list[Values]:
        """Return the newest messages of these links. One that is read again is the same object."""
        receivers, read = self.ports.incoming[number], self._read[number]
        links, slots = link.tolist(), receivers.slot[link].tolist()
        new = link[
            [read.get(own, (None,))[0] != slot for own, slot in zip(links, slots, strict=True)]
        ]
        for own, values in _decoded(receivers.ends, new, receivers.payload[new]).items():
            read[own] = int(receivers.slot[own]), values
        return [read[own][1] for own in links]

    def _recall(self, number: int, node: int, sent: dict[int, Values], neighbor: int) -> Values:
        """Return a node's own message to a neighbor. `sent` keeps all of them for the next call."""
        ends = self.ports.outgoing[number].ends
        if number < 0 or neighbor not in self.ports.incoming[number].ends.peers[node]:
            raise KeyError(neighbor)
        first = node * ends.width
        if not sent:
            link = np.arange(first, first + len(ends.peers[node]))
            payloads = np.array(self.ports.crossed(number, link), object)
            there = np.array([payload is not None for payload in payloads], bool)
            sent.update(_decoded(self.ports.crossed_ends(number), link[there], payloads[there]))
        if (own := first + ends.peers[node].index(neighbor)) not in sent:
            raise NothingSent
        return sent[own]

    def send(
        self,
        turn: Turn,
        compose: Callable[[int, Inbox], Messages],
        active_users: Callable[[int], Flags] | None = None,
    ) -> Mail | None:
        """Ask each node whose turn it is for its messages, and post them."""
        nodes = np.any(turn.due, 1).nonzero()[0]
        ends = self.ports.outgoing[turn.round].ends
        alike: dict[tuple[Codec, bytes], list[Draft]] = {}
        for node, inbox in zip(nodes.tolist(), self.inboxes(turn.round, nodes), strict=True):
            for draft in self.attempt(node, _drafts, ends, turn, node, compose, inbox) or ():
                if draft.codec.lists_users and active_users:
                    draft = draft._replace(active=active_users(node))
                listed = b"" if draft.active is None else draft.active.tobytes()
                alike.setdefault((draft.codec, listed), []).append(draft)
        return self.post(turn, [*map(_joined, alike.values())])


def _drafts(
    ends: Ends, turn: Turn, node: int, compose: Callable[[int, Inbox], Messages], inbox: Inbox
) -> list[Draft]:
    """Return a checked copy of the messages that one node composes."""
    messages, peers = compose(node, inbox), ends.peers[node]
    if not isinstance(messages, Mapping) or not messages.keys() <= set(peers):
        raise ValueError(
            f"this round's messages must be a dict by receiver, of {list(peers)}, as in "
            f"{{receiver: {{field: array}}}}, not {messages!r:.60}"
        )
    alike: dict[Codec, dict[int, Any]] = {}
    for place, (peer, due) in enumerate(zip(peers, turn.due[node].tolist(), strict=False)):
        if due and peer in messages:
            link = node * ends.width + place
            alike.setdefault(ends.codec(link), {})[link] = messages[peer]
    return [
        Draft(codec, np.array(list(own)), codec.stack(list(own.values())))
        for codec, own in alike.items()
    ]


def _joined(drafts: list[Draft]) -> Draft:
    if len(drafts) == 1:
        return drafts[0]
    fields = {name: np.concatenate([d.fields[name] for d in drafts]) for name in drafts[0].fields}
    return drafts[0]._replace(link=np.concatenate([d.link for d in drafts]), fields=fields)


def _decoded(ends: Ends, link: Indices, payloads: Any) -> dict[int, Values]:
    found: dict[int, Values] = {}
    for codec, own in ends.by_codec(link):
        found.update(zip(link[own].tolist(), codec.decode(payloads[own].tolist()), strict=True))
    return found
