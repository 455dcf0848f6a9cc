"""Scenarios in words: their keys in one flat table, and a sentence that sums one up."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from intercell.units import counted

if TYPE_CHECKING:
    from testbed.report.page import Page

_LONGEST = 70


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested tables as one, with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, Mapping)
        flat |= flattened(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def add_settings(
    page: "Page", names: Sequence[str], scenarios: Sequence[Mapping[str, Any]]
) -> None:
    """Show the keys in which the scenarios differ, and fold away those that they share."""
    flat = [flattened(scenario) for scenario in scenarios]
    keys = dict.fromkeys(key for table in flat for key in table)
    rows = [[key, *(table.get(key) for table in flat)] for key in keys]
    same = [row for row in rows if all(value == row[1] for value in row[2:])]
    if differing := [[*map(_text, row)] for row in rows if row not in same]:
        page.table([("differs", ""), *((name, "") for name in names)], differing, len(names) + 1)
    shared = [(str(key), _text(value)) for key, value, *_ in same if value is not None]
    title = "All settings" if len(names) == 1 else "Shared settings"
    page.table([("key", ""), ("value", "")], shared, 2, folded_under=title)


def _text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    if value is None:
        return "-"
    return text if len(text) <= _LONGEST else f"{text[:20]}…{text[21 - _LONGEST :]}"


def describe(scenario: Mapping[str, Any], cells: int, users: int) -> str:
    flat = flattened(scenario)
    trace = flat.get("channel.trace")
    source = f"Trace {Path(trace).name}" if trace else f"Layout {flat.get('network.layout')}"
    return (
        f"{source}: {counted(cells, 'cell')}, {counted(users, 'user')} and "
        f"{counted(flat.get('radio.subcarriers', 0), 'subcarrier')}; seed {flat.get('seed')}."
    )
