"""Arrays that stay on disk and are read in ranges.

Plain reads take the place of a memory map, whose pages would count as resident memory and
whose file could not shrink without killing the process.
"""

import itertools
import math
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import IO, Any, Protocol

import numpy as np

from intercell.radio.traces.source import Fault, Shape, Values

BLOCK_VALUES = 2**18  # how many values are in memory at a time
_PIECE_BYTES = 2**18  # of one read, which is then copied into place
Box = tuple[slice, ...]


class Disk:
    """An open file that is read and written by position, and closed when it is let go."""

    def __init__(self, file: IO[bytes], scratch: bool = False) -> None:
        self._file = file
        self._stamp = None if scratch else self._current_stamp()
        self._lock = threading.Lock()
        weakref.finalize(self, file.close)

    @classmethod
    def temporary(cls, needed_bytes: int = 0) -> "Disk":
        """Return an empty file with no name, which therefore outlives no process."""
        folder = tempfile.gettempdir()
        if needed_bytes > shutil.disk_usage(folder).free:
            raise Fault(
                f"unpacking it takes {needed_bytes / 1e9:,.1f} GB, more than is free in {folder}; "
                "point TMPDIR at a larger disk"
            )
        return cls(tempfile.TemporaryFile(buffering=0), scratch=True)

    def read(self, start: int, dtype: np.dtype[Any], count: int) -> Values:
        values = np.empty(count, dtype)
        rest = values.view(np.uint8).data
        if self._stamp and self._stamp != self._current_stamp():
            raise Fault("the file was overwritten while in use")
        while rest:
            piece = self._bytes_at(start, min(len(rest), _PIECE_BYTES))
            if not piece:
                raise Fault("the file ends too early; copy or save it again")
            rest[: len(piece)] = piece
            rest, start = rest[len(piece) :], start + len(piece)
        return values

    def _bytes_at(self, start: int, most: int) -> bytes:
        # Forked processes share the file's offset, and inherit a held lock that nobody releases.
        if hasattr(os, "pread"):
            return os.pread(self._file.fileno(), most, start)
        with self._lock:  # Windows has no pread, and no fork either
            self._file.seek(start)
            return self._file.read(most)

    def write(self, values: Values | bytes, start: int | None = None) -> None:
        """Write at `start`, or else at the end. Only the process that opens a trace writes."""
        rest = memoryview(values if isinstance(values, bytes) else values.tobytes())
        with self._lock:
            self._file.seek(start or 0, os.SEEK_END if start is None else os.SEEK_SET)
            while rest:
                rest = rest[self._file.write(rest) :]

    @property
    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _current_stamp(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns


class Stored(Protocol):
    """An array on disk, with its axes in the order of storage: the last one varies fastest."""

    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape | None  # the pieces that can only be unpacked whole

    def __getitem__(self, box: Box) -> Values: ...


class FlatArray:
    """A C-ordered array that lies in one piece from byte `start` of a file."""

    def __init__(self, disk: Disk, start: int, dtype: np.dtype[Any], shape: Shape) -> None:
        self._disk, self._start = disk, start
        self.dtype, self.shape = dtype, shape
        self.chunks: Shape | None = None

    def __getitem__(self, box: Box) -> Values:
        sides = _sides(box)
        # From the last axis that the box cuts, its values are one run of the file.
        cut = max((axis for axis, side in enumerate(sides) if side < self.shape[axis]), default=0)
        steps = [math.prod(self.shape[axis + 1 :]) for axis in range(cut + 1)]
        length, runs = math.prod(sides[cut:]), []
        for outer in itertools.product(*(range(part.start, part.stop) for part in box[:cut])):
            index = sum(i * step for i, step in zip((*outer, box[cut].start), steps, strict=True))
            start = self._start + index * self.dtype.itemsize
            runs.append(self._disk.read(start, self.dtype, length))
        return (runs[0] if len(runs) == 1 else np.concatenate(runs)).reshape(sides)


class Part:
    """An array with some of its axes held at one index each, such as one drop of several."""

    def __init__(self, array: Stored, held: dict[int, int]) -> None:
        self._array, self._held = array, held
        self._free = [axis for axis in range(len(array.shape)) if axis not in held]
        self.dtype = array.dtype
        self.shape = tuple(array.shape[axis] for axis in self._free)
        self.chunks = array.chunks and tuple(array.chunks[axis] for axis in self._free)

    def __getitem__(self, box: Box) -> Values:
        shape = self._array.shape
        parts = dict(zip(self._free, box, strict=True))
        picks: list[int | slice] = [slice(None)] * len(shape)
        for axis, index in self._held.items():
            # Reading past a few unwanted values is quicker than a read for each wanted one.
            near = math.prod(shape[axis:]) <= 64
            parts[axis] = slice(0, shape[axis]) if near else slice(index, index + 1)
            picks[axis] = index if near else 0
        return self._array[tuple(parts[axis] for axis in range(len(shape)))][tuple(picks)]


class SlotTiles:
    """A temporary copy of an array, arranged so that a range of slots takes few reads.

    MATLAB and Fortran order put the slots of one gain side by side, so one slot is spread over
    the whole file. The copy is cut in tiles that fit in memory, each stored slot by slot.
    """

    def __init__(self, array: Stored, slot_axis: int, disk: Disk) -> None:
        """Add the copy to the end of `disk`."""
        self._dtype, self._slots = array.dtype, array.shape[slot_axis]
        tile = _tile(array, slot_axis)
        self._span = tile.pop(slot_axis)
        self._rest = array.shape[:slot_axis] + array.shape[slot_axis + 1 :]
        self._boxes = list(_boxes(self._rest, tile))
        self._disk, self._start = disk, disk.size
        for slots in _boxes((self._slots,), [self._span]):
            for box in self._boxes:
                values = array[box[:slot_axis] + slots + box[slot_axis:]]
                self._disk.write(np.moveaxis(values, slot_axis, 0).astype(self._dtype, copy=False))

    def read(self, first: int, count: int) -> Values:
        """Return `count` slots, with the slot axis first and the others in their stored order."""
        values = np.empty((count, *self._rest), self._dtype)
        for opening in range(first - first % self._span, first + count, self._span):
            span = min(self._span, self._slots - opening)
            low = max(first, opening)
            high = min(first + count, opening + span)
            position = opening * math.prod(self._rest)
            for box in self._boxes:
                size = math.prod(_sides(box))
                start = self._start + (position + (low - opening) * size) * self._dtype.itemsize
                run = self._disk.read(start, self._dtype, (high - low) * size)
                values[(slice(low - first, high - first), *box)] = run.reshape(-1, *_sides(box))
                position += span * size
        return values


def whole(shape: Shape) -> Box:
    """Return the box that covers an array."""
    return tuple(slice(0, length) for length in shape)


def _sides(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def _boxes(shape: Shape, tile: list[int]) -> Iterator[Box]:
    for corner in itertools.product(*map(range, [0] * len(shape), shape, tile)):
        yield tuple(
            slice(start, min(start + side, length))
            for start, side, length in zip(corner, tile, shape, strict=True)
        )


def _tile(array: Stored, slot_axis: int) -> list[int]:
    """Return a tile of whole chunks. About as long in slots as in the rest, it keeps the reads
    long both in the original and in the copy."""
    tile = list(map(min, array.chunks or [1] * len(array.shape), array.shape))
    others = [axis for axis in reversed(range(len(tile))) if axis != slot_axis]
    tile[slot_axis] *= max(1, math.isqrt(BLOCK_VALUES) // math.prod(tile))
    for axis in (*others, slot_axis):
        tile[slot_axis] = min(tile[slot_axis], array.shape[slot_axis])
        tile[axis] = min(tile[axis] * max(1, BLOCK_VALUES // math.prod(tile)), array.shape[axis])
    return tile
