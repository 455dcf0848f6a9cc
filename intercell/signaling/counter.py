"""The signaling counter: what crossed each link, by direction and kind of message."""

from collections.abc import Iterable

from pydantic import BaseModel, ConfigDict, NonNegativeInt

COSTS = ("messages", "values", "payload_bits", "message_bytes", "wire_bytes", "clipped_values")
FATES = ("delivered", "lost", "in_flight")


class LinkCount(BaseModel):
    """One kind of message in one direction: its costs at the sender, its fates at the receiver."""

    model_config = ConfigDict(extra="forbid")

    sender: int
    receiver: int
    kind: str
    messages: NonNegativeInt = 0
    values: NonNegativeInt = 0
    payload_bits: NonNegativeInt = 0
    message_bytes: NonNegativeInt = 0
    wire_bytes: NonNegativeInt = 0
    clipped_values: NonNegativeInt = 0
    delivered: NonNegativeInt = 0
    lost: NonNegativeInt = 0
    in_flight: NonNegativeInt = 0

    def packet_bytes(self, header_bytes: int) -> int:
        return self.wire_bytes + header_bytes * self.messages


def merged(counts: Iterable[LinkCount]) -> list[LinkCount]:
    """Return one count per link, direction and kind, in a fixed order."""
    totals: dict[tuple[int, int, str], dict[str, int]] = {}
    for count in counts:
        total = totals.setdefault((count.sender, count.receiver, count.kind), {})
        for name in COSTS + FATES:
            total[name] = total.get(name, 0) + getattr(count, name)
    return [
        LinkCount(sender=sender, receiver=receiver, kind=kind, **total)
        for (sender, receiver, kind), total in sorted(totals.items())
    ]
