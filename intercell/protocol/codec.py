"""The one place where backhaul messages are encoded and decoded (docs/protocol.md)."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import ArrayLike, NDArray

from intercell.protocol import bits
from intercell.protocol.fields import Field, Round
from intercell.protocol.scales import Codes, scale_for
from intercell.protocol.setup import Setup
from intercell.scenario.backhaul import Signaling

Values = dict[str, NDArray[Any]]

STAMPS = 2**16  # a message carries its step modulo this, so that its size never changes
MOST_ROUNDS = 64
_CHANGES = 64  # added to the round's number where a message holds only changes


class Malformed(ValueError):
    """A peer's message cannot be used. It is dropped and counted."""


class Envelope(NamedTuple):
    round: int
    stamp: int
    payload: bytes
    changes: bool = False


def seal(envelope: Envelope) -> bytes:
    """Return the message: one msgpack extension value, typed by its round."""
    data = envelope.stamp.to_bytes(2, "big") + envelope.payload
    value = msgpack.ExtType._make((envelope.round + _CHANGES * envelope.changes, data))
    message: bytes = msgpack.packb(value, buf_size=len(data) + 8)
    return message


class _Extension(NamedTuple):
    code: int
    data: bytes


def unseal(message: bytes) -> Envelope:
    try:
        # No lists or maps belong here, and their declared lengths would be allocated.
        value = msgpack.unpackb(message, ext_hook=_Extension, max_array_len=0, max_map_len=0)
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        raise Malformed("not msgpack") from error
    if not isinstance(value, _Extension) or value.code < 0 or len(value.data) < 2:
        raise Malformed("not a signaling message")
    changes, number = divmod(value.code, _CHANGES)
    return Envelope(number, int.from_bytes(value.data[:2]), value.data[2:], bool(changes))


def wire_bytes(message_bytes: int, curve: bool = False) -> int:
    """Return the size of a one-frame message on TCP: ZMTP 3 framing, and CURVE's 33 bytes."""
    body = message_bytes + 33 * curve
    return body + (2 if body <= 255 else 9)


class _Column:
    """One field of one message: its shape, its grouping and its scale."""

    def __init__(self, field: Field, width: int, group: int, setup: Setup, station: int) -> None:
        sizes = {
            "user": setup.users[station],
            "neighbor": len(setup.neighbors[station]),
            "other-cell": setup.cells - 1,
            "subcarrier": setup.subcarriers,
        }
        self.shape = tuple(axis if isinstance(axis, int) else sizes[axis] for axis in field.axes)
        self.rounding = field.rounding
        grouped = field.axes[-1:] == ("subcarrier",) and field.scale != "user"
        self.group = min(group, setup.subcarriers) if grouped else 1
        self.columns = self.shape[-1] if self.shape else 1
        self.starts = np.arange(0, self.columns, self.group)
        self.rows = math.prod(self.shape[:-1])
        self.count = self.rows * len(self.starts)
        self.scale = scale_for(field, width, self.count, setup, sizes["user"])

    def encode(self, given: ArrayLike) -> list[Codes]:
        values = np.asarray(given, np.float64, order="C")
        if values.shape != self.shape:
            raise ValueError(f"has shape {values.shape}, not {self.shape}")
        values = values.ravel()
        if self.count and not values.item(values.argmin()) >= 0:  # a NaN counts as the least
            raise ValueError("holds NaN or a negative value")
        if self.group > 1:
            values = values.reshape(self.rows, self.columns)
            merge = {"down": np.minimum, "up": np.maximum, "nearest": np.add}[self.rounding]
            values = merge.reduceat(values, self.starts, axis=1)
            if self.rounding == "nearest":
                values /= np.diff(self.starts, append=self.columns)
            values = values.ravel()
        return self.scale.encode(values)

    def decode(self, codes: list[Codes]) -> NDArray[Any]:
        values = self.scale.decode(codes)
        if self.group > 1:
            values = values.reshape(self.rows, len(self.starts)).repeat(self.group, 1)
            values = values[:, : self.columns]
        values = values.reshape(self.shape)
        values.setflags(write=False)  # a stale message is read again in later slots
        return values


