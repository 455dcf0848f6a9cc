"""Messages on the air side, between the channel server and each node. None is signaling."""

import struct
from typing import Annotated, Any, NamedTuple

import msgpack
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

from intercell.protocol.codec import Malformed
from intercell.protocol.counter import LinkCount
from intercell.protocol.episode import Episode
from intercell.scenario import limits

PROTOCOL = 2

NodeNumber = Annotated[int, Field(ge=-1, lt=limits.CELLS)]
Time = Annotated[int, Field(gt=-(2**63), lt=2**63)]


class Control(BaseModel):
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
    node: NodeNumber
    identity: bytes  # of this start of its process
    address: str


class Roster(Control):
    """Who is in the run. It is sent again whenever that changes."""

    peers: list[Peer]
    timeout_s: float = Field(gt=0)
    tolerant: bool  # whether the run goes on after a failure


class Begin(Control):
    episode: Episode


class Tick(NamedTuple):
    """A slot starts. A station gets its own users' arrays; the coordinator gets the clock alone."""

    step: int  # counts every slot of the run, over all episodes
    slot: int
    arrays: bytes = b""  # gains, then weights if any, then interference if measured


class Notice(Control):
    """Tells a round's receivers whether to wait for a message, and its emulated sending time."""

    step: int
    round: int
    sender: NodeNumber
    sent_ns: Time
    affected: bool  # the sender has had a real failure in this slot
    spoken: list[NodeNumber]
    silent: list[NodeNumber]


class Transmission(NamedTuple):
    step: int
    fallback: bool
    affected: bool  # a peer was missing, or its message never came
    arrays: bytes  # users, then powers


class Collect(Control):
    """Asks for the counters, which then start again from zero."""


class Tally(Control):
    links: list[LinkCount]
    ignored: dict[str, NonNegativeInt]


class Ping(Control):
    missing: str = ""  # before the run: who has not joined yet


class Pong(Control):
    waiting: str = ""  # for whom the node is waiting on the backhaul


class Failed(Control):
    reason: str


class Bye(Control):
    """Acknowledges a Stop, so that the server can close without losing it."""


class Rejoin(Control):
    """The server has given the receiver up for lost; it may say hello again."""


Message = Control | Tick | Transmission

_KINDS: tuple[type[Control], ...] = (
    *(Hello, Stop, Roster, Begin, Notice, Collect),
    *(Tally, Ping, Pong, Failed, Bye, Rejoin),
)
_TAGS = {kind: tag for tag, kind in enumerate(_KINDS)}
# The two messages of every slot are a fixed head and raw arrays, which takes a fifth of the time.
_TICK, _TRANSMISSION = struct.Struct("<cQq7x"), struct.Struct("<cQ??5x")


def encode(message: Message) -> bytes:
    """Return the frame. That of a control message is msgpack's [tag, {field: value}]."""
    if isinstance(message, Tick):
        return _TICK.pack(b"T", *message[:2]) + message.arrays
    if isinstance(message, Transmission):
        return _TRANSMISSION.pack(b"X", *message[:3]) + message.arrays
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
            head = _TRANSMISSION.unpack_from(frame)[1:]
            return Transmission._make((*head, frame[_TRANSMISSION.size :]))
        tag, fields = msgpack.unpackb(frame, max_array_len=2**20, max_map_len=2**12)
        if type(tag) is not int or not 0 <= tag < len(_KINDS):
            raise ValueError("unknown tag")
        return _KINDS[tag].model_validate(fields)
    except (ValueError, TypeError, OverflowError, struct.error, msgpack.UnpackException) as error:
        raise Malformed(str(error)) from error
