"""What a sweep varies, and its points, each checked as a run would check it."""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from typing import Any

from pydantic import BaseModel, Field, PrivateAttr

from intercell.errors import InputError
from intercell.scenario.paths import as_written
from intercell.scenario.reader import ScenarioSource, load_scenario, parse_value
from intercell.scenario.variants import CLASS
from intercell.schemes.stored_options import plain
from testbed.planning.resolved import ResolvedScenario
from testbed.planning.rivals import Classes
from testbed.running.progress import Progress
from testbed.running.tasks import Point

Axes = dict[str, list[Any]]  # dotted key: its values

_FIXED = {
    "schemes": "every point runs all schemes, so list them with --scheme or in `schemes`",
    "placebos": "every point runs all schemes, so pass --placebos or set it once",
    "sweep": "it is the sweep itself",
    "format": "it is the version of the file",
}
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)

FORMAT = 1
MOST_POINTS = 10_000


def parse_axes(arguments: Iterable[str]) -> Axes:
    """Return the axes of arguments such as `backhaul.delay_ms=0,2,5`."""
    return _checked(map(_parse_axis, arguments))


def table_axes(table: Mapping[str, Any]) -> Axes:
    """Return the axes of a table. TOML reads a dotted key with no quotes as nested tables."""
    return _checked(_leaves(table, ""))


def value_text(value: Any) -> str:
    """Return a value as it is typed, and as tables and figures show it."""
    if isinstance(value, type):
        return CLASS + value.__name__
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
        stored = [_stored(key, value) for value in values]
        for place, value in enumerate(stored):
            if stored.index(value) < place:
                raise InputError(f"{key} takes the value {value_text(value)} twice")
        axes[key] = values
    return axes


class Grid(BaseModel):
    """The contents of sweep.json. The last key varies fastest."""

    format: int = FORMAT
    vary: Axes = Field(min_length=1)
    points: list[Point] = Field(min_length=1)
    tables: list[str] = Field(default_factory=list)  # how the user's tables were read
    _classes: Classes = PrivateAttr(default_factory=dict)  # for local workers; never stored


def make_grid(
    source: ScenarioSource,
    vary: Mapping[str, Any] | None,
    changes: Mapping[str, Any],
    progress: Progress = lambda *_: None,
    checked: Callable[[ResolvedScenario], None] = lambda _: None,
) -> Grid:
    """Return every combination of `vary`, or else of the scenario's own `[sweep]` table."""
    axes = table_axes(vary or load_scenario(source, changes).sweep)
    if not axes:
        raise InputError(
            "nothing to vary: pass --vary KEY=V1,V2, or give the scenario a [sweep] table"
        )
    if both := [key for key in changes if key.lower() in axes]:
        raise InputError(f"{both[0]} is both set and varied; leave one out")
    count = math.prod(map(len, axes.values()))
    if count > MOST_POINTS:
        raise InputError(f"this sweep has {count:,} points, and the limit is {MOST_POINTS:,}")
    points, first_scored = [], dict[str | None, int]()
    defaulted = {"slots", "warm_up_slots"}
    classes: Classes = {}
    tables: dict[str, None] = {}
    for values in (dict(zip(axes, chosen, strict=True)) for chosen in product(*axes.values())):
        shown = {key: _stored(key, value) for key, value in values.items()}
        # From the source each time, as `run --set` would: it need not be valid on its own.
        try:
            resolved = ResolvedScenario(
                load_scenario(source, {**changes, **values, "sweep": {}}),
                classes=classes,
            )
        except InputError as error:
            raise InputError(f"at {point_text(shown)}: {error}") from None
        checked(resolved)
        tables |= {line: None for told in resolved.tables().values() for line in told}
        classes = {**classes, **resolved.classes}
        scenario, inputs = resolved.spelled_out(), resolved.digests()
        points.append(Point(values=shown, scenario=scenario, inputs=inputs))
        defaulted &= resolved.scenario.derived().keys()
        if (channel := resolved.scenario.channel).replayed:
            first_scored[channel.trace] = max(
                first_scored.get(channel.trace, 0), resolved.first_scored
            )
        progress(f"checking {len(points)} of {count}", 0, count)
    axes = {key: [_stored(key, value) for value in values] for key, values in axes.items()}
    _refuse_no_effect(axes, points)
    # Under traffic, the default length of a drop follows from the load.
    for key in defaulted:
        longest = max(point.scenario[key] for point in points)
        for point in points:
            point.scenario[key] = longest
    # A warm-up takes a trace's first slots, so all points on it take the longest.
    if "warm_up_slots" not in axes:
        for point in points:
            if (trace := point.scenario["channel"]["trace"]) in first_scored:
                point.scenario["warm_up_slots"] = first_scored[trace]
    # Through JSON, so that it equals the stored grid.
    stored = Grid(vary=axes, points=points, tables=[*tables]).model_dump_json()
    grid = Grid.model_validate_json(stored)
    grid._classes = classes
    return grid


def _stored(key: str, value: Any) -> Any:
    return value_text(value) if isinstance(value, type) else plain(as_written(value), key)


def _refuse_no_effect(axes: Axes, points: list[Point]) -> None:
    seen: dict[str, Point] = {}
    for point in points:
        twin = seen.setdefault(json.dumps(point.scenario, sort_keys=True), point)
        if twin is not point:
            key = next(key for key in axes if twin.values[key] != point.values[key])
            raise InputError(
                f"varying {key} has no effect: {point_text(twin.values)} and "
                f"{point_text(point.values)} are the same run"
            )
