"""From the named arrays of any file to a trace: names, axes and serving cells."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Indices
from intercell.radio.traces.disk import Disk, FlatArray, Part, SlotTiles, Stored, whole
from intercell.radio.traces.power import unit_of
from intercell.radio.traces.source import (
    FORMAT,
    GAIN_NAMES,
    IN_ORDER,
    SERVING_RULES,
    UNATTACHED,
    Fault,
    Shape,
    Source,
    Values,
    check_size,
    gain_key,
    refuse_unused,
    setting,
    unread_serving,
)
from intercell.scenario import limits
from intercell.scenario.channel import AXES, TraceFormat

DEEPEST = 8  # levels of structs and groups that are searched
_LISTED = 12
_SAMPLED = 8  # slots and subcarriers on which an order of axes is judged
_CLEAR_DB = 3.0  # own cells that are this much stronger than others bear an order out


@dataclass(frozen=True)
class Variable:
    """An array of numbers whose header is read, so that its size can be refused in time."""

    shape: Shape  # as its author saw it
    column_major: bool  # then the stored array has the axes in reverse
    load: Callable[[], Stored]


Variables = Mapping[str, Callable[[], Variable]]  # by name, with dots inside structs and groups


def from_variables(variables: Variables, stated: TraceFormat, matlab: bool) -> Source:
    """Return the trace in a file's arrays. Those that a trace does not need stay unread."""
    refuse_unused(
        stated, ("columns", "missing", "repeated", "sheet", "carrier"), "arrays, only on tables"
    )
    _check_format(variables)
    name = _gain_name(variables, stated)
    gain = variables[name]()
    numbers = None
    notes: tuple[str, ...] = ()
    if serving_name := _serving_name(variables, stated, name):
        numbers = _numbers(serving_name, variables[serving_name](), "drop" in (stated.axes or ()))
    else:
        notes = unread_serving((other for other in variables if other != name), stated)
    first_cell = int(matlab) if stated.first_cell is None else stated.first_cell
    axes = stated.axes or list(AXES)
    # MATLAB drops trailing ones. With no `serving`, nothing would show that another axis is absent.
    padded = matlab and (stated.axes is not None or numbers is not None)
    lengths = gain.shape + (1,) * (len(axes) - len(gain.shape)) * padded
    length = dict(zip(axes, lengths, strict=False))
    drops = length.get("drop", 1)
    shape = tuple(length.get(axis, 1) for axis in AXES)
    orders = _fitting_orders(gain.shape, numbers, first_cell)
    reading = f"'{name}' has shape {list(gain.shape)}, read as [{', '.join(axes)}]"
    if len(lengths) != len(axes):
        raise Fault(f"{reading}, which needs {len(axes)} axes; {_axes_fix(gain.shape, orders)}")
    if numbers is not None and numbers.shape[1] != shape[1]:
        raise Fault(
            f"{reading}, so {shape[1]} users, but '{serving_name}' has {numbers.shape[1]} entries; "
            f"{_axes_fix(gain.shape, orders)}"
        )
    if numbers is not None and len(numbers) not in (1, drops):
        raise Fault(f"{reading}, so {drops} drops, but '{serving_name}' has {len(numbers)} rows")
    try:
        check_size(name, shape, drops)
        if 0 in lengths:
            raise Fault(f"'{name}' is empty")
        serving = _serving(numbers, shape[2], first_cell, int(matlab))
    except Fault as fault:
        fits = orders and stated.axes is None and 0 not in lengths
        raise Fault(f"{fault}; {_axes_fix(gain.shape, orders)}" if fits else str(fault)) from None
    stored = gain.load()
    if stated.axes is None and orders and 1 <= serving.max() < shape[2] - 1:
        _check_empty_cells(name, gain, stored, stated, serving[0], orders)

    def place(index: Shape) -> str:
        at = dict(zip(("drop", *AXES), index, strict=True))
        return ", ".join(f"{axis} {at.get(axis, 0) + matlab}" for axis in axes)

    kept = axes[: len(gain.shape)]
    read = _reader(stored, kept[::-1] if gain.column_major else kept, shape, drops)
    serving = np.broadcast_to(serving, (drops, shape[1]))
    return Source(name, shape, serving, read, place, notes=notes)


def needs_nested(names: Iterable[str], stated: TraceFormat) -> bool:
    """Whether the `names` at a file's top level lack an array that the trace could use."""
    known = set(map(_path, names))
    gains = {_path(stated.variable)} if stated.variable else set(GAIN_NAMES)
    serving = _path(stated.serving or "serving")
    return not (gains & known and serving in {*known, *SERVING_RULES})


def not_numbers(name: str) -> Fault:
    """Return the fault of a MATLAB variable of another class."""
    return Fault(
        f"'{name}' must be a full array of numbers, not a struct, cell, table, text, logical or "
        "sparse array"
    )


def _path(name: str) -> str:
    return name.lower().replace("/", ".").strip(". ")


