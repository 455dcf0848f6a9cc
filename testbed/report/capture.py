"""Logged messages as a pcapng file (IETF draft-ietf-opsawg-pcapng).

Each is one TCP segment with ZeroMQ's framing, as it travels between processes. The headers are made
up: the log has no real address or port.
"""

import math
import struct
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import IPv4Address

import numpy as np

from intercell.results.messages import Message, Node
from intercell.version import __version__
from testbed.report.message_text import message_lines, node_text

_SECTION, _INTERFACE, _NAMES, _PACKET = 0x0A0D0D0A, 1, 4, 6  # types of blocks
_COMMENT, _NAME, _APPLICATION, _TIME_UNIT = 1, 2, 4, 9  # codes of options
_RAW_IPV4, _MOST_PACKET_BYTES, _MOST_OPTION_BYTES = 228, 262_144, 65_535
_FIRST_STATION = IPv4Address("10.0.0.1")
_COORDINATOR = IPv4Address("10.0.255.1")
_FIRST_PORT, _BACKHAUL_PORT = 50_000, 5556  # each scheme sends from a port of its own


def pcapng(logs: Mapping[str, Sequence[Message]]) -> Iterator[bytes]:
    """Yield the file's blocks. Each scheme is an interface, and packets go by their time."""
    ordered = [(place, message) for place, own in enumerate(logs.values()) for message in own]
    ordered.sort(key=lambda item: item[1].sent_ms)
    # An answer can leave before slot 0 begins, and a packet's time cannot be negative.
    shift_s = math.ceil(max(-ordered[0][1].sent_ms, 0.0) / 1000) if ordered else 0
    about = f"A packet's time is when it was sent. Slot 0 begins at {shift_s} s."
    options = {_COMMENT: about, _APPLICATION: f"intercell {__version__}"}
    yield _block(_SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1), options)
    for scheme in logs:
        head = struct.pack("<HHI", _RAW_IPV4, 0, _MOST_PACKET_BYTES)
        yield _block(_INTERFACE, head, {_NAME: scheme, _TIME_UNIT: "\x09"})  # 10⁻⁹ s
    nodes = dict.fromkeys(node for _, own in ordered for node in (own.sender, own.receiver))
    names = (_address(n) + node_text(n).replace(" ", "-").encode() + b"\0" for n in nodes)
    yield _block(_NAMES, b"".join(_record(1, name) for name in names) + _record(0, b""), {})
    sent_bytes: Counter[tuple[int, Node, Node]] = Counter()
    for place, message in ordered:
        frame = _zmtp_frame(message.data)
        stream = (place, message.sender, message.receiver)
        packet = _packet(message, _FIRST_PORT + place % 10_000, sent_bytes[stream], frame)
        sent_bytes[stream] += len(frame)
        kept = packet[:_MOST_PACKET_BYTES]
        time_ns = round(message.sent_ms * 1e6) + shift_s * 10**9
        head = struct.pack("<5I", place, *divmod(time_ns, 2**32), len(kept), len(packet))
        title, *details = message_lines(message, 100)
        comment = "\n".join([f"{title}, slot {message.slot}", *details])
        yield _block(_PACKET, head + _padded(kept), {_COMMENT: comment})


def _address(node: Node) -> bytes:
    return (_COORDINATOR if isinstance(node, str) else _FIRST_STATION + node % 2**15).packed


def _zmtp_frame(data: bytes) -> bytes:
    return (bytes([0, len(data)]) if len(data) < 256 else b"\2" + len(data).to_bytes(8)) + data


def _packet(message: Message, port: int, offset: int, frame: bytes) -> bytes:
    """Return IPv4 and TCP around a frame. A long one has length 0, as with TCP offload."""
    ends = _address(message.sender) + _address(message.receiver)
    push_and_ack, window = 0x5018, 65_535
    tcp = struct.pack(
        ">HHIIHH", port, _BACKHAUL_PORT, (1 + offset) % 2**32, 1, push_and_ack, window
    )
    pseudo_header = ends + struct.pack(">II", 6, 20 + len(frame))
    tcp += _checksum(pseudo_header + tcp + frame) + bytes(2) + frame
    length = 20 + len(tcp)
    ip = struct.pack(">BBHHHBB", 0x45, 0, length if length < 2**16 else 0, 0, 0x4000, 64, 6)
    return ip + _checksum(ip + ends) + ends + tcp


def _checksum(data: bytes) -> bytes:
    """RFC 1071: the complement of the ones' complement sum of 16-bit words."""
    total = int(np.frombuffer(data + bytes(len(data) % 2), ">u2").sum(dtype=np.int64))
    return (-total % 0xFFFF).to_bytes(2)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _record(code: int, value: bytes) -> bytes:
    return struct.pack("<HH", code, len(value)) + _padded(value)


def _block(kind: int, body: bytes, options: Mapping[int, str]) -> bytes:
    for code, text in options.items():
        whole_letters = text.encode(errors="replace")[:_MOST_OPTION_BYTES].decode(errors="ignore")
        body += _record(code, whole_letters.encode())
    body += _record(0, b"") if options else b""
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size
