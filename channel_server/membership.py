"""Who is in the run, who asks to join, and who has gone silent. The caller gives the time."""

from dataclasses import dataclass

from intercell.errors import InputError
from intercell.protocol import air
from intercell.scenario.backhaul import COORDINATOR, node_name
from intercell.transport.addresses import ANY_PORT, parse_address

_IN_FLIGHT_S = 0.2  # a message heard this soon after a twin's hello may be a dead process's last


@dataclass
class Member:
    node: int
    identity: bytes
    address: str
    heard_at: float
    waiting: str = ""  # for whom, by its last pong
    reachable: bool = True


class Refusal(Exception):
    """A hello is turned down."""


class Membership:
    def __init__(self, cells: int) -> None:
        self.nodes = [*range(cells), COORDINATOR]
        self.members: dict[int, Member] = {}
        self.by_identity: dict[bytes, Member] = {}
        self.applicants: dict[int, Member] = {}  # they enter at a slot boundary

    def apply(self, node: int, identity: bytes, hello: air.Hello, now: float) -> None:
        """Take a hello, which its sender repeats until it is answered."""
        name = node_name(node)
        if hello.protocol != air.PROTOCOL:
            raise Refusal(
                f"{name} speaks protocol version {hello.protocol} and the channel server version "
                f"{air.PROTOCOL}; install the same intercell on both"
            )
        if node not in self.nodes:
            raise Refusal(f"there is no {name}: the cells are 0 to {len(self.nodes) - 2}")
        try:
            if parse_address(hello.backhaul).port == ANY_PORT:
                raise InputError("it needs a port")
        except InputError as error:
            raise Refusal(f"the backhaul address of {name} is unfit: {error}") from None
        holder, applicant = self.members.get(node), self.applicants.get(node)
        if holder and holder.identity == identity:
            return
        if not applicant or (applicant.identity != identity and holder):
            applicant = self.applicants[node] = Member(node, identity, hello.backhaul, now)
        # A restart and a twin look alike, until the holder of the id is heard once more.
        if holder and holder.heard_at > applicant.heard_at + _IN_FLIGHT_S:
            del self.applicants[node]
            raise Refusal(f"two processes claim to be {name}; the one that came first stays")

    def admit(self, now: float) -> list[Member]:
        """Let in the applicants whose place is free, and return them."""
        free = [node for node in self.applicants if node not in self.members]
        entering = [self.applicants.pop(node) for node in free]
        for member in entering:
            member.heard_at = now
            self.members[member.node] = self.by_identity[member.identity] = member
        return entering

    def remove(self, member: Member) -> None:
        del self.members[member.node], self.by_identity[member.identity]

    def missing(self) -> str:
        absent = [node_name(node) for node in self.nodes if node not in self.members]
        return ", ".join(absent[:8]) + (f" and {len(absent) - 8} more" if len(absent) > 8 else "")

    def peers(self) -> list[air.Peer]:
        return [
            air.Peer(node=member.node, identity=member.identity, address=member.address)
            for member in self.members.values()
        ]
