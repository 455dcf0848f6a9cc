"""The channel server as a service: the slot clock over the air side."""

import time
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from channel_server.node_server import Member, NodeServer
from channel_server.slot_loop import DropRun
from intercell.errors import RunError
from intercell.protocol import air
from intercell.protocol.parts import Part
from intercell.protocol.slot import Measurements, Transmissions, first_fault
from intercell.scenario import Scenario
from intercell.scenario.backhaul import COORDINATOR, node_name
from intercell.schemes.rows import Rows, Users
from intercell.signaling.codec import Malformed
from intercell.transport.addresses import Address
from intercell.transport.security import Security
from intercell.transport.sockets import Sockets, reserve_descriptors

# A silent node is named first; only then is a slot itself declared stuck.
_STALL_GRACE_S = 1.5
_SHARE_OF_TIMEOUT = 1 / 16  # that a slot of all drops together is meant to take at most


class _Slot(NamedTuple):
    """A slot that is under way."""

    number: int
    rows: Rows
    parts: list[Part]  # by cell
    answers: dict[int, Transmissions]  # of the cells that have sent theirs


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

    _begin: air.Begin
    _rows: Rows | None

    def __init__(self, server: NodeServer) -> None:
        self.server, self._members = server, server.membership.members
        self._step, self._coordinated = 1, False
        self.lead = 1 if server.tolerant else air.LEAD  # a node rejoins between two slots
        self.batches = not server.tolerant  # so that a failure touches one drop
        self._unfinished: dict[int, _Slot] = {}  # by step
        self._counters: dict[int, air.Counters] = {}
        self._slowest_s: dict[str, float] = {}  # by scheme: a drop's slot, in its last batch

    def most_drops(self, run: DropRun) -> int:
        """A user's scheme plays one by one: its drops would share their process's globals."""
        if run.entry.code_digest or run.name not in self._slowest_s:
            return 1
        fitting = _SHARE_OF_TIMEOUT * self.server.timeout_s / max(self._slowest_s[run.name], 1e-9)
        return int(min(max(fitting, 1), air.MOST_DROPS))

    def begin(self, runs: Sequence[DropRun]) -> None:
        self._runs, self._setup, self._rows = runs, runs[0].config.setup, None
        self._users = Users([count for run in runs for count in run.config.setup.users])
        self._budgets_w = np.tile(self._setup.budgets_w, len(runs))[:, None]
        self._coordinated = any(declared.route != "neighbors" for declared in runs[0].scheme.rounds)
        self._begin = air.Begin(configs=[run.config for run in runs])
        self._slowest_s[runs[0].name] = 0.0
        with self.server.lock:
            for member in self._members.values():
                self.server.send(member, self._begin)

    def start(self, slot: int, measurements: Measurements) -> None:
        server, members, cells = self.server, self._members, self._setup.cells
        if (rows := measurements.rows) is not self._rows:
            self._rows = rows
            self._parts = [Part(rows, self._users, cells, c) for c in range(cells)]
        with server.lock:
            if server.tolerant:
                self._readmit()
            for cell, part in enumerate(self._parts):
                if cell in members:
                    server.send(members[cell], part.tick(self._step, slot, measurements))
            if self._coordinated and COORDINATOR in members:
                server.send(members[COORDINATOR], air.Tick(self._step, slot))
        self._unfinished[self._step] = _Slot(slot, rows, self._parts, {})
        self._step += len(self._runs)

    def finish(self) -> Transmissions:
        """Raise a RunError if a station oversteps its budget or its users."""
        step = min(self._unfinished)
        setup = self._setup
        began = time.monotonic()
        with self.server.lock:
            slot, rows, parts, answers = self._unfinished[step]
            self._await(range(setup.cells), answers, f"slot {slot}")
        del self._unfinished[step]
        name = self._runs[0].name
        waited_s = (time.monotonic() - began) / len(self._runs)
        self._slowest_s[name] = max(self._slowest_s[name], waited_s)
        # A station that is lost transmits nothing.
        shape = (len(rows.station), setup.subcarriers)
        chosen = np.full(shape, -1)
        power_w = np.zeros(shape)
        fallback = np.zeros(shape[0], bool)
        efficiency = np.zeros(len(rows)) if self._runs[0].config.link.olla else None
        for cell, own in answers.items():
            at = parts[cell].stations
            chosen[at], power_w[at], fallback[at] = own.user, own.power_w, own.fallback
            if efficiency is not None and own.efficiency is not None:
                efficiency[parts[cell].rows] = own.efficiency
        budget_w = self._budgets_w[rows.station]
        if fault := first_fault(chosen, power_w, rows.count[:, None], budget_w):
            place, cell = divmod(int(rows.station[fault[0]]), setup.cells)
            run = self._runs[place]
            raise RunError(
                f"scheme '{name}' was stopped at station {cell} in slot {slot} of "
                f"drop {run.config.drop}: {fault[1]} ({run.entry.file})"
            )
        user = np.where(chosen < 0, -1, chosen + rows.first[:, None])
        affected = len(answers) < setup.cells or any(own.affected for own in answers.values())
        return Transmissions(user, power_w, efficiency, fallback, affected)

    def collect(self) -> air.Counters:
        found = self._counters = {}
        with self.server.lock:
            for member in self._members.values():
                self.server.send(member, air.Collect())
            self._await(list(self._members), found, "collecting the counters")
        own = air.Counters(drops=[], ignored=self.server.ignored)
        self.server.ignored.clear()
        return air.Counters.of_all([own, *(found[node] for node in sorted(found))], len(self._runs))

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
            _, _, parts, answers = self._unfinished[message.step]
            with suppress(Malformed):
                own = parts[node].transmissions(message, self._setup.subcarriers)
                return answers.setdefault(node, own) is own
        elif type(message) is air.Notice:
            self._relay(member, message)
            return True
        elif type(message) is air.Counters:
            return self._counters.setdefault(node, message) is message
        return False

    def _relay(self, member: Member, notice: air.Notice) -> None:
        drops = {len(notice.sent_ns), len(notice.sent_to), len(notice.silent)}
        if notice.sender != member.node or drops != {len(self._runs)}:
            self.server.ignored["foreign"] += 1
            return
        for receiver in self._members.keys() & {*chain(*notice.sent_to, *notice.silent)}:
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