class Codec:
    """The payload of one round's messages to or from one station."""

    def __init__(self, declared: Round, signaling: Signaling, setup: Setup, station: int) -> None:
        self.kind = declared.kind
        self._columns = {
            name: _Column(field, signaling.bits or declared.bits, signaling.group, setup, station)
            for name, field in declared.fields.items()
        }
        self._runs = [run for column in self._columns.values() for run in column.scale.runs]
        self._code_count = sum(count for count, _ in self._runs)
        # Only the last run of a field holds values; any before it describe the scale.
        self._holds_values = [
            place == len(column.scale.runs) - 1
            for column in self._columns.values()
            for place in range(len(column.scale.runs))
        ]
        self.values = sum(column.count for column in self._columns.values())
        self.payload_bits = sum(count * width for count, width in self._runs)
        self.payload_bytes = sum(bits.packed_bytes(*run) for run in self._runs)

    @property
    def message_bytes(self) -> int:
        """The size of a full message."""
        data = self.payload_bytes + 2
        return data + (
            2 if data in (2, 4, 8, 16) else 3 if data < 2**8 else 4 if data < 2**16 else 6
        )

    def quantize(self, values: Mapping[str, ArrayLike]) -> list[Codes]:
        """Return the codes of a scheme's values. A ValueError says what is wrong with them."""
        if not isinstance(values, Mapping) or values.keys() != self._columns.keys():
            raise ValueError(f"a '{self.kind}' message must be a dict of {list(self._columns)}")
        codes: list[Codes] = []
        for name, column in self._columns.items():
            try:
                codes += column.encode(values[name])
            except ValueError as error:
                raise ValueError(f"field '{name}' of the '{self.kind}' message {error}") from None
        return codes

    def restore(self, codes: list[Codes]) -> Values:
        values, place = {}, 0
        for name, column in self._columns.items():
            end = place + len(column.scale.runs)
            try:
                values[name] = column.decode(codes[place:end])
            except ValueError as error:
                raise Malformed(f"field '{name}' {error}") from None
            place = end
        return values

    def pack(self, codes: list[Codes]) -> bytes:
        return b"".join([bits.pack(run, w) for run, (_, w) in zip(codes, self._runs, strict=True)])

    def unpack(self, payload: bytes) -> list[Codes]:
        return self._read(payload, 0, self._runs)

    def pack_changes(self, codes: list[Codes], base: list[Codes]) -> tuple[bytes, int, int]:
        """Return a bitmap of changes from `base` and the new codes; also its values and bits."""
        changed = [new != old for new, old in zip(codes, base, strict=True)]
        payload = bits.pack(np.concatenate(changed).view(np.uint8), 1)
        payload += self.pack([run[mask] for run, mask in zip(codes, changed, strict=True)])
        counts = np.array([mask.sum() for mask in changed])
        size = self._code_count + int(counts @ [width for _, width in self._runs])
        return payload, int(counts[self._holds_values].sum()), size

    def unpack_changes(self, payload: bytes, base: list[Codes]) -> list[Codes]:
        start = bits.packed_bytes(self._code_count, 1)
        if len(payload) < start:
            raise Malformed("wrong length")
        bitmap = bits.unpack(payload, 0, self._code_count, 1).astype(bool)
        changed = np.split(bitmap, np.cumsum([count for count, _ in self._runs])[:-1])
        runs = [(int(mask.sum()), w) for mask, (_, w) in zip(changed, self._runs, strict=True)]
        codes = [run.copy() for run in base]
        for run, mask, new in zip(codes, changed, self._read(payload, start, runs), strict=True):
            run[mask] = new
        return codes

    @staticmethod
    def _read(payload: bytes, offset: int, runs: list[tuple[int, int]]) -> list[Codes]:
        codes = []
        for count, width in runs:
            end = offset + bits.packed_bytes(count, width)
            if end > len(payload):
                raise Malformed("too short")
            codes.append(bits.unpack(payload, offset, count, width))
            offset = end
        if offset != len(payload):
            raise Malformed("too long")
        return codes
