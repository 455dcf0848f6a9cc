"""Messages that are coded as one array: those of one node, or inline those of many.

A message's payload and values are the same whichever others are coded with it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from intercell.arrays import Flags
from intercell.schemes.interface import Values
from intercell.signaling.codec import Codec, own_copy

_MOST_VALUES = 2**15  # of several nodes in one array: a larger one gains nothing, and takes memory


class Batch:
    """One node's messages of a round that share a codec. It can read them as their receivers do."""

    def __init__(
        self, codec: Codec, messages: Mapping[int, Mapping[str, ArrayLike]], active: Flags | None
    ) -> None:
        """Check and copy the messages, by receiver. A ValueError says what is wrong."""
        self.codec, self.peers = codec, list(messages)
        self.active = active if codec.lists_users else None
        self.fields = codec.stack(list(messages.values()))  # until they are encoded
        self.payloads: list[bytes] = []
        self.clipped: list[int] = []

    @cached_property
    def values(self) -> dict[int, Values]:
        return dict(zip(self.peers, self.codec.decode(self.payloads), strict=True))


def encode(batches: Sequence[Batch]) -> list[bytes]:
    """Encode batches of one layout, and return all their payloads."""
    first, fields, start = batches[0], batches[0].fields, 0
    if len(batches) > 1:
        fields = {name: np.concatenate([b.fields[name] for b in batches]) for name in fields}
    count = sum(len(batch.peers) for batch in batches)
    payloads, clipped = first.codec.encode(fields, count, first.active)
    for batch in batches:
        own = slice(start, start := start + len(batch.peers))
        batch.fields, batch.payloads, batch.clipped = {}, payloads[own], clipped[own]
    return payloads


def code_together(batches: Iterable[Batch]) -> dict[Batch, dict[int, Values]]:
    """Encode and decode many nodes' batches, and return their values for each receiver.

    Those that cannot be encoded together stay as they are, so that the node at fault will say so.
    """
    decoded = {}
    for group in _groups(batches):
        try:
            payloads = encode(group)
        except ValueError:
            continue
        messages = iter(group[0].codec.decode(payloads))
        for batch in group:
            decoded[batch] = {peer: next(messages) for peer in batch.peers}
            if batch.codec.crosses:
                batch.values = {peer: own_copy(values) for peer, values in decoded[batch].items()}
    return decoded


def _groups(batches: Iterable[Batch]) -> Iterator[list[Batch]]:
    layouts: dict[tuple[Codec, bytes], list[Batch]] = {}
    for batch in batches:
        listed = b"" if batch.active is None else batch.active.tobytes()
        layouts.setdefault((batch.codec, listed), []).append(batch)
    for (codec, _), alike in layouts.items():
        values = codec.values * max(len(batch.peers) for batch in alike)
        size = _MOST_VALUES // (values + 1) + 1
        yield from (alike[start : start + size] for start in range(0, len(alike), size))
