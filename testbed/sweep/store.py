"""The folder of a sweep: its grid, a file for each finished point, and the table of them all."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from intercell.errors import InputError
from intercell.results.gains import stored_gains
from intercell.results.metrics import FILE_MEASURES, MEASURES, baseline, mean_estimate
from intercell.results.output_folder import (
    atomic,
    differences,
    make_room,
    scenario_changes,
    write_csv,
)
from intercell.results.summary import Files, Found, SchemeSummary
from intercell.scenario import load_scenario
from testbed.sweep.grid import FORMAT, Grid, value_text

GRID = "sweep.json"
_POINTS = "points"
_CONTENTS = (GRID, _POINTS, "sweep.csv", "figures", "report.html")

Row = dict[str, Any]

# `slots` is renamed, since a sweep may vary the scenario's key of that name.
_LEFT_OUT = {
    "slots",
    "signaling",
    "slot_time_us",
    "missed_deadline_rate",
    "ignored_messages",
    "warnings",
    "files",
    "gains",
    "warm_up_messages",
    "description",
    "error_rates",
    "within_site",
}
_OF_GAIN = ("percent", "ci95_percent", "baseline")


class Outcome(BaseModel):
    """The results of a point."""

    schemes: dict[str, SchemeSummary]
    bound_bps: float | None
    drop_rates_bps: dict[str, list[float]]  # each scheme's sum rate in each drop
    found: Found | None = None


def start(folder: Path, grid: Grid, overwrite: bool) -> None:
    if (folder / "summary.json").exists():
        raise InputError(f"{folder} holds a run, not a sweep; choose another --out")
    make_room(folder, _CONTENTS, overwrite)
    with atomic(folder / GRID) as file:
        file.write(grid.model_dump_json(indent=1) + "\n")


def read_grid(folder: Path) -> Grid:
    path = folder / GRID
    try:
        table = json.loads(path.read_bytes())
        version = table["format"]
        grid = None if version > FORMAT else Grid.model_validate(table)
    except OSError as error:
        raise InputError(f"{folder} holds no sweep: {GRID}: {error.strerror}") from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} is not as intercell wrote it") from None
    if grid is None:
        raise InputError(
            f"{path} has format {version}, and this intercell reads up to {FORMAT}; "
            "upgrade intercell"
        )
    if any(list(point.values) != list(grid.vary) for point in grid.points):
        raise InputError(f"{path} is not as intercell wrote it")
    return grid


def check_same(folder: Path, given: Grid) -> None:
    """Refuse to mix the points of two different sweeps."""
    stored = read_grid(folder)
    changed = [f"the values of {key}" for key in differences(stored.vary, given.vary)]
    if not changed and list(stored.vary) != list(given.vary):
        changed.append("the order of the varied keys")
    if not changed:
        for old, new in zip(stored.points, given.points, strict=False):
            changed += scenario_changes(old.scenario, new.scenario)
            changed += [f"the contents of {name}" for name in differences(old.inputs, new.inputs)]
            if old.version != new.version:
                changed += [f"the version of intercell ({old.version})"]
    if changed:
        reasons = ", ".join(dict.fromkeys(changed))
        raise InputError(f"cannot resume {folder}: that sweep differs in {reasons}")


def write_outcome(folder: Path, number: int, outcome: Outcome) -> None:
    (folder / _POINTS).mkdir(exist_ok=True)
    with atomic(_path(folder, number)) as file:
        file.write(outcome.model_dump_json() + "\n")


def read_outcomes(folder: Path, grid: Grid) -> dict[int, Outcome]:
    """Return the finished points by number. A damaged file counts as not finished."""
    outcomes = {}
    for number in range(len(grid.points)):
        with suppress(OSError, ValueError):
            outcome = Outcome.model_validate_json(_path(folder, number).read_bytes())
            if outcome.schemes and outcome.schemes.keys() == outcome.drop_rates_bps.keys():
                outcomes[number] = with_gains(outcome, grid.points[number].scenario)
    return outcomes


def with_gains(outcome: Outcome, scenario: Mapping[str, Any]) -> Outcome:
    """Add the gains that earlier releases did not store."""
    if any(scheme.gains for scheme in outcome.schemes.values()):
        return outcome
    cells = 1  # where they are not known, the most drops are asked for
    with suppress(InputError):
        if not (loaded := load_scenario(scenario)).channel.trace:
            cells = loaded.network.cell_count
    for name, scheme in outcome.schemes.items():
        scheme.gains = stored_gains(outcome.schemes, outcome.drop_rates_bps, name, cells)
    return outcome


def _path(folder: Path, number: int) -> Path:
    return folder / _POINTS / f"{number:06d}.json"


def tidy_rows(grid: Grid, outcomes: Mapping[int, Outcome]) -> list[Row]:
    return [
        grid.points[number].values | row
        for number in sorted(outcomes)
        for row in scheme_rows(outcomes[number])
    ]


def scheme_rows(outcome: Outcome) -> Iterator[Row]:
    schemes, rates = outcome.schemes, outcome.drop_rates_bps
    silent = [scheme.silent for scheme in schemes.values()]
    base = list(schemes)[baseline([scheme.sum_rate_bps for scheme in schemes.values()], silent)]
    for name, scheme in schemes.items():
        row = {"scheme": name, "scored_slots": scheme.slots}
        row |= {key: value for key, value in scheme if key not in _LEFT_OUT}
        if scheme.baseline is None:  # release 1.0.0 stored the drops' sum rates in its place
            gap = mean_estimate(rates[name]).minus(mean_estimate(rates[base]))
            row |= {"baseline": base, "difference_bps": gap.value, "difference_ci95_bps": gap.ci95}
        row |= {f"file_{key}": scheme.get(f"file_{key}") for key in Files.model_fields}
        row |= {"bound_bps": outcome.bound_bps, **dict(scheme.signaling)}
        row |= {"wire_bytes_per_slot": scheme.wire_bytes_per_slot}
        for measure in MEASURES + FILE_MEASURES:
            gain = scheme.gain(measure.name)
            row |= {f"{measure.name}_gain_{key}": gain and getattr(gain, key) for key in _OF_GAIN}
        found = outcome.found or Found()
        tuned = found.schemes[name].values if name in found.schemes else None
        row |= {"scored_drops": len(rates[name]), "found_offered_mbps": found.offered_mbps}
        row["tuned"] = tuned
        row["given_up_rate"] = scheme.error_rates[-1] if scheme.error_rates else None
        row["within_site_wire_bytes"] = scheme.within_site.wire_bytes if scheme.within_site else 0
        yield row


def csv_rows(rows: Sequence[Row], columns: Sequence[str]) -> list[list[Any]]:
    def cell(value: Any) -> Any:
        return value_text(value) if isinstance(value, bool | list | dict) else value

    return [[cell(row[column]) for column in columns] for row in rows]


def write_tidy(folder: Path, rows: Sequence[Row]) -> None:
    if rows:
        write_csv(folder / "sweep.csv", list(rows[0]), csv_rows(rows, list(rows[0])))
