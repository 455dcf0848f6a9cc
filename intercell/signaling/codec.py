"""The one place where backhaul messages are encoded and decoded (docs/protocol.md)."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import ArrayLike, NDArray

from intercell.scenario.backhaul import Signaling
from intercell.schemes.fields import MOST_ROUNDS, Field, Round
from intercell.schemes.interface import Setup, Values
from intercell.signaling.scales import Codes, Encoded, scale_for

Octets = NDArray[np.uint8]

_NIBBLES = np.array([divmod(octet, 16) for octet in range(256)], np.uint8)
STAMPS = 2**16  # a message carries its step modulo this, so that its size never changes
_CHANGES = MOST_ROUNDS  # added to the round's number where a message holds only changes


class Malformed(ValueError):
    """A peer's message cannot be used. It is dropped and counted."""


class Envelope(NamedTuple):
    """A backhaul message, less its framing."""

    round: int
    stamp: int
    payload: bytes
    changes: bool = False


def encode_message(envelope: Envelope) -> bytes:
    """Return the message: one msgpack extension value, typed by its round."""
    data = envelope.stamp.to_bytes(2) + envelope.payload
    value = msgpack.ExtType._make((envelope.round + _CHANGES * envelope.changes, data))
    message: bytes = msgpack.packb(value, buf_size=len(data) + 8)
    return message


def decode_message(message: bytes) -> Envelope:
    try:
        # No lists or maps belong here, so a pair can only be an extension value.
        value = msgpack.unpackb(message, ext_hook=_pair, max_array_len=0, max_map_len=0)
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        raise Malformed("not msgpack") from error
    if type(value) is not tuple or value[0] < 0 or len(value[1]) < 2:
        raise Malformed("not a signaling message")
    changes, number = divmod(value[0], _CHANGES)
    return Envelope(number, int.from_bytes(value[1][:2]), value[1][2:], bool(changes))


def _pair(code: int, data: bytes) -> tuple[int, bytes]:
    return code, data


def wire_bytes(message_bytes: int, curve: bool = False) -> int:
    """Return the size of a one-frame message on TCP: ZMTP 3 framing, and CURVE's 33 bytes."""
    body = message_bytes + 33 * curve
    return body + (2 if body <= 255 else 9)


