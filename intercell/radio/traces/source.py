"""What the reader of each form hands on, and the checks that all forms share."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from numpy.typing import NDArray

from intercell.arrays import Indices
from intercell.scenario import limits
from intercell.scenario.channel import AXES, TraceFormat

FORMAT = 1
GAIN_NAMES = ("gain", "gain_db", "h")
STRONGEST = "strongest"  # as `trace_format.serving`
IN_ORDER = "in-order"  # likewise: the first users belong to the first cell, and so on
SERVING_RULES = (STRONGEST, IN_ORDER)
UNATTACHED = -1  # in `Source.serving`: the user takes its strongest cell

Shape = tuple[int, ...]
Values = NDArray[Any]


class Fault(Exception):
    """Something wrong in a trace. `open_trace` adds the file's name."""


@dataclass(frozen=True)
class Source:
    """A trace whose shape and serving cells are checked, and whose values are not yet."""

    name: str  # of the array or column, as the file spells it
    shape: Shape  # [slot, user, cell, subcarrier] of one drop
    serving: Indices  # [drop, user]
    read: Callable[[int, int, int], Values]  # (drop, first slot, count), in the file's own unit
    place: Callable[[Shape], str]  # a drop and an index in it, in the words of the file's author
    user_labels: tuple[str, ...] | None = None
    cell_labels: tuple[str, ...] | None = None
    sparse: bool = False  # NaN then stands for a link with no signal
    notes: tuple[str, ...] = ()
    unit: str | None = None  # where the file itself says it
    account: str = ""  # which columns of a table were read


def setting(key: str, value: object) -> str:
    """Return how a message asks for a key of `[channel.trace_format]`."""
    return f"set channel.trace_format.{key}={value}"


def refuse_unused(stated: TraceFormat, keys: Iterable[str], form: str) -> None:
    """Refuse keys that are meant for another form of file."""
    for key in keys:
        if getattr(stated, key) is not None:
            raise Fault(f"channel.trace_format.{key} has no effect on {form}")


def gain_key(names: Iterable[str], stated: TraceFormat) -> str | None:
    """Return which of GAIN_NAMES, among the lower-case `names`, holds the gains."""
    known = set(names)
    found = [key for key in GAIN_NAMES if key in known]
    if not found:
        return None
    if len(found) == 1:
        return found[0]
    wanted = {"power": "gain", "db": "gain_db", "amplitude": "h"}.get(stated.unit or "")
    if wanted in found:
        return wanted
    raise Fault(
        f"both '{found[0]}' and '{found[1]}' could be the gains; keep one, or "
        f"{setting('unit', 'power')} for gain, =db for gain_db or =amplitude for h"
    )


def unread_serving(names: Iterable[str], stated: TraceFormat) -> tuple[str, ...]:
    """Return a note if a file with no `serving` seems to hold it under another of its `names`."""
    if stated.serving is not None:
        return ()
    for name in names:
        fix = f"if {name!r:.60} is meant, {setting('serving', name)}, and otherwise ={STRONGEST}"
        if get_close_matches(name.lower(), ["serving"], cutoff=0.85):
            raise Fault(f"nothing is named 'serving'; {fix}")
        if any(word in name.lower() for word in ("serv", "assoc", "attach")):
            return (f"nothing in the trace is named 'serving'; {fix}",)
    return ()


def check_size(name: str, shape: Shape, drops: int = 1) -> None:
    """Refuse a [slot, user, cell, subcarrier] shape that is empty or past a limit."""
    most = (limits.SLOTS, limits.USERS, limits.CELLS, limits.SUBCARRIERS)
    counts = [
        *zip((f"{axis}s" for axis in AXES), shape, most, strict=True),
        ("gains per slot", math.prod(shape[1:]), limits.GAINS_PER_SLOT),
        ("drops", drops, limits.DROPS),
        ("links in all drops", drops * shape[1] * shape[2], limits.GAINS_PER_SLOT),
        ("gains", drops * math.prod(shape), limits.TRACE_GAINS),
    ]
    for what, count, limit in counts:
        if not 1 <= count <= limit:
            raise Fault(
                f"'{name}' has {count:,} {what}, and a trace may have 1 to {limit:,}; "
                f"its shape is read as [{', '.join(AXES)}] = {list(shape)}"
            )
