"""Runs of integer codes as bytes: most significant bit first, each run padded to a whole byte."""

import numpy as np

from intercell.protocol.scales import Codes

_WHOLE = {bits: np.dtype(f">u{bits // 8}") for bits in (8, 16, 32, 64)}


def packed_bytes(count: int, bits: int) -> int:
    return (count * bits + 7) // 8


def pack(codes: Codes, bits: int) -> bytes:
    if bits in _WHOLE:
        return codes.astype(_WHOLE[bits]).tobytes()
    digits = np.unpackbits(codes.astype(">u4").view(np.uint8)).reshape(-1, 32)
    return np.packbits(digits[:, 32 - bits :]).tobytes()


def unpack(data: bytes, offset: int, count: int, bits: int) -> Codes:
    """Read one run from `offset`. Raise ValueError if the data end before it does."""
    if bits in _WHOLE:
        return np.frombuffer(data, _WHOLE[bits], count, offset)
    raw = np.frombuffer(data, np.uint8, packed_bytes(count, bits), offset)
    digits = np.zeros((count, 32), np.uint8)
    digits[:, 32 - bits :] = np.unpackbits(raw, count=count * bits).reshape(count, bits)
    return np.packbits(digits).view(">u4")
