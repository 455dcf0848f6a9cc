"""What the run tells the page, and what the page may ask of the run."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from intercell.arrays import Floats
from intercell.errors import InputError
from intercell.results.drops import Totals
from intercell.units import counted

WINDOW_S = 60.0  # of wall time, which the rate chart covers
STALE_S = 2.5  # with no slot for this long, the run counts as held up
SLOWEST, FASTEST = 1.0, 100_000.0  # slots a second

# A request maps some of these keys to new values. DROP asks for the next one, whatever its value.
SCHEME, PACE, DROP = "scheme", "pace", "drop"
LIMIT, BITS, DELAY = "radio.interference_limit_db", "signaling.bits", "backhaul.delay_ms"
KEYS = (SCHEME, PACE, DROP, LIMIT, BITS, DELAY)
Request = dict[str, Any]


class Setting(NamedTuple):
    """What the controls show."""

    scheme: str
    drop: int
    limit_db: float | None  # None where it is automatic and the scheme has no use for one
    automatic: bool
    bits: int | None
    delay_ms: float


class RatePoint(NamedTuple):
    """The mean rates and bytes of a few successive slots."""

    at_s: float  # wall time since the start
    since: int  # the slot at which their setting took effect
    scheme: str
    achieved_bps: float
    guaranteed_bps: float | None
    wire_bytes: float  # a slot


class Tried(NamedTuple):
    """A scheme's means in its newest stretch."""

    setting: Setting
    achieved_bps: float
    wire_bytes: float  # a slot


class Mark(NamedTuple):
    """The start of a stretch: the first, or a change that took effect."""

    number: int
    at_s: float
    slot: int
    text: str


@dataclass(frozen=True)
class Reading:
    """The totals since the last change, and the newest slot."""

    since: int
    totals: Totals
    power_w: Floats  # [cell, subcarrier]
    cap_w: Floats | None  # [cell, subcarrier]

    @property
    def wire_bytes(self) -> int:
        return sum(link.wire_bytes for link in self.totals.links)


class Process(NamedTuple):
    """A node's row in the table of processes."""

    node: int
    state: str  # "waiting", "running" or "lost"
    rejoins: int


class Reply(NamedTuple):
    """The fate of the last request."""

    number: int  # counts those that are settled
    kind: str  # "pending", "accepted" or "refused"
    text: str


@dataclass(frozen=True)
class Outline:
    """What stays the same throughout a run."""

    schemes: tuple[str, ...]
    cells: tuple[str, ...]
    subcarriers: int
    budgets_w: tuple[float, ...]
    trace: bool
    one_drop: bool
    has_pilots: bool  # for choosing the limit


@dataclass(frozen=True)
class State:
    """All that the page shows. Each is whole, so any may be skipped."""

    outline: Outline
    setting: Setting
    pace: float
    reached_pace: float | None
    at_s: float
    reading: Reading | None
    points: tuple[RatePoint, ...]
    marks: tuple[Mark, ...]
    tried: tuple[Tried, ...]
    processes: tuple[Process, ...]
    notice: Reply
    news: str


def difference(old: Setting, new: Setting) -> str:
    """Return what has changed, in a few words. Empty if nothing has."""
    limit = "I unused" if new.limit_db is None else f"I = {new.limit_db:g} dB"
    bits = "own bits" if new.bits is None else counted(new.bits, "bit")
    parts = {
        new.scheme: new.scheme != old.scheme,
        f"drop {new.drop}": new.drop != old.drop,
        limit + (" (auto)" if new.automatic else ""): (new.limit_db, new.automatic)
        != (old.limit_db, old.automatic),
        bits: new.bits != old.bits,
        f"delay {new.delay_ms:g} ms": new.delay_ms != old.delay_ms,
    }
    return ", ".join(text for text, changed in parts.items() if changed)


def checked_pace(pace: object) -> float:
    if (
        isinstance(pace, bool)
        or not isinstance(pace, int | float)
        or not SLOWEST <= pace <= FASTEST
    ):
        raise InputError(
            f"pace: must be {SLOWEST:g} to {FASTEST:,.0f} slots a second, not {pace!r:.40}"
        )
    return float(pace)
