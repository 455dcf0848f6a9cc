"""The message log of a run: its records, and the file that holds them (docs/results.md).

Fields are stored as decoded, so that reading needs neither the scheme's code nor today's codec.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

from intercell.errors import InputError
from intercell.scenario import limits
from intercell.scenario.backhaul import COORDINATOR
from intercell.schemes import Round
from intercell.signaling.codec import STAMPS, Envelope, codecs, encode_message
from intercell.signaling.log import Fate, Sent
from intercell.signaling.node import NodeConfig, station_of

FILE = "messages.msgpack"
COLUMNS = (
    *("slot", "sender", "receiver", "kind", "sent_ms", "arrived_ms", "wire_bytes"),
    *("payload_bytes", "round", "fate"),
)

Node = int | Literal["coordinator"]


@dataclass(frozen=True)
class Message:
    """One message as it crossed its link. Times count from the start of its drop's slot 0."""

    slot: int  # in which it was composed
    sender: Node
    receiver: Node
    kind: str
    sent_ms: float
    arrived_ms: float | None  # None if it never did
    wire_bytes: int
    payload_bytes: int
    round: int
    fate: Literal["delivered", "lost", "in_flight"]
    changes_only: bool  # whether it held just the changes to an earlier one
    idle: bool  # whether it is about an idle station, and so stands until the next
    neighbors: tuple[int, ...] = field(repr=False)  # the cells along an axis "neighbor"
    data: bytes = field(repr=False)  # the msgpack value, stamped with its slot
    fields: dict[str, NDArray[Any]] = field(repr=False)  # as the receiver decodes them
    axes: dict[str, tuple[str, ...]] = field(repr=False)  # by field; "" for a plain count
    units: dict[str, str] = field(repr=False)
    within_site: bool = False  # whether it stayed in one baseband unit, and so was no backhaul


class SchemeLog(NamedTuple):
    """A scheme's messages of some slots, in the order in which they were composed."""

    slots: range
    messages: list[Message]


class _Array(BaseModel):
    """One stored field. Its values are little-endian and in C order."""

    type: Literal["<f8", "<i8", "|b1"]
    shape: list[int]
    axes: tuple[str, ...]
    unit: str
    values: bytes


class _Record(BaseModel):
    """One stored message."""

    slot: int
    sender: Node
    receiver: Node
    kind: str
    sent_ms: float = Field(allow_inf_nan=False, gt=-1e12, lt=1e13)
    arrived_ms: float | None
    wire_bytes: int
    payload_bytes: int
    round: int
    fate: Literal["delivered", "lost", "in_flight"]
    changes_only: bool
    idle: bool
    neighbors: tuple[int, ...]
    data: bytes
    arrays: dict[str, _Array]
    within_site: bool = False


class _Stored(BaseModel):
    """One scheme's part of the file."""

    scheme: str
    first_slot: int
    slots: int
    messages: list[_Record]


def packed_log(
    name: str, config: NodeConfig, rounds: Sequence[Round], sent: list[Sent], fates: list[Fate]
) -> bytes:
    """Return a scheme's part of the file, from the notes of all its nodes."""
    arrived_ns = {fate[:4]: fate.arrived_ns for fate in fates}
    codec_for = [codecs(declared, config.signaling, config.setup) for declared in rounds]
    records = []
    for own in sorted(sent, key=lambda own: own[:4]):
        declared = rounds[own.round]
        at_ns = arrived_ns.get(own[:4])
        changes = own.whole is not None
        codec = codec_for[own.round](station := station_of(own.sender, own.receiver))
        (values,) = codec.decode([own.whole or own.payload])
        unarrived: Any = "lost" if own[:4] in arrived_ns else "in_flight"
        envelope = Envelope(own.round, own.slot % STAMPS, own.payload, changes, own.standing)
        records.append(
            _Record(
                slot=own.slot,
                sender=_node(own.sender),
                receiver=_node(own.receiver),
                kind=declared.kind,
                sent_ms=own.sent_ns / 1e6,
                arrived_ms=None if at_ns is None else at_ns / 1e6,
                wire_bytes=own.wire_bytes,
                payload_bytes=len(own.payload),
                round=own.round,
                fate=unarrived if at_ns is None else "delivered",
                changes_only=changes,
                idle=own.standing,
                neighbors=config.setup.neighbors[station],
                data=encode_message(envelope),
                arrays=_arrays(declared, values),
                within_site=config.is_free(own.sender, own.receiver),
            )
        )
    slots = {"first_slot": config.first_scored, "slots": config.log_slots}
    packed: bytes = msgpack.packb(_Stored(scheme=name, messages=records, **slots).model_dump())
    return packed


def _node(number: int) -> Node:
    return "coordinator" if number == COORDINATOR else number


def _arrays(declared: Round, decoded: Mapping[str, NDArray[Any]]) -> dict[str, _Array]:
    arrays = {}
    for name, values in decoded.items():
        stored: Any = values.dtype.newbyteorder("<").str
        arrays[name] = _Array(
            type=stored,
            shape=list(values.shape),
            axes=tuple(a if isinstance(a, str) else "" for a in declared.fields[name].axes),
            unit=declared.fields[name].unit_in_words,
            values=values.astype(stored).tobytes(),
        )
    return arrays


def read_logs(path: Path) -> Iterator[tuple[str, SchemeLog]]:
    """Yield each scheme's log, or raise an InputError."""
    try:
        with path.open("rb") as file:
            parts = msgpack.Unpacker(file, max_buffer_size=4 * limits.LOG_BYTES)
            end = 0
            for stored in map(_Stored.model_validate, parts):
                slots = range(stored.first_slot, stored.first_slot + stored.slots)
                end = parts.tell()
                yield stored.scheme, SchemeLog(slots, [*map(_message, stored.messages)])
        if end != path.stat().st_size:
            raise ValueError("it is cut short")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        reason = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
        raise InputError(f"{path} is not as intercell wrote it: {reason}") from None


def _message(record: _Record) -> Message:
    arrays = record.arrays
    if any(len(own.shape) != len(own.axes) for own in arrays.values()):
        raise ValueError("a field's shape and axes differ")
    sizes = {pair for own in arrays.values() for pair in zip(own.axes, own.shape, strict=True)}
    if any(axis == "neighbor" and size != len(record.neighbors) for axis, size in sizes):
        raise ValueError("a field's shape and the neighbors differ")
    return Message(
        **record.model_dump(exclude={"arrays"}),
        fields={
            n: np.frombuffer(own.values, own.type).reshape(own.shape) for n, own in arrays.items()
        },
        axes={name: own.axes for name, own in arrays.items()},
        units={name: own.unit for name, own in arrays.items()},
    )
