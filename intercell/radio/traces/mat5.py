"""MATLAB's MAT-file level 5, which `save` writes by default and with -v6 or -v7.

scipy.io.loadmat would hold a whole variable in memory. The format is a plain sequence of tagged
elements, so this reader finds where the numbers lie and leaves them on disk.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from intercell.radio.traces.disk import Box, Disk, FlatArray, Stored
from intercell.radio.traces.source import Fault, Shape, Source, Values
from intercell.radio.traces.variables import (
    DEEPEST,
    Variable,
    from_variables,
    needs_nested,
    not_numbers,
)
from intercell.scenario.channel import TraceFormat
from intercell.scenario.text import open_file

HEADER_BYTES = 128

_MATRIX, _COMPRESSED = 14, 15
_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], start=1))
_TYPES |= {9: "f8", 12: "i8", 13: "u8"}
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = range(6, 16)
_OPAQUE_CLASS = 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_HEAD_BYTES = 4096  # enough for the flags, the lengths of the axes and the name
_PIECE_BYTES = 2**20
_DAMAGED = "the .mat file is damaged or cut short; copy or save it again"


@dataclass(frozen=True)
class _Element:
    """One variable's bytes in the file."""

    disk: Disk
    order: str  # of bytes: "<" or ">"
    start: int  # of its tag
    end: int
    packed: bool

    def pieces(self, size: int, length: int = 0) -> Iterator[bytes]:
        """Yield the matrix from its tag on, unpacked, at most `size` bytes at a time.

        MATLAB leaves out the end mark of some streams. Those must give all `length` bytes.
        """
        inflater, given = zlib.decompressobj(), 0
        for start in range(self.start + 8 * self.packed, self.end, size):
            piece = _bytes(self.disk, start, min(size, self.end - start))
            if not self.packed:
                yield piece
                continue
            while unpacked := inflater.decompress(piece, size):
                yield unpacked
                piece, given = inflater.unconsumed_tail, given + len(unpacked)
        if self.packed and not inflater.eof and given < length:
            raise Fault(_DAMAGED)

    def unpacked(self, length: int) -> tuple[Disk, int]:
        """Return the file that holds the matrix's `length` plain bytes, and where they start."""
        if not self.packed:
            return self.disk, self.start
        disk, written = Disk.temporary(length), 0
        for piece in self.pieces(_PIECE_BYTES, length):
            written += len(piece)
            if written > length:
                raise Fault(_DAMAGED)
            disk.write(piece)
        return disk, 0


class _ComplexArray:
    """MATLAB stores all real parts, then all imaginary ones, each in the least type that fits."""

    def __init__(self, real: FlatArray, imaginary: FlatArray) -> None:
        self._real, self._imaginary = real, imaginary
        self.shape, self.chunks = real.shape, real.chunks
        self.dtype = np.result_type(real.dtype, imaginary.dtype, np.complex64)

    def __getitem__(self, box: Box) -> Values:
        with np.errstate(invalid="ignore"):
            values = self._real[box].astype(self.dtype)
            values.imag = self._imaginary[box]
        return values


def read_mat5(path: Path, stated: TraceFormat) -> Source:
    """Return the trace in a level 5 MAT-file."""
    try:
        elements = list(_elements(Disk(open_file(path)), path.stat().st_size))
        variables = dict(found for element in elements for found in _describe(element, 0))
        if needs_nested(variables, stated):  # only then, since a struct must be unpacked whole
            variables = dict(found for element in elements for found in _describe(element, DEEPEST))
        return from_variables(variables, stated, matlab=True)
    except (struct.error, zlib.error):
        raise Fault(_DAMAGED) from None


def _bytes(disk: Disk, start: int, count: int) -> bytes:
    return disk.read(start, np.dtype(np.uint8), count).tobytes()


