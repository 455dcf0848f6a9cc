"""Logged messages in words, for the terminal and for a packet's comment."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from intercell.results.messages import Message, Node
from intercell.units import counted

# What is shown unless all is asked for: a field's values; or its rows, and the values of each.
_MOST_VALUES, _MOST_ROWS, _MOST_IN_ROW = 64, 4, 4


def node_text(node: Node) -> str:
    return node if isinstance(node, str) else f"station {node}"


def ms_text(time_ms: float) -> str:
    return f"{time_ms:,.3f}".rstrip("0").rstrip(".") + " ms"


def fate_text(message: Message) -> str:
    if message.arrived_ms is not None:
        return f"arrived at {ms_text(message.arrived_ms)}"
    return "lost" if message.fate == "lost" else "still on its way when the drop ended"


def slot_lines(
    scheme: str, slot: int, messages: Sequence[Message], width: int, whole: bool
) -> Iterator[str]:
    """Yield one slot's exchange. Unless it is `whole`, large fields are cut short."""
    size = counted(sum(message.wire_bytes for message in messages), "byte")
    yield f"{scheme}, slot {slot}: {counted(len(messages), 'message')}, {size} on the wire"
    for message in messages:
        yield ""
        yield from message_lines(message, width, whole)


def message_lines(message: Message, width: int, whole: bool = False) -> Iterator[str]:
    place = ", within their site and not on the backhaul" if message.within_site else ""
    yield f"{node_text(message.sender)} → {node_text(message.receiver)}: {message.kind}{place}"
    yield f"  sent at {ms_text(message.sent_ms)}, {fate_text(message)}"
    framing = message.wire_bytes - message.payload_bytes
    yield (
        f"  {counted(message.wire_bytes, 'byte')}: {message.payload_bytes:,} of payload and "
        f"{framing} of framing"
    )
    if message.changes_only:
        yield "  It holds only changes. These fields have them applied."
    if message.idle:
        yield "  The station is idle, so this message stands until the next."
    for name in message.fields:
        yield from _field_lines(message, name, width, whole)


def _field_lines(message: Message, name: str, width: int, whole: bool) -> Iterator[str]:
    values, axes, unit = message.fields[name], message.axes[name], message.units[name]
    sizes = [
        counted(size, axis.replace("-", " ")) if axis else str(size)
        for size, axis in zip(values.shape, axes, strict=True)
    ]
    yield (
        f"  {name}" + (f" [{' × '.join(sizes)}]" if sizes else "") + (f", {unit}:" if unit else ":")
    )
    rows = math.prod(values.shape[:-1])
    most_rows = _MOST_ROWS
    most = _MOST_VALUES if values.size <= 2 * _MOST_VALUES else _MOST_IN_ROW
    if rows == 1:
        most = _MOST_VALUES
    if whole:
        most_rows, most = rows, values.size
    for place in islice(np.ndindex(values.shape[:-1]), most_rows):
        row = np.atleast_1d(values[place]).astype(float)
        label = ", ".join(
            _place_text(message, axis, at) for axis, at in zip(axes, place, strict=False)
        )
        words = [f"{label}:"] if label else []
        words += [f"{value:.3g}" if value % 1 else f"{value:.6g}" for value in row[:most].tolist()]
        if len(row) > most:
            words += [f"and {len(row) - most:,} more"]
        later = " " * (6 if label else 4)
        yield from textwrap.wrap(
            " ".join(words),
            width,
            initial_indent="    ",
            subsequent_indent=later,
            break_on_hyphens=False,
        )
    if rows > most_rows:
        yield f"    and {counted(rows - most_rows, 'more row')}"


def _place_text(message: Message, axis: str, at: int) -> str:
    """Name a place on an axis. Along one of cells, that is the station's own number."""
    if axis == "neighbor":
        return node_text(message.neighbors[at])
    if axis == "other-cell":
        own = message.receiver if isinstance(message.sender, str) else message.sender
        return node_text(at + (isinstance(own, int) and at >= own))
    return f"{axis or 'row'} {at}"
