"""A table of links in any order, from CSV or a workbook, to a full array on disk in flat memory."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.errors import suggest
from intercell.radio.traces.columns import TraceColumns, wanted_in
from intercell.radio.traces.csv_rows import (
    MISSING_RULES,
    Labels,
    LinkBatch,
    LinkReader,
    maybe_whole,
    natural_order,
    positions,
)
from intercell.radio.traces.disk import BLOCK_VALUES, Disk, FlatArray, whole
from intercell.radio.traces.power import UNMEASURED, unit_of
from intercell.radio.traces.source import (
    STRONGEST,
    UNATTACHED,
    Fault,
    Shape,
    Source,
    Values,
    check_size,
    refuse_unused,
    setting,
)
from intercell.scenario import limits
from intercell.scenario.channel import AXES, Columns, TraceFormat
from intercell.scenario.tables import Table, open_table

_AXES = ("drop", *AXES)
_COUNTED = ("slot", "subcarrier")
_LABELED = {"drop": limits.DROPS, "user": limits.USERS, "cell": limits.CELLS}
_ROW = np.dtype([(name, "i8" if name in _LABELED else "f8") for name in (*_AXES, "gain", "line")])

ENTRY = np.dtype([("index", np.int64), ("gain", np.float64), ("line", np.int64)])


class _Parsed:
    """All rows as numbers in a temporary file. The shape is known only after the last of them."""

    def __init__(self, table: Table, columns: Iterable[str]) -> None:
        self.count = 0
        most = _LABELED | {"serving": limits.CELLS}
        self.labels = {name: Labels(table, name, most[name]) for name in most if name in columns}
        self.seen: dict[str, list[Floats]] = {axis: [] for axis in _COUNTED}
        self.claims: dict[tuple[int, ...], int] = {}  # (drop, user, serving cell): its first line
        self._table, self._disk = table, Disk.temporary()

    def add(self, batch: LinkBatch) -> None:
        rows = np.zeros(len(batch.lines), _ROW)
        texts = batch.columns
        lines = batch.lines
        for axis, seen in self.seen.items():
            if axis in texts:
                rows[axis] = positions(self._table, axis, texts[axis], lines)
            seen.append(np.unique(rows[axis]))
            if len(seen) > 64:
                seen[:] = [np.unique(np.concatenate(seen))]
        numbers = {name: labels.number(texts[name], lines) for name, labels in self.labels.items()}
        for axis in _LABELED:
            rows[axis] = numbers.get(axis, 0)
        rows["gain"], rows["line"] = batch.gains, lines
        if "serving" in numbers:
            claims = (rows["drop"], rows["user"], numbers["serving"])
            flat = np.ravel_multi_index(claims, tuple(_LABELED.values()))
            for row in np.unique(flat, return_index=True)[1]:
                self.claims.setdefault(tuple(int(part[row]) for part in claims), lines[row])
        self._disk.write(rows)
        self.count += len(rows)

    def blocks(self) -> Iterator[Values]:
        step = max(1, BLOCK_VALUES // 4)  # a row is several values
        for first in range(0, self.count, step):
            yield self._disk.read(first * _ROW.itemsize, _ROW, min(step, self.count - first))


def read_csv(path: Path, stated: TraceFormat) -> Source:
    """Return the trace in a table, with users and cells in the sorted order of their labels."""
    refuse_unused(stated, ("variable",), "a table, whose gains channel.trace_format.columns names")
    table, parsed, notes, unmeasured = _parse(path, stated)
    name = table.links[0].gain.headings[0]
    present = [axis for axis in _AXES if axis in {*table.shared, "user", "cell"}]
    if unmeasured:
        stated = stated.model_copy(update={"missing": stated.missing or "hold"})
        notes.append(
            f"{UNMEASURED}, and falls under missing={stated.missing}: {unmeasured:,} of '{name}'"
        )
    labels, rank = {}, {}
    for axis in _LABELED:
        spelled = parsed.labels[axis].spelled() if axis in present else ["0"]
        labels[axis], rank[axis] = _sorted(spelled)
    steps = {axis: np.unique(np.concatenate(seen)) for axis, seen in parsed.seen.items()}
    full = tuple(len(labels[axis] if axis in labels else steps[axis]) for axis in _AXES)
    shape = full[1:]
    columns = stated.columns or Columns()
    by_name = columns.drop is None and stated.missing is None
    if by_name and full[0] > 1 and parsed.count == math.prod(shape):
        # The other columns tell all rows apart, so this one has another meaning.
        columns = columns.model_copy(update={"drop": ""})
        source = read_csv(path, stated.model_copy(update={"columns": columns}))
        note = (
            "the column 'drop' is not read, since the others tell all rows apart; if each drop has "
            f"users of its own, {setting('missing', 'zero')}"
        )
        return replace(source, notes=(*source.notes, note))
    check_size(name, shape, full[0])
    notes += [note for axis in _COUNTED for note in _spacing(axis, steps[axis], stated)]
    if stated.missing is None and stated.repeated is None:
        parsed.labels["user"].check_strays()
        parsed.labels["cell"].check_strays()
    serving = _serving(parsed, labels, rank)

    def entries() -> Iterator[Values]:
        for rows in parsed.blocks():
            index = [
                rank[axis][rows[axis]] if axis in rank else steps[axis].searchsorted(rows[axis])
                for axis in _AXES
            ]
            block = np.empty(len(rows), ENTRY)
            block["index"] = np.ravel_multi_index(index, full)
            block["gain"], block["line"] = rows["gain"], rows["line"]
            yield block

    def place(flat: int) -> str:
        at = dict(zip(_AXES, map(int, np.unravel_index(flat, full)), strict=True))
        words = {axis: labels[axis][at[axis]] for axis in labels}
        words |= {axis: f"{steps[axis][at[axis]]:.15g}" for axis in steps}
        return ", ".join(f"{axis} {words[axis]}" for axis in present)

    def line_and_place(index: Shape) -> str:
        flat = int(np.ravel_multi_index(index, full))
        line = next(line for block in entries() for line in block["line"][block["index"] == flat])
        return f"line {line} ({place(flat)})"

    unread = ""
    if table.unread and len(present) < len(_AXES):
        unread = f"; if another column tells them apart, name it: {table.suggestion()}"
    disk = fill_grid(entries, parsed.count, full, place, stated, unread)
    grid = FlatArray(disk, 0, np.dtype(np.float64), (full[0] * shape[0], *shape[1:]))

    def read(drop: int, first: int, count: int) -> Values:
        start = drop * shape[0] + first
        return grid[(slice(start, start + count), *whole(shape[1:]))]

    if stated.missing == "hold":
        _hold(disk, read, full)
    return Source(
        name,
        shape,
        serving,
        read,
        line_and_place,
        user_labels=_named(labels["user"]),
        cell_labels=_named(labels["cell"]),
        sparse=stated.missing is not None,
        notes=tuple(notes),
        unit=table.unit,
        account=table.account(),
    )


def _parse(path: Path, stated: TraceFormat) -> tuple[TraceColumns, _Parsed, list[str], int]:
    """Return the columns, the links, notes on both, and how many values mean "not measured"."""
    with open_table(path, stated, wanted_in(stated)) as table:
        columns = TraceColumns(table, stated)
        in_unit = stated.model_copy(update={"unit": columns.unit})
        unit = unit_of(columns.links[0].gain.headings[0], in_unit, np.ones(1))
        rows = LinkReader(table, columns, stated, unit.name)
        parsed = _Parsed(table, {*columns.shared, "user", "cell"})
        for batch in rows.batches():
            parsed.add(batch)
    if not parsed.count:
        raise Fault("has no rows under its header")
    return columns, parsed, [*table.notes, *columns.notes, *rows.notes()], rows.unmeasured


def _spacing(axis: str, values: Floats, stated: TraceFormat) -> list[str]:
    """Return a note if slots or subcarriers are not consecutive. A gap in a count is refused."""
    step = np.diff(values)
    if (step == 1).all():
        return []
    least, greatest = step.min(), step.max()
    # Timestamps are uneven by nature, but a count that mostly goes up by one has lost rows.
    if stated.missing is None and least == 1 and (step == 1).mean() >= 0.5 and values[0] < 1e9:
        raise Fault(
            f"no row gives {axis} {values[np.argmax(step > 1)] + 1:.15g}; to go on to the next "
            f"{axis} that has rows, {setting('missing', 'zero')} or =hold"
        )
    even = greatest < 1.01 * least
    if even and axis == "subcarrier":
        return []
    apart = f"{least:.4g}" if even else f"{least:.4g} to {greatest:.4g}"
    width = "slot_ms" if axis == "slot" else "radio.subcarrier_bandwidth_hz"
    return [f"the trace's {axis}s are {apart} apart, and each counts as one {axis} of {width}"]


def _hold(disk: Disk, read: Callable[[int, int, int], Values], full: Shape) -> None:
    """Overwrite each NaN with its link's last value in the same drop, where there is one."""
    drops, slots, size = full[0], full[1], math.prod(full[2:])
    step = max(1, BLOCK_VALUES // size)
    for drop in range(drops):
        last = np.full((1, size), np.nan)
        for first in range(0, slots, step):
            values = np.vstack(
                [last, read(drop, first, min(step, slots - first)).reshape(-1, size)]
            )
            given_at = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
            values = np.take_along_axis(values, np.maximum.accumulate(given_at), 0)
            disk.write(values[1:], 8 * size * (drop * slots + first))
            last = values[-1:]


def _sorted(spelled: list[str]) -> tuple[tuple[str, ...], Indices]:
    """Return the labels in order, and where in that order each of `spelled` belongs."""
    ordered = natural_order(spelled)
    position = {label: index for index, label in enumerate(ordered)}
    return ordered, np.array([position[label] for label in spelled], np.int64)


def _named(labels: tuple[str, ...]) -> tuple[str, ...] | None:
    return None if labels == tuple(map(str, range(len(labels)))) else labels


def _serving(
    parsed: _Parsed, labels: dict[str, tuple[str, ...]], rank: dict[str, Indices]
) -> Indices:
    """Return each user's cell, [drop, user]."""
    users, cells = labels["user"], labels["cell"]
    serving = np.full((len(labels["drop"]), len(users)), UNATTACHED)
    spelled = parsed.labels["serving"].spelled() if parsed.claims else []
    # A spreadsheet may have made 12 of 0012 in one of the two columns.
    by_value = {maybe_whole(label): index for index, label in enumerate(cells)}
    position = {label.casefold(): index for index, label in enumerate(cells)}
    position |= {label: index for index, label in enumerate(cells)}
    said_on: dict[tuple[int, int], int] = {}
    for (drop, user, number), line in sorted(parsed.claims.items(), key=lambda claim: claim[1]):
        label = spelled[number]
        at = (int(rank["drop"][drop]), int(rank["user"][user]))
        cell = position.get(label, position.get(label.casefold()))
        if cell is None and None not in by_value and len(by_value) == len(cells):
            cell = by_value.get(maybe_whole(label))
        if cell is None:
            raise Fault(
                f"line {line}: 'serving' is {label!r:.60}, which is not in the column 'cell'; "
                f"{suggest(label, cells)}"
            )
        if said_on.setdefault(at, line) != line and serving[at] != cell:
            raise Fault(
                f"user {users[at[1]]} is served by cell {cells[serving[at]]} on line {said_on[at]} "
                f"and by cell {cells[cell]} on line {line}; a user has one cell in a drop, so for "
                f"a log with handovers, {setting('serving', STRONGEST)}"
            )
        serving[at] = cell
    return serving


def fill_grid(
    entries: Callable[[], Iterator[Values]],
    rows: int,
    shape: Shape,
    place: Callable[[int], str],
    stated: TraceFormat,
    unread: str,
) -> Disk:
    """Return the array that holds each entry's gain at its flat index, which `place` describes.

    `entries` goes through all `rows` of them anew at each call. Each index must come exactly once,
    unless a rule is `stated`; one that never comes is then NaN. `unread` is a hint for repeats.
    """
    size = math.prod(shape)
    # If rows are missing, one of the first rows + 1 is, however large the shape claims to be.
    reach = size if stated.missing else min(size, rows + 1)
    grid = Disk.temporary(8 * reach)
    counts = np.zeros(-(-reach // BLOCK_VALUES), np.int64)
    for batch in entries():
        indices = batch["index"]
        counts += np.bincount(indices[indices < reach] // BLOCK_VALUES, minlength=len(counts))
    starts = np.cumsum(counts) - counts
    buckets = _distribute(entries(), starts, reach, rows)
    for bucket, first in enumerate(range(0, reach, BLOCK_VALUES)):
        length = min(BLOCK_VALUES, reach - first)
        end = int(starts[bucket] + counts[bucket])
        gains, times = np.zeros(length), np.zeros(length, np.int64)
        # One entry more than fits is enough to show a repeat.
        for start in range(int(starts[bucket]), end, BLOCK_VALUES + 1):
            found = buckets.read(start * ENTRY.itemsize, ENTRY, min(BLOCK_VALUES + 1, end - start))
            if stated.missing:
                found = found[~np.isnan(found["gain"])]
            at = found["index"] - first
            times += np.bincount(at, minlength=length)
            if stated.repeated == "mean":
                gains += np.bincount(at, found["gain"], length)
                continue
            if times.max() > 1 and stated.repeated is None:
                index = int(np.argmax(times > 1))
                lines = " and ".join(map(str, found["line"][at == index][:2]))
                raise Fault(
                    f"lines {lines} both give {place(first + index)}{unread}; to merge such rows, "
                    f"{setting('repeated', 'mean')} or =last"
                )
            gains[at] = found["gain"]  # of repeats, NumPy keeps the last
        if times.min() == 0 and stated.missing is None:
            raise Fault(
                f"no row gives {place(first + int(np.argmin(times)))}; the file has {rows:,} rows, "
                f"and {' × '.join(map(str, shape))} drops, slots, users, cells and subcarriers "
                f"need {size:,}; {MISSING_RULES}"
            )
        if stated.repeated == "mean":
            gains /= times.clip(1)
        grid.write(np.where(times > 0, gains, np.nan))
    return grid


def _distribute(batches: Iterator[Values], starts: Indices, reach: int, rows: int) -> Disk:
    """Write the entries of each range of indices side by side, in the order of their lines."""
    disk = Disk.temporary(rows * ENTRY.itemsize)
    ends = starts.copy()
    for batch in batches:
        kept = batch[batch["index"] < reach]
        kept = kept[np.argsort(kept["index"] // BLOCK_VALUES, kind="stable")]
        found = np.unique(kept["index"] // BLOCK_VALUES, return_index=True, return_counts=True)
        for bucket, first, count in zip(*found, strict=True):
            disk.write(kept[first : first + count], int(ends[bucket]) * ENTRY.itemsize)
            ends[bucket] += count
    return disk
