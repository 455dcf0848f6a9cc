"""The state of each process, by the channel server's membership."""

from collections import Counter

from channel_server.membership import Membership
from testbed.live.state import Process


class Roll:
    def __init__(self, cells: int) -> None:
        self.membership = Membership(cells)  # empty, until the hub's own replaces it
        self._identities: dict[int, bytes] = {}
        self._rejoins: Counter[int] = Counter()

    def call(self) -> tuple[Process, ...]:
        members = self.membership.members
        for node, member in members.items():
            self._rejoins[node] += self._identities.get(node, member.identity) != member.identity
            self._identities[node] = member.identity
        return tuple(
            Process(node, self._state(node), self._rejoins[node]) for node in self.membership.nodes
        )

    def _state(self, node: int) -> str:
        if node in self.membership.members:
            return "running"
        return "lost" if node in self._identities else "waiting"
