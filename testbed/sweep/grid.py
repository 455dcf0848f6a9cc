"""The points of a sweep, each checked as a run would check it."""

import json
import math
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from channel_server.plan import Plan
from channel_server.world import Progress
from intercell.errors import InputError
from intercell.scenario.reader import ScenarioSource, load_scenario
from intercell.version import __version__
from testbed.runner import input_digests
from testbed.sweep.axes import Axes, point_text, table_axes

FORMAT = 1
MOST_POINTS = 10_000


class Point(BaseModel):
    """All that a worker needs to know."""

    values: dict[str, Any]  # of the varied keys
    scenario: dict[str, Any]  # fully resolved
    inputs: dict[str, str]  # digests of the trace and of scheme files
    version: str


class Grid(BaseModel):
    """The contents of sweep.json. The last key varies fastest."""

    format: int = FORMAT
    vary: Axes = Field(min_length=1)
    points: list[Point] = Field(min_length=1)


def make_grid(
    source: ScenarioSource,
    vary: Mapping[str, Any] | None,
    changes: Mapping[str, Any],
    progress: Progress = lambda *_: None,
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
    in_file = not vary and isinstance(source, str | Path)
    folder = Path(str(source)).absolute().parent if in_file else None
    points, first_scored = [], dict[str | None, int]()
    for values in (dict(zip(axes, chosen, strict=True)) for chosen in product(*axes.values())):
        # From the source each time, as `run --set` would: it need not be valid on its own.
        try:
            plan = Plan(
                load_scenario(source, {**changes, **_anchored(values, folder), "sweep": {}})
            )
        except InputError as error:
            raise InputError(f"at {point_text(values)}: {error}") from None
        scenario, inputs = plan.resolved(), input_digests(plan)
        points.append(Point(values=values, scenario=scenario, inputs=inputs, version=__version__))
        trace = plan.scenario.channel.trace
        first_scored[trace] = max(first_scored.get(trace, 0), plan.first_scored)
        progress(f"checking {len(points)} of {count}", 0, count)
    _refuse_no_effect(axes, points)
    # A warm-up takes a trace's first slots, so all points on it take the longest.
    for point in points if "warm_up_slots" not in axes else ():
        if trace := point.scenario["channel"]["trace"]:
            point.scenario["warm_up_slots"] = first_scored[trace]
    # Through JSON, so that it equals the stored grid.
    return Grid.model_validate_json(Grid(vary=axes, points=points).model_dump_json())


def _anchored(values: Mapping[str, Any], folder: Path | None) -> dict[str, Any]:
    """Return a point's changes, with a trace's path anchored at the scenario's folder."""
    changes = dict(values)
    if folder and isinstance(trace := changes.get("channel.trace"), str):
        changes["channel.trace"] = folder / Path(trace.replace("\\", "/")).expanduser()
    return changes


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
