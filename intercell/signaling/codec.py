"""The one place where backhaul messages are encoded and decoded (docs/development.md)."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import msgpack
import numpy as np
from numpy.typing import ArrayLike, NDArray

from intercell.arrays import Flags, Floats, Indices
from intercell.scenario.backhaul import Signaling
from intercell.schemes.fields import MOST_ROUNDS, Field, Round
from intercell.schemes.interface import Setup, Values
from intercell.signaling.scales import Codes, Encoded, scale_for

Octets = NDArray[np.uint8]
Stack = dict[str, Floats]  # several messages by field, each [message, *axes]
Size = TypeVar("Size", int, Indices)

_NIBBLES = np.array([divmod(octet, 16) for octet in range(256)], np.uint8)
STAMPS = 2**15  # a message carries its step modulo this, so that its size never changes
_CHANGES = MOST_ROUNDS  # added to the round's number where a message holds only changes

# By a payload's size: the stamp's two bytes and msgpack's head, which is shortest for a fixext.
_HEAD_BYTES = 2 + np.repeat(np.array([3, 4, 6], np.uint8), [2**8 - 2, 2**16 - 2**8, 1])
_HEAD_BYTES[[0, 2, 6, 14]] = 2 + 2


class Malformed(ValueError):
    """A peer's message cannot be used. It is dropped and counted."""


class Envelope(NamedTuple):
    """A backhaul message, less its framing."""

    round: int
    stamp: int
    payload: bytes
    changes: bool = False
    standing: bool = False  # of an idle station: it holds until another comes


def encode_message(envelope: Envelope) -> bytes:
    """Return the message: one msgpack extension value, typed by its round."""
    data = (envelope.stamp + STAMPS * envelope.standing).to_bytes(2) + envelope.payload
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
    standing, stamp = divmod(int.from_bytes(value[1][:2]), STAMPS)
    return Envelope(number, stamp, value[1][2:], bool(changes), bool(standing))


def _pair(code: int, data: bytes) -> tuple[int, bytes]:
    return code, data


def message_bytes(payload_bytes: Indices) -> Indices:
    """Return the sizes of the msgpack values that hold a stamp and these payloads."""
    sizes: Indices = payload_bytes + _HEAD_BYTES.take(payload_bytes, mode="clip")
    return sizes


def wire_bytes(message_bytes: Size, curve: bool = False) -> Size:
    """Return the size of a one-frame message on TCP: ZMTP 3 framing, and CURVE's 33 bytes."""
    body = message_bytes + 33 if curve else message_bytes
    return body + 2 + 7 * (body > 255)


