"""Messages on the air side, between the channel server and each node. None is signaling."""

import math
import struct
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

from intercell.arrays import Floats, Indices
from intercell.scenario import limits
from intercell.schemes import Setup
from intercell.signaling.codec import Malformed
from intercell.signaling.counter import LinkCount
from intercell.signaling.node import NodeConfig

PROTOCOL = 3
LEAD = 8  # the most slots under way at once; each node still takes them one by one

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
    """One scheme starts on one drop."""

    config: NodeConfig


class Measurement(NamedTuple):
    """What a station's own users tell it in a slot. A part that the run does not use is None."""

    gain: Floats | None  # None if all its users are idle
    weight: Floats | None = None  # if fixed
    interference_w: Floats | None = None
    delivered: Floats | None = None  # bit/s/Hz, in the slot before
    backlog_bits: Floats | None = None
    acks: Floats | None = None  # of an earlier slot's blocks: 0 for none, 1 arrived, 2 lost


class Transmission(NamedTuple):
    """What a station puts on the air in a slot."""

    user: Indices  # counted within the cell; −1 for none
    power_w: Floats
    efficiency: Floats | None = None  # the bit/s/Hz of each user's block, if chosen beforehand
    fallback: bool = False
    affected: bool = False  # by a real failure of a process or of the network

    @classmethod
    def silence(cls, setup: Setup, affected: bool = False) -> "Transmission":
        return cls(np.full(setup.subcarriers, -1), np.zeros(setup.subcarriers), affected=affected)


# The axes of each array, in the order in which they travel. All have 8 bytes a value.
_AXES = {
    "gain": ("user", "cell", "subcarrier"),
    "weight": ("user",),
    "interference_w": ("user", "subcarrier"),
    "delivered": ("subcarrier",),
    "backlog_bits": ("user",),
    "acks": ("user",),
    "efficiency": ("user",),
    "user": ("subcarrier",),
    "power_w": ("subcarrier",),
}


class Tick(NamedTuple):
    """A slot starts. A station gets its Measurement; the coordinator gets the clock alone."""

    step: int  # counts every slot of the run, over all schemes and drops
    slot: int
    parts: int = 0  # a bit for each part that is there
    arrays: bytes = b""

    @classmethod
    def of(cls, step: int, slot: int, measurement: Measurement) -> "Tick":
        return cls(step, slot, *_pack(measurement))

    def measurement(self, setup: Setup, cell: int) -> Measurement:
        """Raise Malformed, before any scheme sees them, for unfit arrays."""
        arrays = _unpack(Measurement._fields, self.parts, self.arrays, setup, cell)
        values = np.frombuffer(self.arrays, "<f8")
        if not 0 <= values.min(initial=0) <= values.max(initial=0) < math.inf:
            raise Malformed("a value is negative or not finite")
        return Measurement(*arrays)


class Tock(NamedTuple):
    """A slot ends for a station, with its Transmission."""

    step: int
    fallback: bool
    affected: bool  # a peer was missing, or its message never came
    parts: int
    arrays: bytes

    @classmethod
    def of(cls, step: int, sent: Transmission, affected: bool) -> "Tock":
        return cls(step, sent.fallback, affected, *_pack(sent[:-2]))

    def transmission(self, setup: Setup, cell: int) -> Transmission:
        arrays = _unpack(Transmission._fields[:-2], self.parts, self.arrays, setup, cell)
        if arrays[0] is None or arrays[1] is None:
            raise Malformed("no users or no powers")
        if arrays[2] is not None and not 0 <= arrays[2].min() <= arrays[2].max() < math.inf:
            raise Malformed("a rate is negative or not finite")
        return Transmission._make((*arrays, self.fallback, self.affected))


def _pack(arrays: Sequence[Any]) -> tuple[int, bytes]:
    there = [(place, array) for place, array in enumerate(arrays) if array is not None]
    data = [array.astype(f"<{array.dtype.kind}8", copy=False).tobytes() for _, array in there]
    return sum(1 << place for place, _ in there), b"".join(data)


def _unpack(names: Sequence[str], parts: int, data: bytes, setup: Setup, cell: int) -> list[Any]:
    sizes = {"user": setup.users[cell], "cell": setup.cells, "subcarrier": setup.subcarriers}
    arrays: list[Any] = [None] * len(names)
    start = 0
    for place, name in enumerate(names):
        if parts >> place & 1:
            shape = [sizes[axis] for axis in _AXES[name]]
            end = start + 8 * math.prod(shape)
            if end <= len(data):
                arrays[place] = np.ndarray(shape, "<i8" if name == "user" else "<f8", data, start)
            start = end
    if start != len(data):
        raise Malformed("wrong shape")
    return arrays


class Notice(Control):
    """Tells a round's receivers whether to wait for a message, and its emulated sending time."""

    step: int
    round: int
    sender: NodeNumber
    sent_ns: Time
    affected: bool  # the sender has had a real failure in this slot
    sent_to: list[NodeNumber]
    silent: list[NodeNumber]


class Collect(Control):
    """Asks for the counters, which then start again from zero."""


class Counters(Control):
    """What was signaled, and how many messages were dropped, by cause."""

    links: list[LinkCount]
    ignored: dict[str, NonNegativeInt]
    warm_up_messages: NonNegativeInt = 0  # of this drop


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
_TICK, _TOCK = struct.Struct("<cQqB6x"), struct.Struct("<cQ??B4x")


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
