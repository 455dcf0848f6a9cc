"""The multi-process engine: the slot clock over the air side, in lockstep."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from channel_server.hub import Hub
from channel_server.membership import Member
from intercell.errors import RunError
from intercell.nodes.engine import Counts
from intercell.nodes.roles import Emission, Measurement
from intercell.protocol import air
from intercell.protocol.counter import merged
from intercell.protocol.episode import Episode
from intercell.scenario.backhaul import COORDINATOR, node_name
from intercell.schemes.registry import Entry

T = TypeVar("T")

# A silent node is named first; only then is a slot itself declared stuck.
_STALL_GRACE_S = 1.5


class Fleet:
    def __init__(self, hub: Hub, say: Callable[[str], None]) -> None:
        self.hub, self._say, self._members = hub, say, hub.membership.members
        self._begin: air.Begin | None = None
        self._step = self._subcarriers = 0
        self._coordinated = False

    def begin(self, episode: Episode, entry: Entry) -> None:
        rounds = entry.build(episode.setup, episode.options).rounds
        self._coordinated = any(declared.route != "neighbors" for declared in rounds)
        self._begin, self._subcarriers = air.Begin(episode=episode), episode.setup.subcarriers
        with self.hub.lock:
            for member in self._members.values():
                self.hub.send(member, self._begin)

    def play(self, slot: int, measurements: Sequence[Measurement]) -> list[Emission]:
        hub, members = self.hub, self._members
        self._step += 1
        with hub.lock:
            if hub.tolerant:
                self._readmit()
            stations = [cell for cell in range(len(measurements)) if cell in members]
            for cell in stations:
                hub.send(members[cell], air.Tick(self._step, slot, _packed(measurements[cell])))
            if self._coordinated and COORDINATOR in members:
                hub.send(members[COORDINATOR], air.Tick(self._step, slot))
            emissions = self._await(stations, self._emission, f"slot {slot}")
        return [emissions.get(cell) or self._silence() for cell in range(len(measurements))]

    def collect(self) -> Counts:
        with self.hub.lock:
            for member in self._members.values():
                self.hub.send(member, air.Collect())
            tallies = self._await(list(self._members), _tally, "collecting the counters").values()
        ignored = sum((Counter(tally.ignored) for tally in tallies), self.hub.ignored.copy())
        self.hub.ignored.clear()
        return Counts(merged(count for tally in tallies for count in tally.links), dict(ignored))

    def _readmit(self) -> None:
        """Let restarted nodes in, here at the boundary between two slots."""
        hub = self.hub
        if not self._members.keys() - {COORDINATOR}:
            hub.receive()  # with no station to wait for, nothing else would read their hellos
        entering = hub.membership.admit(time.monotonic())
        if entering and self._begin:
            hub.send_roster()
            for member in entering:
                hub.send(member, self._begin)
                self._say(f"{node_name(member.node)} has joined again")

    def _await(
        self, nodes: list[int], take: Callable[[air.Message], T | None], task: str
    ) -> dict[int, T]:
        """Return what `take` makes of each node's answer. A node lost meanwhile has none."""
        hub, pending, answers = self.hub, set(nodes), {}
        deadline = time.monotonic() + hub.timeout_s + _STALL_GRACE_S
        while pending:
            member, message = hub.receive() or (None, None)
            if member and type(message) is air.Notice:
                self._relay(member, message)
            elif member and message:
                answer = take(message) if member.node in pending else None
                if answer is None:
                    hub.ignored["unexpected"] += 1
                else:
                    answers[member.node] = answer
                    pending.remove(member.node)
            pending &= self._members.keys()
            if pending and time.monotonic() > deadline:
                self._stalled(sorted(pending), task)
        return answers

    def _relay(self, member: Member, notice: air.Notice) -> None:
        if notice.sender != member.node:
            self.hub.ignored["foreign"] += 1
            return
        for receiver in self._members.keys() & {*notice.spoken, *notice.silent}:
            self.hub.send(self._members[receiver], notice)

    def _stalled(self, pending: list[int], task: str) -> None:
        hub = self.hub
        if hub.tolerant:
            for node in pending:
                hub.lose(self._members[node], f"did not finish {task}")
            return
        waits = [
            f"{node_name(node)} waits on the backhaul for {member.waiting}"
            for node, member in sorted(self._members.items())
            if member.waiting
        ]
        causes = waits or [f"{node_name(node)} does not answer" for node in pending]
        raise RunError(f"{task} is stuck after {hub.timeout_s:g} s: {'; '.join(causes[:6])}")

    def _emission(self, message: air.Message) -> Emission | None:
        if not isinstance(message, air.Transmission) or message.step != self._step:
            return None
        count = self._subcarriers
        if len(message.arrays) != 16 * count:
            return None
        user = np.frombuffer(message.arrays, "<i8", count)
        power = np.frombuffer(message.arrays, "<f8", count, 8 * count)
        return Emission(user, power, message.fallback, message.affected)

    def _silence(self) -> Emission:
        return Emission(np.full(self._subcarriers, -1), np.zeros(self._subcarriers), affected=True)


def _packed(measurement: Measurement) -> bytes:
    arrays = [array for array in measurement if array is not None]
    return b"".join([array.astype("<f8", copy=False).tobytes() for array in arrays])


def _tally(message: air.Message) -> air.Tally | None:
    return message if isinstance(message, air.Tally) else None