def pack(codes: Codes, bits: int) -> Octets:
    """Return [message, byte] for codes [message, value]: high bit first, padded to a whole byte."""
    if bits in (8, 16, 32, 64):
        return codes.astype(f">u{bits // 8}", order="C").view(np.uint8)
    if bits == 4:  # the usual coarse width, in a fraction of the time
        octets = (codes[:, ::2] << 4).astype(np.uint8)
        octets[:, : codes.shape[1] // 2] |= codes[:, 1::2].astype(np.uint8)
        return octets
    digits = codes[:, :, None] & _digit_values(bits) != 0
    return np.packbits(digits.reshape(len(codes), codes.shape[1] * bits), axis=1)


def unpack(data: Octets, count: int, bits: int) -> Codes:
    """Undo `pack`."""
    if bits in (8, 16, 32, 64):
        return np.ascontiguousarray(data).view(f">u{bits // 8}")
    if bits == 4:
        return _NIBBLES.take(data, 0).reshape(len(data), 2 * data.shape[1])[:, :count]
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

    def __init__(
        self, field: Field, width: int, group: int, setup: Setup, station: int, users: int
    ) -> None:
        sizes = {
            "user": users,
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
        self.scale = scale_for(field, width, self.count, setup, setup.users[station])

    def checked(self, given: ArrayLike) -> NDArray[Any]:
        if (array := np.asarray(given)).shape != self.shape:
            raise ValueError(f"has shape {array.shape}, not {self.shape}")
        return array

    def of(self, active: Flags) -> tuple[Any, ...]:
        """Return the index of the active users' values."""
        sizes = zip(self.field.axes, self.shape, strict=True)
        return np.ix_(*(active if axis == "user" else np.ones(size, bool) for axis, size in sizes))

    def encode(self, values: Floats) -> Encoded:
        least = values.min(initial=0.0)
        if math.isnan(least):
            raise ValueError("holds NaN")
        if least < 0 and not self.field.signed:
            cure = "; declare it with signed=True" if self.field.scale in ("log", "linear") else ""
            raise ValueError(f"holds a negative value{cure}")
        if self.group > 1 and self.count:
            merge = {"down": np.minimum, "up": np.maximum, "nearest": np.add}[self.field.rounding]
            values = merge.reduceat(values, self.starts, axis=-1)
            if self.field.rounding == "nearest":
                values /= np.diff(self.starts, append=self.columns)
        return self.scale.encode(values.reshape(len(values), self.count))

    def decode(self, codes: list[Codes]) -> NDArray[Any]:
        values = self.scale.decode(codes)
        if self.group > 1:
            values = values.reshape(len(values), *self.shape[:-1], len(self.starts))
            values = values.take(np.arange(self.columns) // self.group, axis=-1)
        return values.reshape(len(values), *self.shape)


class Codec:
    """The payloads of one round's messages to or from one station.

    A payload is each field's runs of codes. If any field's range has moved, a byte follows for each
    field whose range can.
    """

    lists_users = False  # whether the layout depends on which users are active

    def __init__(
        self,
        declared: Round,
        signaling: Signaling,
        setup: Setup,
        station: int,
        users: int | None = None,
    ) -> None:
        """`users` is the length of a user axis, if not all the station's are listed."""
        users = setup.users[station] if users is None else users
        self.kind, setup = declared.kind, setup.at(station)
        self._columns = {
            name: _Column(
                field, signaling.bits or declared.bits, signaling.group, setup, station, users
            )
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
        # The shape and the type of each field, as decoded.
        self.arrays = {
            name: (column.shape, {"flag": bool, "user": np.int64}.get(column.field.scale, float))
            for name, column in self._columns.items()
        }

    @property
    def message_bytes(self) -> int:
        """The size of a full message whose ranges have not moved."""
        return int(message_bytes(np.array(self.payload_bytes)))

    @property
    def longest_bytes(self) -> int:
        """The size that no message exceeds."""
        return int(message_bytes(self.payload_bytes + np.array([0, self._shift_bytes])).max())

    def cost(self, size: Indices, active: Flags | None = None) -> tuple[int, Indices]:
        """Return the values and the bits of full payloads of these sizes."""
        return self.values, 8 * size + (self.payload_bits - 8 * self.payload_bytes)

    def stack(self, messages: Sequence[Mapping[str, ArrayLike]]) -> Stack:
        """Return a copy of the messages, if they have the declared fields and shapes."""
        for message in messages:
            if not isinstance(message, Mapping) or message.keys() != self._columns.keys():
                raise ValueError(f"a '{self.kind}' message must be a dict of {list(self._columns)}")
        fields = {}
        for name, column in self._columns.items():
            try:
                fields[name] = np.array([column.checked(m[name]) for m in messages], np.float64)
            except ValueError as error:
                raise self._unfit(name, error) from None
        return fields

    def encode(
        self, fields: Stack, count: int, active: Flags | None = None
    ) -> tuple[list[bytes], Indices]:
        """Return each message's payload and clipped values. A ValueError says what is wrong."""
        parts, shifts = [np.empty((count, 0), np.uint8)], []
        clipped = np.zeros(count, np.int64)
        for name, column in self._columns.items():
            try:
                codes, more = column.encode(fields[name])
            except ValueError as error:
                raise self._unfit(name, error) from None
            parts += map(pack, codes, [bits for _, bits in column.scale.runs])
            shifts += codes[-1:] * column.scale.shifts
            clipped += more
        rows = np.ascontiguousarray(np.concatenate(parts + shifts, axis=1))
        payloads = rows.view(f"V{rows.shape[1]}").ravel().tolist() if rows.size else [b""] * count
        if unmoved := bytes(self._shift_bytes):
            payloads = [payload.removesuffix(unmoved) for payload in payloads]
        return payloads, clipped

    def _unfit(self, name: str, error: ValueError) -> ValueError:
        return ValueError(f"field '{name}' of the '{self.kind}' message {error}")

    def check(self, payload: bytes) -> None:
        """Raise Malformed unless `decode` can read it."""
        if len(payload) - self.payload_bytes not in (0, self._shift_bytes):
            raise Malformed("wrong length")
        if self._fallible:
            self.decode_together([payload])

    def decode(self, payloads: Sequence[bytes]) -> list[Values]:
        """Return each message's values, in arrays that lead to no other message's."""
        fields = self.decode_together(payloads)
        messages = [
            {n: v[row, ...].copy() for n, v in fields.items()} for row in range(len(payloads))
        ]
        for message in messages:
            for values in message.values():
                values.setflags(write=False)  # a stale message is read again in later slots
        return messages

    def decode_together(self, payloads: Sequence[bytes]) -> Values:
        """Return each field as [message, ...]."""
        size = max(map(len, payloads))
        padded = np.array(payloads, f"S{size or 1}")
        data = padded.view(np.uint8).reshape(len(payloads), -1)
        runs = iter(_unpack_runs(data, self._runs))
        shift = self.payload_bytes
        fields = {}
        for name, column in self._columns.items():
            codes = [next(runs) for _ in column.scale.runs]
            if column.scale.shifts and shift < size:
                codes.append(data[:, shift : (shift := shift + 1)])
            try:
                fields[name] = column.decode(codes)
            except ValueError as error:
                raise Malformed(f"field '{name}' {error}") from None
        return fields

    def changes(self, payload: bytes, base: bytes) -> tuple[bytes, int, int]:
        """Return a bitmap of the codes that differ from `base`, and those; also values and bits."""
        new, old = (_unpack_runs(_one_row(data), self._runs) for data in (payload, base))
        changed = [ours != theirs for ours, theirs in zip(new, old, strict=True)]
        bitmap = np.concatenate(changed, axis=1)
        widths = [width for _, width in self._runs]
        parts = [pack(bitmap.view(np.uint8), 1)]
        parts += [
            pack(run[mask][None], w) for run, mask, w in zip(new, changed, widths, strict=True)
        ]
        shifts = payload[self.payload_bytes :]
        counts = np.array([mask.sum() for mask in changed])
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
        codes = _unpack_runs(_one_row(base).copy(), self._runs)
        parts = []
        news = _unpack_runs(_one_row(changes[start:end]), runs)
        for run, mask, new, (_, width) in zip(codes, changed, news, runs, strict=True):
            run[mask] = new[0]
            parts.append(pack(run, width).tobytes())
        return b"".join(parts) + changes[end:]


class ActiveUsersCodec(Codec):
    """The codec of a station's messages about its users, where some may be idle.

    A payload is a bit for each user, and then the fields of the active ones only. Idle users are
    decoded as zeros. Its layout varies, so it is never sent as changes.
    """

    lists_users = True

    def __init__(self, declared: Round, signaling: Signaling, setup: Setup, station: int) -> None:
        super().__init__(declared, signaling, setup, station)
        self._users = setup.users[station]
        self._head = _run_bytes(setup.users[station], 1)
        self._of = cache(partial(Codec, declared, signaling, setup, station))
        self.payload_bytes += self._head

    def cost(self, size: Indices, active: Flags | None = None) -> tuple[int, Indices]:
        assert active is not None
        values, bits = self._of(int(active.sum())).cost(size - self._head)
        return values, bits + self._users

    def encode(
        self, fields: Stack, count: int, active: Flags | None = None
    ) -> tuple[list[bytes], Indices]:
        assert active is not None
        listed = {
            name: fields[name][:, *column.of(active)] for name, column in self._columns.items()
        }
        payloads, clipped = self._of(int(active.sum())).encode(listed, count)
        return [np.packbits(active).tobytes() + payload for payload in payloads], clipped

    def check(self, payload: bytes) -> None:
        if len(payload) < self._head:
            raise Malformed("wrong length")
        _, codec, rest = self._split(payload)
        codec.check(rest)

    def decode(self, payloads: Sequence[bytes]) -> list[Values]:
        messages = []
        for active, codec, rest in map(self._split, payloads):
            (values,) = codec.decode([rest])
            for name, column in self._columns.items():
                whole = np.zeros(column.shape, values[name].dtype)
                whole[column.of(active)], values[name] = values[name], whole
                whole.setflags(write=False)
            messages.append(values)
        return messages

    def changes(self, payload: bytes, base: bytes) -> tuple[bytes, int, int]:
        return payload, 0, 0  # which is never shorter

    def apply(self, changes: bytes, base: bytes) -> bytes:
        raise Malformed("changes to a message about active users")

    def _split(self, payload: bytes) -> tuple[Flags, Codec, bytes]:
        active = np.unpackbits(_one_row(payload)[0, : self._head], count=self._users).astype(bool)
        return active, self._of(int(active.sum())), payload[self._head :]


def codecs(
    declared: Round, signaling: Signaling, setup: Setup, known: dict[Hashable, Codec] | None = None
) -> Callable[[int], Codec]:
    """Return the codec by station. Stations whose messages have one layout share theirs.

    `known` keeps them for other calls with the same signaling and setup.
    """
    words = {word for field in declared.fields.values() for word in (field.scale, *field.axes)}
    listing = (
        setup.traffic
        and declared.route != "from-coordinator"
        and any("user" in field.axes for field in declared.fields.values())
    )
    shared = {} if known is None else known
    declaration = repr(declared)

    def codec_for(station: int) -> Codec:
        users = setup.users[station]
        neighbors = len(setup.neighbors[station])
        layout = (
            declaration,
            users * ("user" in words),
            neighbors * ("neighbor" in words),
            setup.budgets_w[station],
        )
        if layout not in shared:
            shared[layout] = (ActiveUsersCodec if listing else Codec)(
                declared, signaling, setup, station
            )
        return shared[layout]

    return codec_for
