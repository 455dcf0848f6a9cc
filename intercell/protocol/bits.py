"""Runs of integer codes as bytes: most significant bit first, each run padded to a whole byte."""

from functools import cache

import numpy as np

from intercell.protocol.scales import Codes

_WHOLE = {bits: np.dtype(f">u{bits // 8}") for bits in (8, 16, 32, 64)}


def packed_bytes(count: int, bits: int) -> int:
    return (count * bits + 7) // 8


def pack(codes: Codes, bits: int) -> bytes:
    if bits in _WHOLE:
        return codes.astype(_WHOLE[bits]).tobytes()
    return np.packbits(codes[:, None] & _digit_values(bits)).tobytes()


def unpack(data: bytes, offset: int, count: int, bits: int) -> Codes:
    """Read one run from `offset`. Raise ValueError if the data end before it does."""
    if bits in _WHOLE:
        return np.frombuffer(data, _WHOLE[bits], count, offset)
    raw = np.frombuffer(data, np.uint8, packed_bytes(count, bits), offset)
    codes: Codes = np.unpackbits(raw, count=count * bits).reshape(count, bits) @ _digit_values(bits)
    return codes


@cache
def _digit_values(bits: int) -> Codes:
    return (2 ** np.arange(bits)[::-1]).astype(np.uint32)
