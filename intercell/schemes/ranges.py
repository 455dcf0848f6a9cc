"""The options that are to be searched: those set to "auto", within the range that each declares."""

import math
import typing
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic.fields import FieldInfo

from intercell.errors import InputError
from intercell.schemes.interface import Options

AUTO = "auto"

_OPEN_END = 1e-3  # of the range, by which the search stays off an end that is not allowed
_WIDE = 100  # a positive range whose ends differ by this factor is searched in decades


class Range(NamedTuple):
    """The values that a search may try, and the one that it starts from."""

    least: float
    most: float
    default: float
    whole: bool = False

    def at(self, share: float) -> float:
        """Return the value that share of the way through it, to four digits."""
        least, most = self.least, self.most
        if least > 0 and most >= _WIDE * least:
            value = least * (most / least) ** share
        else:
            value = least + share * (most - least)
            value = round(value, 3 - math.floor(math.log10((most - least) or 1.0)))
        value = round(value) if self.whole else float(f"{value:.4g}")
        return least if share == 0 else most if share == 1 else min(max(value, least), most)


def searched_options(
    model: type[Options], given: Mapping[str, Any], place: str
) -> dict[str, Range]:
    """Return the range of each numeric option that is "auto". To any other, that is just a word."""
    ranges = {}
    for key, value in given.items():
        field = model.model_fields.get(key.lower())
        if field and isinstance(value, str) and value.lower() == AUTO:
            kinds = {*(typing.get_args(field.annotation) or [field.annotation])} - {type(None)}
            if kinds <= {int, float}:
                ranges[key] = _range_of(field, kinds == {int}, f"{place}{key}")
    return ranges


def _range_of(field: FieldInfo, whole: bool, key: str) -> Range:
    ends = {
        name: getattr(rule, name)
        for rule in field.metadata
        for name in ("ge", "gt", "le", "lt")
        if getattr(rule, name, None) is not None
    }
    least = ends.get("ge", ends.get("gt", -math.inf))
    most = ends.get("le", ends.get("lt", math.inf))
    if not math.isfinite(most - least):
        raise InputError(
            f"{key}: 'auto' needs a range to search; declare both of its ends, as in "
            "pydantic.Field(1.0, ge=0, le=4)"
        )
    step = 1 if whole else _OPEN_END * (most - least)
    least = least + step * ("gt" in ends)
    most = most - step * ("lt" in ends)
    found = Range(least, most, least, whole) if whole else Range(float(least), float(most), 0.0)
    has_default = isinstance(field.default, int | float)
    return found._replace(default=field.default if has_default else found.at(0.5))