def _find(variables: Variables, wanted: str, key: str) -> str | None:
    """Return the array of that name or, failing that, the only one inside a struct or group."""
    path = _path(wanted)
    found = [name for name in variables if _path(name) == path]
    if key == "variable" and wanted in found and wanted not in GAIN_NAMES:
        return wanted
    if len(found) > 1:
        raise Fault(f"'{found[0]}' and '{found[1]}' differ only in case; keep one")
    found = found or [name for name in variables if _path(name).endswith(f".{path}")]
    if len(found) > 1:
        raise Fault(f"both '{found[0]}' and '{found[1]}' could be meant; {setting(key, found[0])}")
    return found[0] if found else None


def _gain_name(variables: Variables, stated: TraceFormat) -> str:
    paths = list(map(_path, variables))
    wanted = (
        stated.variable
        or gain_key(paths, stated)
        or gain_key((re.sub(r".*\.", "", path) for path in paths), stated)
        or "gain"
    )
    return _find(variables, wanted, "variable") or _absent(variables, wanted, "variable")


def _serving_name(variables: Variables, stated: TraceFormat, gain: str) -> str | None:
    if stated.serving is None:
        beside = gain.rpartition(".")[0] + ".serving"
        return _find(variables, beside, "serving") or _find(variables, "serving", "serving")
    if stated.serving.lower() in SERVING_RULES:
        return None
    wanted = stated.serving
    return _find(variables, wanted, "serving") or _absent(variables, wanted, "serving")


def _absent(variables: Variables, wanted: str, key: str) -> str:
    """Refuse a name, with the file's arrays from the largest down."""
    shapes = {}
    for name, variable in itertools.islice(variables.items(), 1000):
        with suppress(Fault):
            shapes[name] = variable().shape
    names = sorted(shapes, key=lambda name: -math.prod(shapes[name]))
    listed = [f"{name!r:.60} {list(shapes[name])}" for name in names]
    listed += [f"{name!r:.60} (no array of numbers)" for name in variables if name not in shapes]
    more = f" and {len(listed) - _LISTED:,} more" if len(listed) > _LISTED else ""
    fix = ""
    if names and key == "variable":
        fix = f"; if {names[0]!r:.60} holds the gains, {setting(key, names[0])}"
    holds = ", ".join(listed[:_LISTED]) or "none"
    raise Fault(f"no array '{wanted}'; the file has {holds}{more}{fix}")


def _numbers(name: str, variable: Variable, by_drop: bool = False) -> Values:
    """Return a row or a column as one row or, `by_drop`, a matrix [drop, user] as it is."""
    size = math.prod(variable.shape)
    if size == 0:
        raise Fault(f"'{name}' is empty")
    is_vector = size == max(variable.shape, default=1)
    if not is_vector and not (by_drop and len(variable.shape) == 2):
        raise Fault(
            f"'{name}' must be one row or column, not of shape {list(variable.shape)}; it may be "
            "[drop, user] where channel.trace_format.axes names a drop"
        )
    if size > (limits.USERS if is_vector else limits.GAINS_PER_SLOT):
        raise Fault(f"'{name}' has {size:,} entries, and a trace may have {limits.USERS:,} users")
    stored = variable.load()
    if stored.dtype.kind == "c":
        raise Fault(f"'{name}' must hold whole numbers, not complex ones")
    with np.errstate(all="ignore"):
        numbers = stored[whole(stored.shape)].astype(np.float64)
    if is_vector:
        return numbers.reshape(1, -1)
    return numbers.T if variable.column_major else numbers


def _check_format(variables: Variables) -> None:
    for name in (name for name in variables if name.lower() == "format"):
        try:
            variable = variables[name]()
        except Fault:
            continue  # a saved workspace may have text of that name
        version = _numbers(name, variable)[0]
        if len(version) != 1 or not version[0] >= 1 or not version[0].is_integer():
            raise Fault(f"'format' must be one version number, such as {FORMAT}")
        if version[0] > FORMAT:
            raise Fault(
                f"the trace has format {version[0]:g}, and this intercell reads up to {FORMAT}; "
                "upgrade intercell"
            )


def _serving(numbers: Values | None, cells: int, first_cell: int, first_user: int) -> Indices:
    if numbers is None:
        return np.array([[UNATTACHED]])
    valid = np.isin(numbers, np.arange(cells) + first_cell)
    if valid.all():
        return numbers.astype(np.int64) - first_cell
    (drop, user), other = np.argwhere(~valid)[0], 1 - first_cell
    fits = np.isin(numbers, np.arange(cells) + other).all()
    raise Fault(
        f"'serving' is {numbers[drop, user]:g} for user {user + first_user}, but the gains have "
        f"cells {first_cell} to {first_cell + cells - 1}"
        + (f"; if cells count from {other}, {setting('first_cell', other)}" if fits else "")
    )


