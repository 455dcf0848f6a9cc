"""Messages on the air side, between the channel server and each node. None is signaling."""

import struct
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, Self

import msgpack
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

from intercell.scenario import limits
from intercell.signaling.codec import Malformed
from intercell.signaling.counter import LinkCount, merged
from intercell.signaling.log import Fate, Sent
from intercell.signaling.node import NodeConfig
from intercell.signaling.ports import Ports

PROTOCOL = 3
LEAD = 8  # the most slots under way at once; each node still takes them one by one
MOST_DROPS = 64  # in step; all their messages of LEAD slots must fit a socket's queue of 1,000

NodeNumber = Annotated[int, Field(ge=-1, lt=limits.CELLS)]
Time = Annotated[int, Field(gt=-(2**63), lt=2**63)]


class Control(BaseModel):
    """Any message but the two of every slot."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid", defer_build=True)


class Hello(Control):
    """A node asks to join. Every protocol version keeps this message's tag and `protocol`."""

    model_config = ConfigDict(extra="ignore")

    protocol: int
    backhaul: str = Field("", max_length=300)  # where its peers reach it


class Stop(Control):
    """The run is over for the receiver: done, or failed or refused for the given reason."""

    error: str | None = None


class Peer(Control):
    """A node in the roster."""

    node: NodeNumber
    identity: bytes  # of this start of its process
    address: str


class Roster(Control):
    """Who is in the run. It is sent again whenever that changes."""

    peers: list[Peer]
    timeout_s: float = Field(gt=0)
    tolerant: bool  # whether the run goes on after a failure


class Begin(Control):
    """One scheme starts on some drops, which are played in step."""

    configs: list[NodeConfig] = Field(min_length=1, max_length=MOST_DROPS)


class Tick(NamedTuple):
    """A slot starts. A station gets its users' reports; the coordinator gets the clock alone."""

    step: int  # counts every slot of every drop and scheme of the run; it is the first drop's
    slot: int
    parts: int = 0  # a bit for each array that is there
    arrays: bytes = b""


class Tock(NamedTuple):
    """A slot ends for a station, with what it transmits."""

    step: int
    affected: bool  # a peer was missing, or its message never came
    parts: int
    arrays: bytes


class Notice(Control):
    """Tells a round's receivers whether to wait for a message, and its emulated sending time."""

    step: int
    round: int
    sender: NodeNumber
    affected: bool  # the sender has had a real failure in this slot
    # These three are by drop.
    sent_ns: list[Time]
    sent_to: list[list[NodeNumber]]
    silent: list[list[NodeNumber]]


class Collect(Control):
    """Asks for the counters, which then start again from zero."""


class DropCounts(Control):
    """What was signaled in one drop."""

    links: list[LinkCount]
    warm_up_messages: NonNegativeInt = 0
    sent: list[Sent] = Field(default_factory=list)  # these two in the logged slots
    fates: list[Fate] = Field(default_factory=list)

    @classmethod
    def taken_from(cls, ports: Ports) -> list[Self]:
        """Return for each drop what these nodes have counted since the last call."""
        parts = zip(ports.take_counts(), ports.early_messages(), strict=True)
        drops = [cls(links=links, warm_up_messages=early) for links, early in parts]
        sent, fates = ports.log.take()
        drops[ports.log.place].sent.extend(sent)
        drops[ports.log.place].fates.extend(fates)
        return drops


class Counters(Control):
    """What was signaled, and how many messages were ignored, by cause."""

    drops: list[DropCounts]
    ignored: dict[str, NonNegativeInt]

    @classmethod
    def of_all(cls, nodes: Sequence[Self], drops: int) -> Self:
        summed = [
            DropCounts(
                links=merged(count for own in by_node for count in own.links),
                warm_up_messages=sum(own.warm_up_messages for own in by_node),
                sent=[note for own in by_node for note in own.sent],
                fates=[note for own in by_node for note in own.fates],
            )
            for by_node in (
                [n.drops[at] for n in nodes if at < len(n.drops)] for at in range(drops)
            )
        ]
        return cls(drops=summed, ignored=sum((Counter(n.ignored) for n in nodes), Counter()))


class Ping(Control):
    """The server is alive."""

    missing: str = ""  # before the run: who has not joined yet


class Pong(Control):
    """The node is alive."""

    waiting: str = ""  # for whom the node is waiting on the backhaul


class Failed(Control):
    """Why a node ends."""

    reason: str


class Bye(Control):
    """Acknowledges a Stop, so that the server can close without losing it."""


class Rejoin(Control):
    """The server has given the receiver up for lost; it may say hello again."""


Message = Control | Tick | Tock

_KINDS: tuple[type[Control], ...] = (
    *(Hello, Stop, Roster, Begin, Notice, Collect),
    *(Counters, Ping, Pong, Failed, Bye, Rejoin),
)
_TAGS = {kind: tag for tag, kind in enumerate(_KINDS)}
# The two messages of every slot are a fixed head and raw arrays, which takes a fifth of the time.
_TICK, _TOCK = struct.Struct("<cQqB6x"), struct.Struct("<cQ?B5x")


def encode(message: Message) -> bytes:
    """Return the frame. That of a control message is msgpack's [tag, {field: value}]."""
    if isinstance(message, Tick):
        return _TICK.pack(b"T", *message[:-1]) + message.arrays
    if isinstance(message, Tock):
        return _TOCK.pack(b"X", *message[:-1]) + message.arrays
    fields = (_TAGS[type(message)], message.__dict__)
    frame: bytes = msgpack.packb(fields, default=_plain, buf_size=1024)
    return frame


def _plain(value: Any) -> Any:
    return value.__dict__ if isinstance(value, BaseModel) else str(value)


def decode(frame: bytes) -> Message:
    try:
        if frame.startswith(b"T"):
            return Tick._make((*_TICK.unpack_from(frame)[1:], frame[_TICK.size :]))
        if frame.startswith(b"X"):
            return Tock._make((*_TOCK.unpack_from(frame)[1:], frame[_TOCK.size :]))
        tag, fields = msgpack.unpackb(frame, max_array_len=2**20, max_map_len=2**12)
        if type(tag) is not int or not 0 <= tag < len(_KINDS):
            raise ValueError("unknown tag")
        return _KINDS[tag].model_validate(fields)
    except (ValueError, TypeError, OverflowError, struct.error, msgpack.UnpackException) as error:
        raise Malformed(str(error)) from error
