"""The channel server as a service: the slot clock over the air side."""

import time
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from channel_server.node_server import Member, NodeServer
from channel_server.slot_loop import DropRun
from intercell.errors import RunError
from intercell.protocol import air
from intercell.protocol.slot import Measurements, Transmissions, first_fault
from intercell.scenario import Scenario
from intercell.scenario.backhaul import COORDINATOR, node_name
from intercell.schemes.rows import Rows, Users
from intercell.signaling.codec import Malformed
from intercell.signaling.counter import merged
from intercell.transport.addresses import Address
from intercell.transport.security import Security
from intercell.transport.sockets import Sockets, reserve_descriptors

# A silent node is named first; only then is a slot itself declared stuck.
_STALL_GRACE_S = 1.5


@contextmanager
def listening(
    scenario: Scenario, cells: int, say: Callable[[str], None], address: Address, security: Security
) -> Iterator["ProcessEngine"]:
    """Open the channel server's socket. No node has joined yet."""
    reserve_descriptors("the channel server", cells + 1)
    with Sockets(security) as sockets:
        yield ProcessEngine(NodeServer(sockets, address, cells, scenario, say))


class ProcessEngine:
    """The engine whose stations and coordinator are other processes, on any hosts."""

    batches = False
    _begin: air.Begin

    def __init__(self, server: NodeServer) -> None:
        self.server, self._members = server, server.membership.members
        self._step, self._coordinated = 0, False
        self.lead = 1 if server.tolerant else air.LEAD  # a node rejoins between two slots
        # By step: its slot, what each station has sent, and the active users.
        self._unfinished: dict[int, tuple[int, dict[int, air.Transmission], Rows]] = {}
        self._counters: dict[int, air.Counters] = {}

    def begin(self, runs: Sequence[DropRun]) -> None:
        (run,) = runs
        self._run, self._users = run, Users(run.config.setup.users)
        self._budgets_w = np.array(run.config.setup.budgets_w)[:, None]
        self._coordinated = any(declared.route != "neighbors" for declared in run.scheme.rounds)
        self._begin = air.Begin(config=run.config)
        with self.server.lock:
            for member in self._members.values():
                self.server.send(member, self._begin)

    def start(self, slot: int, measurements: Measurements) -> None:
        server, members, own = self.server, self._members, measurements.by_station(self._users)
        self._step += 1
        with server.lock:
            if server.tolerant:
                self._readmit()
            stations = [cell for cell in range(len(own)) if cell in members]
            for cell in stations:
                server.send(members[cell], air.Tick.of(self._step, slot, own[cell]))
            if self._coordinated and COORDINATOR in members:
                server.send(members[COORDINATOR], air.Tick(self._step, slot))
        self._unfinished[self._step] = slot, {}, measurements.rows

    def finish(self) -> Transmissions:
        """Raise a RunError if a station oversteps its budget or its users."""
        step, setup = min(self._unfinished), self._begin.config.setup
        with self.server.lock:
            slot, answers, rows = self._unfinished[step]
            self._await(range(setup.cells), answers, f"slot {slot}")
        del self._unfinished[step]
        sent = [answers.get(c) or air.Transmission.silence(setup, True) for c in range(setup.cells)]
        place, power_w = (
            np.array([own.user for own in sent]),
            np.array([own.power_w for own in sent]),
        )
        if fault := first_fault(place, power_w, self._users.count[:, None], self._budgets_w):
            raise RunError(
                f"scheme '{self._run.name}' was stopped at station {fault[0]} in slot {slot} of "
                f"drop {self._run.config.drop}: {fault[1]} ({self._run.entry.file})"
            )
        efficiency = None
        if self._run.config.link.olla:
            by_user = [
                np.zeros(count) if own.efficiency is None else own.efficiency
                for own, count in zip(sent, setup.users, strict=True)
            ]
            efficiency = np.concatenate(by_user)[rows.user]
        user, affected = (
            self._users.row_of(rows, place[rows.station]),
            any(own.affected for own in sent),
        )
        fallback = np.array([own.fallback for own in sent])[rows.station]
        return Transmissions(user, power_w[rows.station], efficiency, fallback, affected)

    def collect(self) -> list[air.Counters]:
        found = self._counters = {}
        with self.server.lock:
            for member in self._members.values():
                self.server.send(member, air.Collect())
            self._await(list(self._members), found, "collecting the counters")
        ignored = sum((Counter(own.ignored) for own in found.values()), self.server.ignored.copy())
        self.server.ignored.clear()
        links = merged(count for own in found.values() for count in own.links)
        early = sum(own.warm_up_messages for own in found.values())
        return [air.Counters(links=links, ignored=ignored, warm_up_messages=early)]

    def _readmit(self) -> None:
        """Let restarted nodes in, here at the boundary between two slots."""
        server = self.server
        if not self._members.keys() - {COORDINATOR}:
            server.receive()  # with no station to wait for, nothing else would read their hellos
        entering = server.membership.admit(time.monotonic())
        if entering:
            server.send_roster()
            for member in entering:
                server.send(member, self._begin)
                server.say(f"{node_name(member.node)} has joined again")

    def _await(self, nodes: Iterable[int], answered: Container[int], task: str) -> None:
        """Take in messages until each of the nodes has answered, or is lost."""
        server = self.server
        deadline = time.monotonic() + server.timeout_s + _STALL_GRACE_S
        while pending := [node for node in nodes if node in self._members and node not in answered]:
            if time.monotonic() > deadline:
                self._stalled(pending, task)
            elif (received := server.receive()) and not self._take(*received):
                server.ignored["unexpected"] += 1

    def _take(self, member: Member, message: air.Message) -> bool:
        """Return whether the message was due."""
        node = member.node
        if type(message) is air.Tock and message.step in self._unfinished and node != COORDINATOR:
            sent = self._unfinished[message.step][1]
            with suppress(Malformed):
                own = message.transmission(self._begin.config.setup, node)
                return sent.setdefault(node, own) is own
        elif type(message) is air.Notice:
            self._relay(member, message)
            return True
        elif type(message) is air.Counters:
            return self._counters.setdefault(node, message) is message
        return False

    def _relay(self, member: Member, notice: air.Notice) -> None:
        if notice.sender != member.node:
            self.server.ignored["foreign"] += 1
            return
        for receiver in self._members.keys() & {*notice.sent_to, *notice.silent}:
            self.server.send(self._members[receiver], notice)

    def _stalled(self, pending: list[int], task: str) -> None:
        server = self.server
        if server.tolerant:
            for node in pending:
                server.lose(self._members[node], f"did not finish {task}")
            return
        waits = [
            f"{node_name(node)} waits on the backhaul for {member.waiting}"
            for node, member in sorted(self._members.items())
            if member.waiting
        ]
        causes = waits or [f"{node_name(node)} does not answer" for node in pending]
        raise RunError(f"{task} is stuck after {server.timeout_s:g} s: {'; '.join(causes[:6])}")