def _fitting_orders(written: Shape, numbers: Values | None, first_cell: int) -> list[list[str]]:
    """Return the orders of axes with as many users and cells as `serving`, the likeliest first."""
    if numbers is None or len(written) > 5:
        return []
    sizes = (numbers.shape[1], numbers.max() - first_cell + 1)
    orders = []
    for user, cell in itertools.permutations(range(len(written)), 2):
        if (written[user], written[cell]) == sizes:
            rest = ["drop", "slot", "subcarrier"][5 - len(written) :]
            if len(written) == 3 and min(user, cell) > 0:
                rest = ["slot"]
            named = {user: "user", cell: "cell"}
            orders.append([named.get(axis) or rest.pop(0) for axis in range(len(written))])
    return orders


def _axes_fix(written: Shape, orders: list[list[str]]) -> str:
    if orders:
        others = "".join(f" or ={','.join(order)}" for order in orders[1:3])
        return f"to fit 'serving', {setting('axes', ','.join(orders[0]))}{others}"
    if len(written) == 3 and written[0] != written[1] == written[2]:
        return (
            f"for drops of links, {setting('axes', 'drop,user,cell')} (or =drop,cell,user), and if "
            f"user i belongs to cell i, {setting('serving', IN_ORDER)}; else list its axes in order"
        )
    examples = {3: "user,cell,subcarrier", 4: "cell,user,slot,subcarrier"}
    examples |= {5: f"drop,{','.join(AXES)}", 6: "user,antenna,cell,antenna,slot,subcarrier"}
    example = examples.get(len(written), "user,cell" if len(written) < 3 else f"drop,{examples[6]}")
    return f"list its axes in their order, as in: {setting('axes', example)}"


def _check_empty_cells(
    name: str,
    gain: Variable,
    stored: Stored,
    stated: TraceFormat,
    serving: Indices,
    orders: list[list[str]],
) -> None:
    """Refuse the default order if its last cells are empty, and one of the `orders` has none.

    A sound trace may have empty cells too, so the gains have a say: in the right order, users
    mostly hear their own cells best.
    """

    def lead_db(axes: list[str]) -> float:
        """Return by how much the median user hears its own cell above the mean of the others."""
        order = axes[::-1] if gain.column_major else axes
        sides = zip(order, stored.shape, strict=True)
        values = stored[whole(tuple(n if a in AXES[1:3] else min(n, _SAMPLED) for a, n in sides))]
        power = unit_of(name, stated, values).to_power(values)
        power = np.moveaxis(power, (order.index("user"), order.index("cell")), (0, 1))
        with np.errstate(all="ignore"):
            mean = power.reshape(*power.shape[:2], -1).mean(axis=2)
            own = mean[np.arange(len(serving)), serving]
            others = (mean.sum(axis=1) - own) / (mean.shape[1] - 1)
            return float(np.median(np.nan_to_num(10 * np.log10(own / others)).clip(-300, 300)))

    cells, used = gain.shape[2], int(serving.max()) + 1
    as_read = lead_db(list(AXES[: len(gain.shape)]))
    best = max(orders, key=lambda order: round(lead_db(order) / _CLEAR_DB))
    if lead_db(best) > as_read + _CLEAR_DB or (cells >= 2 * used and as_read < _CLEAR_DB):
        raise Fault(
            f"'{name}' has shape {list(gain.shape)}, so {cells} cells, but 'serving' uses only "
            f"{used}, the length of another axis; {setting('axes', ','.join(best))}, or "
            f"={','.join(AXES)} if the other cells are empty"
        )


def _reader(
    stored: Stored, order: list[str], shape: Shape, drops: int
) -> Callable[[int, int, int], Values]:
    """Return `Source.read` for an array whose axes are stored in `order`."""
    # Drops of one slot each are read as slots are.
    outer = "slot" if "slot" in order or "drop" not in order else "drop"
    held = [at for at, axis in enumerate(order) if axis in {"drop", "antenna"} - {outer}]
    free = [axis for at, axis in enumerate(order) if at not in held]
    others = [axis for axis in free if axis != outer]
    turn = [0, *(1 + others.index(axis) for axis in AXES if axis in others)]
    parts = [
        Part(stored, {at: drop * (order[at] == "drop") for at in held})
        for drop in range(drops if outer == "slot" else 1)
    ]
    in_place = isinstance(stored, FlatArray) and free[0] == outer and held in ([], [0])
    copy = None
    if outer in free and not in_place:
        copy = Disk.temporary(drops * math.prod(shape) * stored.dtype.itemsize)

    def slots_of(part: Part) -> Callable[[int, int], Values]:
        if copy:
            return SlotTiles(part, free.index(outer), copy).read
        if in_place:
            return lambda first, count: part[(slice(first, first + count), *whole(part.shape[1:]))]
        only_slot = part[whole(part.shape)][None]
        return lambda first, count: only_slot[first : first + count]

    readers = list(map(slots_of, parts))

    def read(drop: int, first: int, count: int) -> Values:
        values = readers[drop](first, count) if outer == "slot" else readers[0](drop, count)
        return values.transpose(turn).reshape(count, *shape[1:])

    return read
