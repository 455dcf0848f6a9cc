"""From the named arrays of an .npz or .mat file to a trace: names, axes and serving cells."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Indices
from intercell.radio.traces.disk import FlatArray, SlotTiles, Stored, whole
from intercell.radio.traces.source import (
    FORMAT,
    Fault,
    Shape,
    Source,
    Values,
    check_size,
    gain_key,
    missing,
    setting,
)
from intercell.scenario import limits
from intercell.scenario.channel import AXES, TraceFormat


@dataclass(frozen=True)
class Variable:
    """An array of numbers whose header is read, so that its size can be refused in time."""

    shape: Shape  # as its author saw it
    column_major: bool  # then the stored array has the axes in reverse
    load: Callable[[], Stored]


def from_variables(
    variables: Mapping[str, Callable[[], Variable]], stated: TraceFormat, matlab: bool
) -> Source:
    """Return the trace in a file's arrays. Those that a trace does not need stay unread."""
    names: dict[str, list[str]] = {}
    for written in variables:
        names.setdefault(written.lower(), []).append(written)

    def named(key: str) -> tuple[str, Variable]:
        if key not in names:
            raise missing(key, names, "array")
        if len(names[key]) > 1:
            raise Fault(f"'{names[key][0]}' and '{names[key][1]}' differ only in case; keep one")
        return names[key][0], variables[names[key][0]]()

    if "format" in names:
        _check_format(_vector(*named("format")))
    key = gain_key(names, stated, "array")
    name, gain = named(key)
    numbers = _vector(*named("serving"))
    axes = stated.axes or list(AXES)
    shape = _shape(name, gain.shape, axes, matlab, len(numbers))
    first_cell = int(matlab) if stated.first_cell is None else stated.first_cell
    serving = _serving(numbers, shape[2], first_cell, int(matlab))
    if stated.axes is None:
        _check_cell_axis(name, gain.shape, shape, serving)

    def place(index: Shape) -> str:
        at = dict(zip(AXES, index, strict=True))
        return ", ".join(f"{axis} {at[axis] + matlab}" for axis in axes)

    return Source(name, key, shape, serving, _slot_reader(gain, axes, shape), place)


def not_numbers(name: str) -> Fault:
    """Return the fault of a MATLAB variable of another class."""
    return Fault(
        f"'{name}' must be a full array of numbers, not a struct, cell, table, text, logical or "
        "sparse array"
    )


def _vector(name: str, variable: Variable) -> Values:
    size = math.prod(variable.shape)
    if size == 0:
        raise Fault(f"'{name}' is empty")
    if size != max(variable.shape, default=1):
        raise Fault(f"'{name}' must be one row or column, not of shape {list(variable.shape)}")
    if size > limits.USERS:
        raise Fault(f"'{name}' has {size:,} entries, and a trace may have {limits.USERS:,} users")
    stored = variable.load()
    if stored.dtype.kind == "c":
        raise Fault(f"'{name}' must hold whole numbers, not complex ones")
    with np.errstate(all="ignore"):
        return stored[whole(stored.shape)].ravel().astype(np.float64)


def _check_format(version: Values) -> None:
    if len(version) != 1 or not version[0] >= 1 or not version[0].is_integer():
        raise Fault(f"'format' must be one version number, such as {FORMAT}")
    if version[0] > FORMAT:
        raise Fault(
            f"the trace has format {version[0]:g}, and this intercell reads up to {FORMAT}; "
            "upgrade intercell"
        )


def _shape(name: str, written: Shape, axes: list[str], matlab: bool, users: int) -> Shape:
    """Return the lengths of [slot, user, cell, subcarrier]. MATLAB drops trailing ones."""
    lengths = written + (1,) * (len(axes) - len(written)) if matlab else written
    order = f"'{name}' has shape {list(written)}, read as [{', '.join(axes)}]"
    fix = f"if its axes are others, list them in order, as in: {_axes('user,cell,subcarrier')}"
    if len(lengths) != len(axes):
        raise Fault(f"{order}, which needs {len(axes)} axes; {fix}")
    length = dict(zip(axes, lengths, strict=True))
    shape = tuple(length.get(axis, 1) for axis in AXES)
    if shape[1] != users:
        raise Fault(f"{order}, so {shape[1]} users, but 'serving' has {users} entries; {fix}")
    check_size(name, shape)
    return shape


def _serving(numbers: Values, cells: int, first_cell: int, first_user: int) -> Indices:
    valid = np.isin(numbers, np.arange(cells) + first_cell)
    if valid.all():
        return numbers.astype(np.int64) - first_cell
    user, other = int(np.argmin(valid)), 1 - first_cell
    fits = np.isin(numbers, np.arange(cells) + other).all()
    raise Fault(
        f"'serving' is {numbers[user]:g} for user {user + first_user}, but the gains have cells "
        f"{first_cell} to {first_cell + cells - 1}"
        + (f"; if cells count from {other}, {setting('first_cell', other)}" if fits else "")
    )


def _check_cell_axis(name: str, written: Shape, shape: Shape, serving: Indices) -> None:
    """Refuse a shape whose cells would be mostly empty while another axis fits them exactly."""
    used = int(serving.max()) + 1
    if used < 2 or shape[2] <= 2 * used:
        return
    if shape[3] == used:
        other = "slot,user,subcarrier,cell"
    elif len(written) == 3 and written[:2] == (used, used):
        other = "user,cell,subcarrier"
    else:
        return
    raise Fault(
        f"'{name}' has shape {list(written)}, so {shape[2]} cells, but 'serving' uses only "
        f"{used}, the length of another axis; {_axes(other)}, or ={','.join(AXES)} if the "
        "other cells are empty"
    )


def _axes(order: str) -> str:
    return setting("axes", order)


def _slot_reader(gain: Variable, axes: list[str], shape: Shape) -> Callable[[int, int], Values]:
    kept = axes[: len(gain.shape)]
    order = kept[::-1] if gain.column_major else kept
    others = [axis for axis in order if axis != "slot"]
    turn = [0, *(1 + others.index(axis) for axis in AXES if axis in others)]
    stored = gain.load()

    def read_in_place(first: int, count: int) -> Values:
        return stored[(slice(first, first + count), *whole(stored.shape[1:]))]

    if "slot" not in order:
        only_slot = stored[whole(stored.shape)][None].transpose(turn).reshape(shape)
        return lambda first, count: only_slot[first : first + count]
    in_place = order[0] == "slot" and isinstance(stored, FlatArray)
    read = read_in_place if in_place else SlotTiles(stored, order.index("slot")).read
    return lambda first, count: read(first, count).transpose(turn).reshape(count, *shape[1:])
