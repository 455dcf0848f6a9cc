"""Joining the finished drops of a run into its tables (docs/results.md)."""

import shutil
import zipfile
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from intercell.radio.channel import Channel
from intercell.results import messages
from intercell.results.drops import (
    ALLOCATION_TYPES,
    SLOT_COLUMNS,
    DropRecord,
    FileResult,
    Totals,
    join_arrays,
    read_record,
)
from intercell.results.figures import RunTotals
from intercell.results.output_folder import (
    atomic,
    write_csv,
    write_rows,
)
from intercell.results.summary import Summary
from intercell.scenario.backhaul import COORDINATOR
from intercell.signaling.counter import COSTS, FATES

_LINK_COLUMNS = (*COSTS[:-1], *FATES, COSTS[-1])  # newer columns go last
_DROP_COLUMNS = (
    *("scheme", "drop", "slots", "sum_rate_bps", "guaranteed_rate_bps", "bound_bps", "wire_bytes"),
)


def assemble(folder: Path, drops: Sequence[Path], summary: Summary, channel: Channel) -> Summary:
    """Write every file but summary.json, and return that file's contents."""
    with atomic(folder / "slots.csv") as file:
        write_rows(file, [SLOT_COLUMNS])
        for drop in drops:
            with (drop / "slots.csv").open(encoding="utf-8", newline="") as part:
                shutil.copyfileobj(part, file)
    first, tally, drop_rows = read_record(drops[0]), RunTotals(), []
    with atomic(folder / "users.csv") as file:
        write_rows(file, [("scheme", "drop", "user", "label", "cell", "x_m", "y_m", "rate_bps")])
        for record in map(read_record, drops):
            write_rows(file, _user_rows(record))
            drop_rows.append([_drop_row(n, record.number, t) for n, t in record.schemes.items()])
            tally.add(record)
    if summary.scenario["traffic"]["model"] == "ftp":
        columns = ("scheme", "drop", "user", "cell", *FileResult._fields[1:], "rate_bps")
        write_csv(
            folder / "files.csv",
            columns,
            chain.from_iterable(map(_file_rows, map(read_record, drops))),
        )
    write_csv(folder / "drops.csv", _DROP_COLUMNS, chain(*zip(*drop_rows, strict=True)))
    write_csv(
        folder / "links.csv",
        ("scheme", "sender", "receiver", "kind", *_LINK_COLUMNS, "packet_bytes", "within_site"),
        chain.from_iterable(_link_rows(name, totals) for name, totals in tally.totals.items()),
    )
    write_csv(
        folder / "cells.csv",
        ("cell", "label", "x_m", "y_m", "boresight_deg", "neighbors", "kind", "power_dbm"),
        _cell_rows(channel),
    )
    write_csv(
        folder / "snapshot.csv",
        ("scheme", "cell", "subcarrier", "user", "power_w", "cap_w"),
        _snapshot_rows(first),
    )
    if first.number == 0:
        _write_messages(folder, drops[0] / messages.FILE)
    if summary.allocations_saved:
        for name, totals in tally.totals.items():
            shape = (totals.slots, channel.cells, channel.subcarriers)
            _write_allocations(folder / "allocations", name, shape, drops)
    figures = {"schemes": tally.summaries(summary.scenario), "bound_bps": tally.bound_bps}
    return summary.model_copy(update=figures | {"drops": len(drops)})


def _write_messages(folder: Path, log: Path) -> None:
    with atomic(folder / messages.FILE, "wb") as file, log.open("rb") as part:
        shutil.copyfileobj(part, file)
    rows = (
        (name, *(getattr(message, column) for column in messages.COLUMNS))
        for name, own in messages.read_logs(log)
        for message in own.messages
    )
    write_csv(folder / "messages.csv", ("scheme", *messages.COLUMNS), rows)


def _drop_row(name: str, number: int, totals: Totals) -> tuple[Any, ...]:
    rates = (totals.achieved_bps, totals.guaranteed_bps, totals.mean_bound_bps)
    return name, number, totals.slots, *rates, sum(link.wire_bytes for link in totals.links)


def _user_rows(record: DropRecord) -> Iterator[tuple[Any, ...]]:
    for name, totals in record.schemes.items():
        for user, (cell, rate) in enumerate(zip(record.serving, totals.user_rate_bps, strict=True)):
            label = record.user_labels[user] if record.user_labels else None
            position = record.user_xy_m[user] if record.user_xy_m else (None, None)
            yield name, record.number, user, label, cell, *position, rate / totals.slots


def _file_rows(record: DropRecord) -> Iterator[tuple[Any, ...]]:
    for name, totals in record.schemes.items():
        for file in totals.files:
            yield (
                name,
                record.number,
                file.user,
                record.serving[file.user],
                *file[1:],
                file.rate_bps,
            )


def _link_rows(name: str, totals: Totals) -> Iterator[tuple[Any, ...]]:
    for within_site, links in enumerate((totals.links, totals.site_links)):
        for link in links:
            ends = ("coordinator" if n == COORDINATOR else n for n in (link.sender, link.receiver))
            counts = (getattr(link, count) for count in _LINK_COLUMNS)
            packet_bytes = link.packet_bytes(0 if within_site else totals.header_bytes)
            yield name, *ends, link.kind, *counts, packet_bytes, within_site


def _cell_rows(channel: Channel) -> Iterator[tuple[Any, ...]]:
    for cell, near in enumerate(channel.neighbors):
        label = channel.cell_labels[cell] if channel.cell_labels else None
        position = (None, None) if channel.cell_xy_m is None else channel.cell_xy_m[cell].tolist()
        boresight = np.nan if channel.boresight_deg is None else float(channel.boresight_deg[cell])
        yield (
            cell,
            label,
            *position,
            None if np.isnan(boresight) else boresight,
            " ".join(map(str, near)),
            channel.kinds[cell] if channel.kinds else None,
            round(10 * float(np.log10(channel.budgets_w[cell])) + 30, 9),
        )


def _snapshot_rows(record: DropRecord) -> Iterator[tuple[Any, ...]]:
    for name, totals in record.schemes.items():
        shot = totals.snapshot
        if shot is None:
            continue
        for cell, (users, powers) in enumerate(zip(shot.user, shot.power_w, strict=True)):
            for n, (user, power) in enumerate(zip(users, powers, strict=True)):
                yield name, cell, n, user, power, shot.cap_w[cell][n] if shot.cap_w else None


def _write_allocations(
    folder: Path, name: str, shape: tuple[int, ...], drops: Sequence[Path]
) -> None:
    """Stream the drops' raw arrays into an .npz file, which is a zip of .npy files."""
    folder.mkdir(exist_ok=True)
    with atomic(folder / f"{name}.npz", "wb") as file, zipfile.ZipFile(file, "w") as archive:
        for array, kind in ALLOCATION_TYPES.items():
            with archive.open(f"{array}.npy", "w", force_zip64=True) as member:
                join_arrays(member, kind, shape, (drop / f"{name}.{array}" for drop in drops))
