"""Long-form CSV, one row per gain in any order, to a full array on disk in flat memory."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from intercell.arrays import Indices
from intercell.errors import suggest
from intercell.radio.traces.csv_rows import Batch, Decimals, Labels, Rows, natural_order, wholes
from intercell.radio.traces.disk import BLOCK_VALUES, Disk, FlatArray, whole
from intercell.radio.traces.source import Fault, Shape, Source, Values, check_size
from intercell.scenario import limits
from intercell.scenario.channel import AXES, TraceFormat
from intercell.scenario.text import open_text

_ROW = np.dtype([*((name, np.int64) for name in (*AXES, "line")), ("gain", np.float64)])
_COUNTED = ("slot", "subcarrier")

ENTRY = np.dtype([("index", np.int64), ("gain", np.float64), ("line", np.int64)])


class _Parsed:
    """All rows as numbers in a temporary file. The shape is known only after the last of them."""

    def __init__(self, decimals: Decimals) -> None:
        self.count = 0
        self.labels = {
            "user": Labels("user", limits.USERS),
            "cell": Labels("cell", limits.CELLS),
            "serving": Labels("serving", limits.CELLS),
        }
        self.ranges: dict[str, range] = {}
        self.claims: dict[tuple[int, int], int] = {}  # (user, serving cell): its first line
        self._decimals, self._disk = decimals, Disk.temporary()

    def add(self, batch: Batch) -> None:
        rows, texts, lines = np.empty(len(batch.lines), _ROW), batch.columns, batch.lines
        for axis in _COUNTED:
            rows[axis] = wholes(axis, texts[axis], lines)
            seen = range(rows[axis].min(), rows[axis].max() + 1)
            before = self.ranges.get(axis, seen)
            self.ranges[axis] = range(min(seen.start, before.start), max(seen.stop, before.stop))
        users, cells, serving = (
            labels.number(texts[name], lines) for name, labels in self.labels.items()
        )
        rows["user"], rows["cell"], rows["line"] = users, cells, lines
        rows["gain"] = self._decimals.parse(texts["gain"], lines)
        for row in np.unique(users * limits.CELLS + serving, return_index=True)[1]:
            self.claims.setdefault((int(users[row]), int(serving[row])), lines[row])
        self._disk.write(rows)
        self.count += len(rows)

    def blocks(self) -> Iterator[Values]:
        step = max(1, BLOCK_VALUES // 4)  # a row is several values
        for first in range(0, self.count, step):
            yield self._disk.read(first * _ROW.itemsize, _ROW, min(step, self.count - first))


def read_csv(path: Path, stated: TraceFormat) -> Source:
    """Return the trace in a CSV file, with users and cells in the sorted order of their labels."""
    key, parsed = _parse(path, stated)
    users, user_index = _sorted(parsed.labels["user"])
    cells, cell_index = _sorted(parsed.labels["cell"])
    slots, subcarriers = parsed.ranges["slot"], parsed.ranges["subcarrier"]
    shape = (len(slots), len(users), len(cells), len(subcarriers))
    check_size(key, shape)
    parsed.labels["user"].check_strays()
    parsed.labels["cell"].check_strays()
    serving = _serving(parsed, users, user_index, cells)

    def entries() -> Iterator[Values]:
        for rows in parsed.blocks():
            index = (
                rows["slot"] - slots.start,
                user_index[rows["user"]],
                cell_index[rows["cell"]],
                rows["subcarrier"] - subcarriers.start,
            )
            block = np.empty(len(rows), ENTRY)
            block["index"] = np.ravel_multi_index(index, shape)
            block["gain"], block["line"] = rows["gain"], rows["line"]
            yield block

    def place(flat: int) -> str:
        slot, user, cell, subcarrier = map(int, np.unravel_index(flat, shape))
        return (
            f"slot {slots[slot]}, user {users[user]}, cell {cells[cell]}, "
            f"subcarrier {subcarriers[subcarrier]}"
        )

    def line_and_place(index: Shape) -> str:
        flat = int(np.ravel_multi_index(index, shape))
        line = next(line for block in entries() for line in block["line"][block["index"] == flat])
        return f"line {line} ({place(flat)})"

    grid = fill_grid(entries, parsed.count, shape, place)

    def read(first: int, count: int) -> Values:
        return grid[(slice(first, first + count), *whole(shape[1:]))]

    return Source(key, key, shape, serving, read, line_and_place, _named(users), _named(cells))


def _parse(path: Path, stated: TraceFormat) -> tuple[str, _Parsed]:
    try:
        with open_text(path, stated.encoding) as stream:
            rows = Rows(stream, stated)
            decimals = Decimals(rows.key, stated.decimal)
            parsed = _Parsed(decimals)
            for batch in rows.batches():
                parsed.add(batch)
    except UnicodeError as error:
        raise Fault(f"is not in the encoding '{stated.encoding}': {error}") from None
    if not parsed.count:
        raise Fault("has no rows under its header")
    if rows.key != "gain_db" and stated.unit != "db":  # no gain is thousands of dB
        decimals.check_certain(rows.delimiter)
    return rows.key, parsed


def _sorted(labels: Labels) -> tuple[tuple[str, ...], Indices]:
    """Return the labels in order, and where in that order each label's number belongs."""
    spelled = labels.spelled()
    ordered = natural_order(spelled)
    position = {label: index for index, label in enumerate(ordered)}
    return ordered, np.array([position[label] for label in spelled], np.int64)


def _named(labels: tuple[str, ...]) -> tuple[str, ...] | None:
    return None if labels == tuple(map(str, range(len(labels)))) else labels


def _serving(
    parsed: _Parsed, users: tuple[str, ...], user_index: Indices, cells: tuple[str, ...]
) -> Indices:
    spelled = parsed.labels["serving"].spelled()
    position = {label.casefold(): index for index, label in enumerate(cells)}
    position |= {label: index for index, label in enumerate(cells)}
    found: dict[int, tuple[int, int]] = {}  # per user, its cell and the line that says so
    for (user, number), line in sorted(parsed.claims.items(), key=lambda claim: claim[1]):
        label, index = spelled[number], int(user_index[user])
        cell = position.get(label, position.get(label.casefold()))
        if cell is None:
            raise Fault(
                f"line {line}: 'serving' is {label!r:.60}, which is not in the column 'cell'; "
                f"{suggest(label, cells)}"
            )
        earlier, earlier_line = found.setdefault(index, (cell, line))
        if cell != earlier:
            raise Fault(
                f"user {users[index]} is served by cell {cells[earlier]} on line {earlier_line} "
                f"and by cell {cells[cell]} on line {line}; 'serving' names a user's one cell"
            )
    return np.array([found[index][0] for index in range(len(users))], np.int64)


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
