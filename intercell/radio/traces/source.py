"""What the reader of each form hands on, and the checks that all forms share."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from intercell.arrays import Indices
from intercell.errors import suggest
from intercell.scenario import limits
from intercell.scenario.channel import AXES, TraceFormat

FORMAT = 1
GAIN_NAMES = ("gain", "gain_db", "h")

Shape = tuple[int, ...]
Values = NDArray[Any]


class Fault(Exception):
    """Something wrong in a trace. `open_trace` adds the file's name."""


@dataclass(frozen=True)
class Source:
    """A trace whose shape and serving cells are checked, and whose values are not yet."""

    name: str  # of the array or column, as the file spells it
    key: str  # which of GAIN_NAMES that is
    shape: Shape  # [slot, user, cell, subcarrier]
    serving: Indices
    read: Callable[[int, int], Values]  # (first slot, count), in the file's own type and unit
    place: Callable[[Shape], str]  # an index, in the words of the file's author
    user_labels: tuple[str, ...] | None = None
    cell_labels: tuple[str, ...] | None = None


def setting(key: str, value: object) -> str:
    """Return how a message asks for a key of `[channel.trace_format]`."""
    return f"set channel.trace_format.{key}={value}"


def gain_key(names: Iterable[str], stated: TraceFormat, kind: str) -> str:
    """Return which of the lower-case `names` holds the gains. `kind` is "array" or "column"."""
    known = list(names)
    found = [key for key in GAIN_NAMES if key in known]
    if not found:
        raise missing("gain", known, kind)
    if len(found) == 1:
        return found[0]
    wanted = {"power": "gain", "db": "gain_db", "amplitude": "h"}.get(stated.unit or "")
    if wanted in found:
        return wanted
    raise Fault(
        f"both '{found[0]}' and '{found[1]}' could be the gains; keep one, or "
        f"{setting('unit', 'power')} for gain, =db for gain_db or =amplitude for h"
    )


def missing(wanted: str, names: Iterable[str], kind: str) -> Fault:
    """Return the fault of an absent array or column, with the name that comes nearest."""
    known = [name for name in names if name]
    others = [name for name in known if name not in (*AXES, *GAIN_NAMES, "serving", "format")]
    near = [name for name in others if suggest(name, [wanted]).startswith("did") or wanted in name]
    hint = f"if {near[0]!r:.60} is meant, rename it" if near else ""
    listed = ", ".join(repr(name)[:40] for name in known[:12]) or "none"
    meaning = " (linear power gains; 'gain_db' for dB)" if wanted == "gain" else ""
    return Fault(f"no {kind} '{wanted}'{meaning}; {hint or f'the file has {listed}'}")


def check_size(name: str, shape: Shape) -> None:
    """Refuse a [slot, user, cell, subcarrier] shape that is empty or past a limit."""
    most = (limits.SLOTS, limits.USERS, limits.CELLS, limits.SUBCARRIERS)
    counts = [
        *zip((f"{axis}s" for axis in AXES), shape, most, strict=True),
        ("gains per slot", math.prod(shape[1:]), limits.GAINS_PER_SLOT),
        ("gains", math.prod(shape), limits.TRACE_GAINS),
    ]
    for what, count, limit in counts:
        if not 1 <= count <= limit:
            raise Fault(
                f"'{name}' has {count:,} {what}, and a trace may have 1 to {limit:,}; "
                f"its shape is read as [{', '.join(AXES)}] = {list(shape)}"
            )
