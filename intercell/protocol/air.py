"""Messages on the air side, between the channel server and each node. None is signaling."""

from typing import Annotated, Any

import msgpack
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

from intercell.protocol.codec import Malformed
from intercell.protocol.counter import LinkCount
from intercell.protocol.episode import Episode
from intercell.scenario import limits

PROTOCOL = 1

NodeNumber = Annotated[int, Field(ge=-1, lt=limits.CELLS)]
Time = Annotated[int, Field(gt=-(2**63), lt=2**63)]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid", defer_build=True)


class Hello(Message):
    """A node asks to join. Every protocol version keeps this message's tag and `protocol`."""

    model_config = ConfigDict(extra="ignore")

    protocol: int
    backhaul: str = Field("", max_length=300)  # where its peers reach it


class Stop(Message):
    """The run is over for the receiver: done, or failed or refused for the given reason."""

    error: str | None = None


class Peer(Message):
    node: NodeNumber
    identity: bytes  # of this start of its process
    address: str


class Roster(Message):
    """Who is in the run. It is sent again whenever that changes."""

    peers: list[Peer]
    timeout_s: float = Field(gt=0)
    tolerant: bool  # whether the run goes on after a failure


class Begin(Message):
    episode: Episode


class Tick(Message):
    """A slot starts. A station gets its own users' arrays; the coordinator gets the clock alone."""

    step: NonNegativeInt  # counts every slot of the run, over all episodes
    slot: int = Field(gt=-(2**40), lt=2**40)
    gain: bytes = b""
    weight: bytes | None = None
    interference: bytes | None = None


class Notice(Message):
    """Tells a round's receivers whether to wait for a message, and its emulated sending time."""

    step: int
    round: int
    sender: NodeNumber
    sent_ns: Time
    affected: bool  # the sender has had a real failure in this slot
    spoken: list[NodeNumber]
    silent: list[NodeNumber]


class Transmission(Message):
    step: int
    user: bytes
    power: bytes
    fallback: bool
    affected: bool  # a peer was missing, or its message never came


class Collect(Message):
    """Asks for the counters, which then start again from zero."""


class Tally(Message):
    links: list[LinkCount]
    ignored: dict[str, NonNegativeInt]


class Ping(Message):
    missing: str = ""  # before the run: who has not joined yet


class Pong(Message):
    waiting: str = ""  # for whom the node is waiting on the backhaul


class Failed(Message):
    reason: str


class Bye(Message):
    """Acknowledges a Stop, so that the server can close without losing it."""


class Rejoin(Message):
    """The server has given the receiver up for lost; it may say hello again."""


_KINDS: tuple[type[Message], ...] = (
    *(Hello, Stop, Roster, Begin, Tick, Notice, Transmission),
    *(Collect, Tally, Ping, Pong, Failed, Bye, Rejoin),
)
_TAGS = {kind: tag for tag, kind in enumerate(_KINDS)}


def encode(message: Message) -> bytes:
    """Return msgpack's [tag, {field: value}]."""
    frame: bytes = msgpack.packb((_TAGS[type(message)], message.__dict__), default=_plain)
    return frame


def _plain(value: Any) -> Any:
    return value.__dict__ if isinstance(value, BaseModel) else str(value)


def decode(frame: bytes) -> Message:
    try:
        tag, fields = msgpack.unpackb(frame, max_array_len=2**20, max_map_len=2**12)
        if type(tag) is not int or not 0 <= tag < len(_KINDS):
            raise ValueError("unknown tag")
        return _KINDS[tag].model_validate(fields)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise Malformed(str(error)) from error
