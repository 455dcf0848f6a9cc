"""The table of a sweep: a row for each point and scheme. Nothing in it depends on a clock."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from intercell.results.files import write_csv
from intercell.results.metrics import baseline, mean_estimate
from testbed.sweep.axes import value_text
from testbed.sweep.grid import Grid
from testbed.sweep.point import Outcome

Row = dict[str, Any]

# `slots` is renamed, since a sweep may vary the scenario's key of that name.
_LEFT_OUT = {
    "slots",
    "signaling",
    "slot_time_us",
    "missed_deadline_rate",
    "ignored_messages",
    "warnings",
}


def tidy_rows(grid: Grid, outcomes: Mapping[int, Outcome]) -> list[Row]:
    return [
        grid.points[number].values | row
        for number in sorted(outcomes)
        for row in _rows(outcomes[number])
    ]


def _rows(outcome: Outcome) -> Iterator[Row]:
    schemes, rates = outcome.schemes, outcome.drop_rates_bps
    silent = [not scheme.signaling.messages for scheme in schemes.values()]
    base = list(schemes)[baseline([scheme.sum_rate_bps for scheme in schemes.values()], silent)]
    for name, scheme in schemes.items():
        row = {"scheme": name, "scored_slots": scheme.slots}
        row |= {key: value for key, value in scheme if key not in _LEFT_OUT}
        if scheme.baseline is None:  # release 1.0.0 stored the drops' sum rates in its place
            gap = mean_estimate(rates[name]).minus(mean_estimate(rates[base]))
            row |= {"baseline": base, "difference_bps": gap.value, "difference_ci95_bps": gap.ci95}
        row |= {"bound_bps": outcome.bound_bps, **dict(scheme.signaling)}
        yield row | {"wire_bytes_per_slot": scheme.wire_bytes_per_slot}


def csv_rows(rows: Sequence[Row], columns: Sequence[str]) -> list[list[Any]]:
    def cell(value: Any) -> Any:
        return value_text(value) if isinstance(value, bool | list | dict) else value

    return [[cell(row[column]) for column in columns] for row in rows]


def write_tidy(folder: Path, rows: Sequence[Row]) -> None:
    if rows:
        write_csv(folder / "sweep.csv", list(rows[0]), csv_rows(rows, list(rows[0])))