def _elements(disk: Disk, file_bytes: int) -> Iterator[_Element]:
    order = "<" if _bytes(disk, HEADER_BYTES - 2, 2) == b"IM" else ">"
    start = HEADER_BYTES
    while start < file_bytes:
        kind, size = struct.unpack(f"{order}II", _bytes(disk, start, 8))
        end = start + 8 + size
        if kind not in (_MATRIX, _COMPRESSED) or end > file_bytes:
            raise Fault(_DAMAGED)
        yield _Element(disk, order, start, end, kind == _COMPRESSED)
        start = end


def _field(tag: bytes, order: str, at: int) -> tuple[int, int, int, int]:
    """Return the type, start and size of the data tagged at `at`, and the next tag's place."""
    kind, size = struct.unpack(f"{order}II", tag)
    if kind >> 16:  # up to four bytes of data share the tag's eight
        return kind & 0xFFFF, at + 4, kind >> 16, at + 8
    return kind, at + 8, size, at + 8 + size + -size % 8


def _describe(
    element: _Element, depth: int, field: str = ""
) -> Iterator[tuple[str, Callable[[], Variable]]]:
    """Yield a variable or, down to `depth` levels, a struct's fields under their dotted names."""
    head, order = b"", element.order
    for piece in element.pieces(_HEAD_BYTES):
        head += piece
        if len(head) >= _HEAD_BYTES:
            break
    _, matrix_bytes, _, _, flags = struct.unpack_from(f"{order}5I", head)
    at = 24
    shape: Shape = ()
    if flags & 0xFF != _OPAQUE_CLASS:  # strings and tables have no axes here
        _, start, size, at = _field(head[at : at + 8], order, at)
        shape = struct.unpack_from(f"{order}{size // 4}I", head, start)
    _, start, size, at = _field(head[at : at + 8], order, at)
    name = field or head[start : start + size].decode("latin-1")

    def variable() -> Variable:
        if flags & 0xFF not in _NUMERIC_CLASSES or flags & _LOGICAL_FLAG:
            raise not_numbers(name)
        if not 2 <= len(shape) <= 32:
            raise Fault(_DAMAGED)
        parts = 2 if flags & _COMPLEX_FLAG else 1
        return Variable(shape, True, partial(_load, element, 8 + matrix_bytes, at, shape, parts))

    if depth and flags & 0xFF == _STRUCT_CLASS and math.prod(shape) == 1:
        for key, inner in _struct_fields(element, 8 + matrix_bytes, at):
            yield from _describe(inner, depth - 1, f"{name}.{key}")
    else:
        yield name, variable


def _struct_fields(element: _Element, length: int, at: int) -> Iterator[tuple[str, _Element]]:
    """A struct holds the width of its fields' names, the names, and a nameless matrix for each."""
    disk, base = element.unpacked(length)
    order = element.order
    parts = []
    for _ in range(2):
        _, start, size, at = _field(_bytes(disk, base + at, 8), order, at)
        if start + size > length or size > _PIECE_BYTES:
            raise Fault(_DAMAGED)
        parts.append(_bytes(disk, base + start, size))
    (width,), names = struct.unpack(f"{order}I", parts[0]), parts[1]
    for first in range(0, len(names), max(width, 1)):
        _, start, size, end = _field(_bytes(disk, base + at, 8), order, at)
        if start + size > length:
            raise Fault(_DAMAGED)
        if size:
            key = names[first : first + width].partition(b"\0")[0].decode("latin-1")
            yield key, _Element(disk, order, base + at, base + start + size, False)
        at = end


def _load(element: _Element, length: int, at: int, shape: Shape, parts: int) -> Stored:
    disk, base = element.unpacked(length)
    arrays = []
    for _ in range(parts):
        kind, start, size, at = _field(_bytes(disk, base + at, 8), element.order, at)
        if kind not in _TYPES or start + size > length:
            raise Fault(_DAMAGED)
        dtype = np.dtype(element.order + _TYPES[kind])
        if size != math.prod(shape) * dtype.itemsize:
            raise Fault(_DAMAGED)
        arrays.append(FlatArray(disk, base + start, dtype, shape[::-1]))
    return arrays[0] if parts == 1 else _ComplexArray(*arrays)
