"""What a sweep varies, from `--vary` or from a scenario's `[sweep]` table."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from intercell.errors import InputError
from intercell.scenario.reader import parse_value

Axes = dict[str, list[Any]]  # dotted key: its values

_FIXED = {
    "schemes": "every point runs all schemes, so list them with --scheme or in `schemes`",
    "sweep": "it is the sweep itself",
    "format": "it is the version of the file",
}
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)


def parse_axes(arguments: Iterable[str]) -> Axes:
    """Return the axes of arguments such as `backhaul.delay_ms=0,2,5`."""
    return _checked(map(_parse_axis, arguments))


def table_axes(table: Mapping[str, Any]) -> Axes:
    """Return the axes of a table. TOML reads a dotted key with no quotes as nested tables."""
    return _checked(_leaves(table, ""))


def value_text(value: Any) -> str:
    """Return a value as it is typed, and as tables and figures show it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def point_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value_text(value)}" for key, value in values.items())


def _parse_axis(argument: str) -> tuple[str, list[Any]]:
    key, equals, text = argument.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--vary: '{argument}' is not KEY=V1,V2, as in backhaul.delay_ms=0,2,5")
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += token
    if not all(part.strip() for part in parts):
        raise InputError(f"--vary: '{argument}' has an empty value")
    return key, [parse_value(part) for part in parts]


def _leaves(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, list[Any]]]:
    for key, values in table.items():
        if isinstance(values, Mapping):
            yield from _leaves(values, f"{prefix}{key}.")
        elif isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"sweep.{prefix}{key}: must be a list of values, not {values!r:.60}")
        else:
            yield f"{prefix}{key}", [v.tolist() if hasattr(v, "tolist") else v for v in values]


def _checked(pairs: Iterable[tuple[str, list[Any]]]) -> Axes:
    axes: Axes = {}
    for written, values in pairs:
        key = written.strip().lower()
        if why := _FIXED.get(key.partition(".")[0]):
            raise InputError(f"cannot vary {key}: {why}")
        for other in axes:
            if f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}."):
                raise InputError(f"{max(key, other, key=len)} is varied twice")
        if not values:
            raise InputError(f"sweep.{key}: needs at least one value")
        for place, value in enumerate(values):
            if values.index(value) < place:
                raise InputError(f"{key} takes the value {value_text(value)} twice")
        axes[key] = values
    return axes
