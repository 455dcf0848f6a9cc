"""What a scheme declares about its messages: rounds, and the fields that each carries."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from intercell.errors import suggest
from intercell.scenario.backhaul import WIDTHS

MOST_ROUNDS = 64  # of a slot

Axis = Literal["user", "neighbor", "other-cell", "subcarrier"] | int
Route = Literal["neighbors", "to-coordinator", "from-coordinator"]


@dataclass(frozen=True)
class Field:
    """One array in a message.

    scale: "log" for values ≥ 0 that span decades; "linear" for values ≥ 0, in even steps from the
        least to the greatest; "flag" for booleans; "user" for an index into the station's users.
    axes: its shape. Users and neighbors are those of the sending station, or of the receiving one
        in a message from the coordinator. A last axis "subcarrier" is subject to grouping.
    rounding: the safe side. A group takes its least, greatest or mean value accordingly.
    unit, range_db: where the levels of a log scale lie at up to 8 bits, in dB over 1, over P/N
        ("power"), over σ²/(P/N) ("gain") or over N/P ("price").
    top: the greatest value of a log scale: its highest level, the power budget, or infinity.
    follows: whether a log scale moves its range to hold each message's values, and which of them
        it holds if they span more.
    signed: whether a log or linear scale carries negative values too.
    shown_as: its unit in words, for the message log. Left out, that follows from `unit`.
    """

    scale: Literal["log", "linear", "flag", "user"] = "log"
    axes: tuple[Axis, ...] = ("subcarrier",)
    rounding: Literal["down", "up", "nearest"] = "nearest"
    unit: Literal["one", "power", "gain", "price"] = "one"
    range_db: tuple[float, float] = (-30.0, 30.0)
    top: Literal["level", "budget", "infinity"] = "level"
    follows: Literal["nothing", "least", "greatest"] = "nothing"
    signed: bool = False
    shown_as: str = ""

    @property
    def unit_in_words(self) -> str:
        by_scale = {"flag": "1 for true", "user": "the station's own users, from 0"}
        by_unit = {"one": "", "power": "W", "gain": "linear power gain", "price": "per W"}
        return str(self.shown_as) or by_scale.get(self.scale, by_unit[self.unit])

    def __post_init__(self) -> None:
        _check_words(self, "scale", "rounding", "unit", "top", "follows")
        if self.signed and self.scale in ("flag", "user"):
            raise ValueError(f"a '{self.scale}' field cannot be signed")
        if self.signed and self.follows != "nothing":
            raise ValueError("a signed field cannot follow its values; scale='linear' always does")
        named = get_args(get_args(Axis)[0])
        if isinstance(self.axes, str):
            raise ValueError(f"axes must be a tuple, such as ('{self.axes}',)")
        for axis in self.axes:
            if axis not in named and not (isinstance(axis, int) and axis >= 0):
                raise ValueError(f"unknown axis {axis!r}; {suggest(str(axis), named)}")
        if not -300 <= self.range_db[0] < self.range_db[1] <= 300:
            raise ValueError("range_db must rise, within ±300 dB")


@dataclass(frozen=True)
class Round:
    """One hop of a slot's exchange. `bits` per value applies unless the scenario sets its own."""

    kind: str
    fields: Mapping[str, Field]
    route: Route = "neighbors"
    bits: int = 32

    def __post_init__(self) -> None:
        _check_words(self, "route")
        if self.bits not in WIDTHS:
            raise ValueError(f"bits must be 1 to 32, or 64, not {self.bits!r}")
        named = isinstance(self.kind, str) and isinstance(self.fields, Mapping)
        if not (named and all(isinstance(field, Field) for field in self.fields.values())):
            raise TypeError("a Round takes a name, and a dict with a Field for each array")


def _check_words(declared: Field | Round, *names: str) -> None:
    for name in names:
        word = getattr(declared, name)
        choices = get_args(type(declared).__annotations__[name])
        if word not in choices:
            raise ValueError(f"unknown {name} {word!r}; {suggest(str(word), choices)}")


CAP = Field(rounding="down", unit="power", range_db=(-45, 15), top="infinity", follows="least")
POWER = Field(rounding="down", unit="power", range_db=(-45, 15), top="budget", follows="greatest")
OWN_GAIN = Field(
    axes=("user", "subcarrier"),
    rounding="down",
    unit="gain",
    range_db=(-10, 70),
    follows="greatest",
)
CROSS_GAIN = Field(
    axes=("user", "neighbor", "subcarrier"),
    rounding="up",
    unit="gain",
    range_db=(-10, 70),
    top="infinity",
    follows="greatest",
)
WEIGHT = Field(axes=("user",), range_db=(-10, 30), follows="least", shown_as="relative weight")
USER = Field(scale="user")
FLAG = Field(scale="flag", rounding="up")
