"""Rows in any order to a full array on disk: a distribution sort, so that memory stays flat."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from intercell.arrays import Indices
from intercell.radio.traces.disk import BLOCK_VALUES, Disk, FlatArray
from intercell.radio.traces.source import Fault, Shape, Values

ENTRY = np.dtype([("index", np.int64), ("gain", np.float64), ("line", np.int64)])


def fill_grid(
    entries: Callable[[], Iterator[Values]], rows: int, shape: Shape, place: Callable[[int], str]
) -> FlatArray:
    """Return the array that holds each entry's gain at its flat index, which `place` describes.

    `entries` goes through all `rows` of them anew at each call. Each index must come exactly once.
    """
    size = math.prod(shape)
    # If rows are missing, one of the first rows + 1 is, however large the shape claims to be.
    reach = min(size, rows + 1)
    counts = np.zeros(-(-reach // BLOCK_VALUES), np.int64)
    for batch in entries():
        indices = batch["index"]
        counts += np.bincount(indices[indices < reach] // BLOCK_VALUES, minlength=len(counts))
    starts = np.cumsum(counts) - counts
    buckets = _distribute(entries(), starts, reach)
    grid = Disk.temporary(8 * reach)
    for bucket, first in enumerate(range(0, reach, BLOCK_VALUES)):
        length = min(BLOCK_VALUES, reach - first)
        # One entry more than fits is enough to show a duplicate.
        count = min(int(counts[bucket]), length + 1)
        found = buckets.read(int(starts[bucket]) * ENTRY.itemsize, ENTRY, count)
        times = np.bincount(found["index"] - first, minlength=length)
        if times.max() > 1:
            index = first + int(np.argmax(times > 1))
            lines = found["line"][found["index"] == index]
            raise Fault(f"lines {lines[0]} and {lines[1]} both give {place(index)}")
        if times.min() == 0:
            raise Fault(
                f"no row gives {place(first + int(np.argmin(times)))}; the file has {rows:,} rows, "
                f"and {' × '.join(map(str, shape))} slots, users, cells and subcarriers need "
                f"{size:,}, those of zero gain too"
            )
        gains = np.empty(length)
        gains[found["index"] - first] = found["gain"]
        grid.write(gains)
    return FlatArray(grid, 0, np.dtype(np.float64), shape)


def _distribute(batches: Iterator[Values], starts: Indices, reach: int) -> Disk:
    """Write the entries of each range of indices side by side, in the order of their lines."""
    disk, ends = Disk.temporary(reach * ENTRY.itemsize), starts.copy()
    for batch in batches:
        kept = batch[batch["index"] < reach]
        kept = kept[np.argsort(kept["index"] // BLOCK_VALUES, kind="stable")]
        found = np.unique(kept["index"] // BLOCK_VALUES, return_index=True, return_counts=True)
        for bucket, first, count in zip(*found, strict=True):
            disk.write(kept[first : first + count], int(ends[bucket]) * ENTRY.itemsize)
            ends[bucket] += count
    return disk
