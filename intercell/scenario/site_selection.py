"""The part of a long list that a run takes: one carrier, and the cells around a place."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from intercell.scenario import limits
from intercell.scenario.network import AROUND_CELLS, Around, FileFormat
from intercell.scenario.site_columns import ListColumns
from intercell.scenario.tables.carriers import carrier_of, listed_carriers
from intercell.scenario.tables.table import Record, Row
from intercell.scenario.text import TableFault
from intercell.units import counted

Position = tuple[float | None, float | None]  # x and y, or latitude and longitude

_EARTH_RADIUS_M = 6_371_000.0
_FAR_M = 50_000.0  # from `around` to its nearest cell


@dataclass(frozen=True)
class Selection:
    records: list[Record]  # in the order of the list
    numbers: list[int]  # of each among all cells, from 0
    amount: str  # such as "6 of 12 cells, on carrier 1300"
    notes: list[str]


def select(
    records: Iterator[Record],
    columns: ListColumns,
    stated: FileFormat,
    position: Callable[[int, Row], Position],
    in_meters: bool,
) -> Selection:
    """Go through the list once, and hold only the rows that are kept."""
    column = columns.found.get("carrier")
    around = stated.around
    notes = []
    wanted = None if stated.carrier is None else carrier_of(str(stated.carrier))
    if wanted is not None and column is None:
        cure = columns.option("carrier", "HEADING")
        raise TableFault(f"has no column of carriers to find {wanted} in; name it: {cure}")
    carriers: Counter[str] = Counter()
    unplaced: list[int] = []

    def on_carrier() -> Iterator[tuple[int, Record]]:
        for number, (line, row) in enumerate(records):
            carriers[carrier := carrier_of(column.text(row)) if column else ""] += 1
            if wanted in (None, carrier):
                yield number, (line, row)

    def by_distance(center: Around) -> Iterator[tuple[float, int, Record]]:
        for number, record in on_carrier():
            first, second = position(*record)
            if first is None or second is None:
                unplaced.append(record[0])
            else:
                yield _distance_m(center, first, second), number, record

    if around:
        if in_meters != (around.x_m is not None):
            raise _other_coordinates(columns, in_meters)
        nearest = heapq.nsmallest(around.cells, by_distance(around))
        kept = sorted((number, record) for _, number, record in nearest)
    else:
        kept = list(itertools.islice(rows := on_carrier(), limits.CELLS + 1))
        for _ in rows:  # to count them
            pass
    total = carriers.total()
    if wanted is not None and total and not carriers[wanted]:
        raise TableFault(
            f"has no cell on carrier {wanted}; {column} has {listed_carriers(carriers)}"
        )
    if not kept:
        raise TableFault(
            "has no cells" + (" with a position" if unplaced else " under its headings")
        )
    if around and column:
        carriers = Counter(carrier_of(column.text(row)) for _, (_, row) in kept)
    problems = []
    mixed = wanted is None and len(carriers.keys() - {""}) > 1
    if mixed:
        most = max(carriers.keys() - {""}, key=lambda name: (carriers[name], name))
        problems.append(
            f"its cells are on the carriers {listed_carriers(carriers)} of {column}, and a run has "
            f"one; keep one, as in {stated.option('carrier', most)}"
        )
        wanted = most
    count = carriers[wanted] if wanted is not None else total
    if not around and count > limits.CELLS:
        keys = ("x_m", "y_m") if in_meters else ("latitude", "longitude")
        places = (position(*record) for _, record in kept)
        place = next((place for place in places if None not in place), (0.0, 0.0))
        example = {**dict(zip(keys, place, strict=True)), "cells": AROUND_CELLS}
        where = f" on carrier {wanted}" if wanted else ""
        problems.append(
            f"has {count:,} cells{where}, and a run takes up to "
            f"{limits.CELLS}; keep those nearest to a place, as in "
            f"{stated.option('around', example)}"
        )
    if problems:
        merge = f"; to put all on one carrier, {columns.option('carrier', '')}" if mixed else ""
        raise TableFault("; it ".join(problems) + merge)
    amount = counted(total, "cell")
    if len(kept) < total:
        amount = f"{len(kept):,} of {amount}"
    if wanted is not None:
        amount += f", on carrier {wanted}"
    if around:
        amount += f", within {nearest[-1][0] / 1000:,.2f} km of the place in `around`"
        if nearest[0][0] > _FAR_M:
            notes.append(
                f"the nearest cell is {nearest[0][0] / 1000:,.0f} km from the place in `around`"
            )
    if unplaced:
        notes.append(
            f"rows with no position are left out: {len(unplaced):,}, from number {unplaced[0]}"
        )
    return Selection([record for _, record in kept], [n for n, _ in kept], amount, notes)


def _distance_m(center: Around, first: float, second: float) -> float:
    if center.latitude is None or center.longitude is None:
        return math.hypot(first - (center.x_m or 0.0), second - (center.y_m or 0.0))
    if not (abs(first) <= 90 and abs(second) <= 360):
        return 0.0  # kept, so that it is refused with its line
    north = math.radians(center.latitude)
    other = math.radians(first)
    across = math.sin(math.radians(second - center.longitude) / 2) ** 2
    haversine = math.sin((other - north) / 2) ** 2 + math.cos(north) * math.cos(other) * across
    return 2 * _EARTH_RADIUS_M * math.asin(math.sqrt(min(haversine, 1.0)))


def _other_coordinates(columns: ListColumns, in_meters: bool) -> TableFault:
    keys = "x_m and y_m" if in_meters else "latitude and longitude"
    problem = f"its positions are {keys}, so network.file_format.around needs those too"
    if "x_m" in columns.found:
        x, y = (columns.found[key].headings[0] for key in ("x_m", "y_m"))
        cure = f"{columns.option('longitude', x)} {columns.option('latitude', y)}"
        problem += f"; if they are degrees, {cure}"
    return TableFault(problem)
