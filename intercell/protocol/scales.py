"""Scales: how the values of a field become integer codes, and back."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from intercell.arrays import Floats
from intercell.protocol.fields import Field
from intercell.protocol.setup import Setup

Codes = NDArray[np.unsignedinteger[Any]]

_NEPERS_PER_DB = math.log(10) / 10
_WIDENING_DB = 10.0  # at each end of a log scale, per bit beyond 8
_MARGIN = 1e-4  # of a step: more than the rounding error of log and exp, so safe sides stay safe


class Scale(Protocol):
    """Values become one or more runs of codes; `runs` gives (count, bits) of each."""

    runs: list[tuple[int, int]]

    def encode(self, values: Floats) -> list[Codes]:
        """Take a flat array of values ≥ 0. Raise ValueError for any that the scale cannot carry."""

    def decode(self, codes: list[Codes]) -> NDArray[Any]:
        """Raise ValueError for a code that stands for no value in the field's range."""


def scale_for(field: Field, bits: int, count: int, setup: Setup, users: int) -> Scale:
    """Return the scale of `field` for `count` values, to or from a station of `users` users."""
    if field.scale in ("flag", "user"):
        return _Exact(count, 2 if field.scale == "flag" else users, field.scale == "flag")
    largest = {"level": 1e300, "budget": setup.power_w, "infinity": math.inf}[field.top]
    if bits == 64:
        return _Float(count, largest)
    if field.scale == "linear":
        return _Linear(count, bits, field.rounding)
    equal = setup.equal_power_w
    unit = {"one": 1.0, "power": equal, "gain": setup.noise_w / equal, "price": 1 / equal}
    wider = _WIDENING_DB * max(bits - 8, 0)
    low, high = (
        math.log(unit[field.unit]) + edge * _NEPERS_PER_DB
        for edge in (field.range_db[0] - wider, field.range_db[1] + wider)
    )
    return _Log(count, bits, field.rounding, low, min(high, math.log(largest)), largest == math.inf)


class _Exact:
    """Whole numbers below `choices`, in as few bits as hold them."""

    def __init__(self, count: int, choices: int, boolean: bool) -> None:
        self.runs = [(count, (choices - 1).bit_length())]
        self.spare_codes = choices & (choices - 1) != 0
        self.choices, self.type = choices, np.bool_ if boolean else np.int64

    def encode(self, values: Floats) -> list[Codes]:
        codes = np.minimum(values, self.choices - 1).astype(np.uint32)
        if np.count_nonzero(codes != values):
            raise ValueError(f"must be whole numbers below {self.choices}")
        return [codes]

    def decode(self, codes: list[Codes]) -> NDArray[Any]:
        if self.spare_codes and codes[0].max(initial=0) >= self.choices:
            raise ValueError(f"must be below {self.choices}")
        return codes[0].astype(self.type)


class _Float:
    """IEEE 754 doubles, unchanged."""

    def __init__(self, count: int, largest: float) -> None:
        self.runs, self.largest = [(count, 64)], largest

    def encode(self, values: Floats) -> list[Codes]:
        return [np.minimum(values, self.largest).view(np.uint64)]

    def decode(self, codes: list[Codes]) -> Floats:
        values = codes[0].astype(np.uint64).view(np.float64)
        if not ((values >= 0) & (values <= self.largest)).all():
            raise ValueError(f"must be from 0 to {self.largest:g}")
        return values


class _Log:
    """Code 0 is zero, the last is infinity if the field has it, and the rest are levels.

    The range from e^low to e^high is cut into equal steps in dB, with a level amid each.
    """

    def __init__(
        self, count: int, bits: int, rounding: str, low: float, high: float, infinite: bool
    ) -> None:
        self.runs, self.rounding, self.infinite = [(count, bits)], rounding, infinite
        last = 2**bits - 1
        levels = last - infinite
        step = (high - low) / max(levels, 1)
        origin = low - step / 2  # level k is e^(origin + k·step)
        shift = {"down": -_MARGIN, "nearest": 0.5, "up": 1 + _MARGIN}[rounding] - origin / step
        # As operands, arrays cost half of what Python floats do.
        self.last, self.step, self.origin, self.shift, self.most, self.zero, self.tiny = map(
            np.array,
            (
                float(last),
                step,
                origin,
                shift,
                float(last if rounding == "up" else levels),
                0.0,
                5e-324,
            ),
        )

    def encode(self, values: Floats) -> list[Codes]:
        place = np.log(np.maximum(values, self.tiny)) / self.step + self.shift
        if self.rounding == "up" and not self.infinite and place.max(initial=0) >= self.last + 1:
            raise ValueError("is above its range, so it cannot round up")
        # Only rounding down may turn a value that is not zero into zero.
        np.maximum(place, self.zero if self.rounding == "down" else np.sign(values), out=place)
        np.minimum(place, self.most, out=place)
        if self.infinite and self.rounding != "up":
            place += np.isinf(values)
        return [place.astype(np.uint32)]

    def decode(self, codes: list[Codes]) -> Floats:
        place = codes[0].astype(np.float64)
        values: Floats = np.exp(place * self.step + self.origin) * np.sign(place)
        if self.infinite:
            values[place == self.last] = math.inf
        return values


class _Linear:
    """Even steps between the least and the greatest value, whose two bytes go before the codes.

    The top is 2^(byte/8 − 16) and the bottom byte/256 of the top, so no range has to be fitted.
    A code stands for the lower edge, the upper edge or the middle of its step, by the rounding.
    """

    def __init__(self, count: int, bits: int, rounding: str) -> None:
        self.runs = [(2, 8), (count, bits)]
        self.steps, self.rounding = 2**bits, rounding
        self.offset = {"down": 0.0, "nearest": 0.5, "up": 1.0}[rounding]

    def _span(self, ends: Codes) -> tuple[float, float]:
        """Return the bottom and the step."""
        top = 2 ** (int(ends[0]) / 8 - 16) if ends[0] else 0.0
        bottom = top * int(ends[1]) / 256
        return bottom, (top - bottom) / self.steps

    def encode(self, values: Floats) -> list[Codes]:
        greatest = min(float(values.max(initial=0.0)), 2.0**17)
        if greatest == 0:
            return [np.zeros(2, np.uint32), np.zeros(values.size, np.uint32)]
        top = max(math.ceil((math.log2(greatest) + 16) * 8 + _MARGIN), 1)
        if top > 255 and self.rounding == "up":
            raise ValueError("is above its range, so it cannot round up")
        top = min(top, 255)
        share = min(float(values.min()) / 2 ** (top / 8 - 16), 1.0)
        ends = np.array([top, max(math.ceil(share * 256 - _MARGIN) - 1, 0)], np.uint32)
        bottom, step = self._span(ends)
        place = (values - bottom) / step + (2 * self.offset - 1) * _MARGIN
        return [ends, np.minimum(np.maximum(place, 0.0), self.steps - 1).astype(np.uint32)]

    def decode(self, codes: list[Codes]) -> Floats:
        bottom, step = self._span(codes[0])
        return codes[1] * step + (bottom + self.offset * step)