def pack(codes: Codes, bits: int) -> Octets:
    """Return [message, byte] for codes [message, value]: high bit first, padded to a whole byte."""
    if bits in (8, 16, 32, 64):
        return codes.astype(f">u{bits // 8}", order="C").view(np.uint8)
    if bits == 4:  # the usual coarse width, in a fraction of the time
        octets = (codes[:, ::2] << 4).astype(np.uint8)
        octets[:, : codes.shape[1] // 2] |= codes[:, 1::2].astype(np.uint8)
        return octets
    digits = codes[:, :, None] & _digit_values(bits) != 0
    return np.packbits(digits.reshape(len(codes), -1), axis=1)


def unpack(data: Octets, count: int, bits: int) -> Codes:
    """Undo `pack`."""
    if bits in (8, 16, 32, 64):
        return np.ascontiguousarray(data).view(f">u{bits // 8}")
    if bits == 4:
        return _NIBBLES.take(data, 0).reshape(len(data), -1)[:, :count]
    digits = np.unpackbits(data, axis=1, count=count * bits).reshape(len(data), count, bits)
    codes: Codes = digits @ _digit_values(bits)
    return codes


@cache
def _digit_values(bits: int) -> Codes:
    return (2 ** np.arange(bits)[::-1]).astype(np.uint32)


def _run_bytes(count: int, bits: int) -> int:
    return (count * bits + 7) // 8


def _unpack_runs(data: Octets, runs: Sequence[tuple[int, int]]) -> list[Codes]:
    codes, start = [], 0
    for count, bits in runs:
        end = start + _run_bytes(count, bits)
        codes.append(unpack(data[:, start:end], count, bits))
        start = end
    return codes


def _one_row(payload: bytes) -> Octets:
    return np.frombuffer(payload, np.uint8)[None]


class _Column:
    """One field of a round's messages: its shape, its grouping and its scale."""

    def __init__(self, field: Field, width: int, group: int, setup: Setup, station: int) -> None:
        sizes = {
            "user": setup.users[station],
            "neighbor": len(setup.neighbors[station]),
            "other-cell": setup.cells - 1,
            "subcarrier": setup.subcarriers,
        }
        self.shape = tuple(axis if isinstance(axis, int) else sizes[axis] for axis in field.axes)
        self.field = field
        grouped = field.axes[-1:] == ("subcarrier",) and field.scale != "user"
        self.group = min(group, setup.subcarriers) if grouped else 1
        self.columns = self.shape[-1] if self.shape else 1
        self.starts = np.arange(0, self.columns, self.group)
        self.count = math.prod(self.shape[:-1]) * len(self.starts)
        self.scale = scale_for(field, width, self.count, setup, sizes["user"])

    def encode(self, given: Sequence[ArrayLike]) -> Encoded:
        for shape in {*map(np.shape, given)} - {self.shape}:
            raise ValueError(f"has shape {shape}, not {self.shape}")
        values = np.array(given, np.float64)
        least = values.min(initial=0.0)
        if math.isnan(least) or (least < 0 and not self.field.signed):
            raise ValueError("holds NaN" + " or a negative value" * (not self.field.signed))
        if self.group > 1:
            merge = {"down": np.minimum, "up": np.maximum, "nearest": np.add}[self.field.rounding]
            values = merge.reduceat(values, self.starts, axis=-1)
            if self.field.rounding == "nearest":
                values /= np.diff(self.starts, append=self.columns)
        return self.scale.encode(values.reshape(len(given), self.count))

    def decode(self, codes: list[Codes]) -> NDArray[Any]:
        values = self.scale.decode(codes)
        if self.group > 1:
            values = values.reshape(len(values), *self.shape[:-1], len(self.starts))
            values = values.take(np.arange(self.columns) // self.group, axis=-1)
        values = values.reshape(len(values), *self.shape)
        values.setflags(write=False)  # a stale message is read again in later slots
        return values


class Codec:
    """The payloads of one round's messages to or from one station.

    A payload is each field's runs of codes. If any field's range has moved, a byte follows for each
    field whose range can.
    """

    def __init__(self, declared: Round, signaling: Signaling, setup: Setup, station: int) -> None:
        self.kind, setup = declared.kind, setup.at(station)
        self._columns = {
            name: _Column(field, signaling.bits or declared.bits, signaling.group, setup, station)
            for name, field in declared.fields.items()
        }
        scales = [column.scale for column in self._columns.values()]
        self._runs = [run for scale in scales for run in scale.runs]
        self._holds_values = np.cumsum([len(scale.runs) for scale in scales], dtype=int) - 1
        self._shift_bytes = sum(scale.shifts for scale in scales)
        self._fallible = any(scale.fallible for scale in scales)
        self.values = sum(column.count for column in self._columns.values())
        self.payload_bits = sum(count * width for count, width in self._runs)
        self.payload_bytes = sum(_run_bytes(*run) for run in self._runs)

    @property
    def message_bytes(self) -> int:
        """The size of a full message whose ranges have not moved."""
        return _message_bytes(self.payload_bytes)

    @property
    def longest_bytes(self) -> int:
        """The size that no message exceeds."""
        return max(self.message_bytes, _message_bytes(self.payload_bytes + self._shift_bytes))

    def encode(self, messages: Sequence[Mapping[str, ArrayLike]]) -> tuple[list[bytes], list[int]]:
        """Return each message's payload and clipped values. A ValueError says what is wrong."""
        for message in messages:
            if not isinstance(message, Mapping) or message.keys() != self._columns.keys():
                raise ValueError(f"a '{self.kind}' message must be a dict of {list(self._columns)}")
        parts, shifts = [np.empty((len(messages), 0), np.uint8)], []
        clipped = np.zeros(len(messages), np.int64)
        for name, column in self._columns.items():
            try:
                codes, more = column.encode([message[name] for message in messages])
            except ValueError as error:
                raise ValueError(f"field '{name}' of the '{self.kind}' message {error}") from None
            parts += map(pack, codes, [bits for _, bits in column.scale.runs])
            shifts += codes[-1:] * column.scale.shifts
            clipped += more
        unmoved = bytes(self._shift_bytes)
        rows = np.concatenate(parts + shifts, axis=1)
        return [row.tobytes().removesuffix(unmoved) for row in rows], clipped.tolist()

    def check(self, payload: bytes) -> None:
        """Raise Malformed unless `decode` can read it."""
        if len(payload) - self.payload_bytes not in (0, self._shift_bytes):
            raise Malformed("wrong length")
        if self._fallible:
            self.decode([payload])

    def decode(self, payloads: Sequence[bytes]) -> list[Values]:
        size = max(map(len, payloads))
        joined = b"".join([payload.ljust(size, b"\0") for payload in payloads])
        data = np.frombuffer(joined, np.uint8).reshape(len(payloads), size)
        runs, shift, fields = iter(_unpack_runs(data, self._runs)), self.payload_bytes, {}
        for name, column in self._columns.items():
            codes = [next(runs) for _ in column.scale.runs]
            if column.scale.shifts and shift < size:
                codes.append(data[:, shift : (shift := shift + 1)])
            try:
                fields[name] = column.decode(codes)
            except ValueError as error:
                raise Malformed(f"field '{name}' {error}") from None
        return [
            {name: array[row, ...] for name, array in fields.items()} for row in range(len(data))
        ]

    def changes(self, payload: bytes, base: bytes) -> tuple[bytes, int, int]:
        """Return a bitmap of the codes that differ from `base`, and those; also values and bits."""
        new, old = (_unpack_runs(_one_row(data), self._runs) for data in (payload, base))
        changed = [ours != theirs for ours, theirs in zip(new, old, strict=True)]
        bitmap, widths = np.concatenate(changed, axis=1), [width for _, width in self._runs]
        parts = [pack(bitmap.view(np.uint8), 1)]
        parts += [
            pack(run[mask][None], w) for run, mask, w in zip(new, changed, widths, strict=True)
        ]
        shifts, counts = payload[self.payload_bytes :], np.array([mask.sum() for mask in changed])
        bits = bitmap.size + int(counts @ widths) + 8 * len(shifts)
        data = np.concatenate(parts, axis=1).tobytes() + shifts
        return data, int(counts[self._holds_values].sum()), bits

    def apply(self, changes: bytes, base: bytes) -> bytes:
        """Return the full payload that `changes` were made from."""
        counts = [count for count, _ in self._runs]
        start = _run_bytes(sum(counts), 1)
        if not 0 < start <= len(changes):
            raise Malformed("wrong length")
        bitmap = unpack(_one_row(changes[:start]), sum(counts), 1).astype(bool)
        changed = np.split(bitmap, np.cumsum(counts)[:-1], axis=1)
        runs = [(int(mask.sum()), w) for mask, (_, w) in zip(changed, self._runs, strict=True)]
        end = start + sum(_run_bytes(*run) for run in runs)
        if end > len(changes):
            raise Malformed("wrong length")
        codes, parts = _unpack_runs(_one_row(base).copy(), self._runs), []
        news = _unpack_runs(_one_row(changes[start:end]), runs)
        for run, mask, new, (_, width) in zip(codes, changed, news, runs, strict=True):
            run[mask] = new[0]
            parts.append(pack(run, width).tobytes())
        return b"".join(parts) + changes[end:]


def _message_bytes(payload_bytes: int) -> int:
    """Return the size of the msgpack value that holds a stamp and this payload."""
    data = payload_bytes + 2
    return data + (2 if data in (2, 4, 8, 16) else 3 if data < 2**8 else 4 if data < 2**16 else 6)


def codecs(declared: Round, signaling: Signaling, setup: Setup) -> Callable[[int], Codec]:
    """Return the codec by station. Stations whose messages have one layout share theirs."""
    words = {word for field in declared.fields.values() for word in (field.scale, *field.axes)}
    shared: dict[tuple[int, int, float], Codec] = {}

    def codec_for(station: int) -> Codec:
        users, neighbors = setup.users[station], len(setup.neighbors[station])
        layout = (
            users * ("user" in words),
            neighbors * ("neighbor" in words),
            setup.budgets_w[station],
        )
        if layout not in shared:
            shared[layout] = Codec(declared, signaling, setup, station)
        return shared[layout]

    return codec_for
