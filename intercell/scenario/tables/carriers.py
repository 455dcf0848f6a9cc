"""The values of a column of carriers: channel numbers, frequencies or names."""

from collections import Counter
from functools import lru_cache

from intercell.scenario.tables.values import BLANK, converted, maybe_number, own_unit

_MOST_LISTED = 12


@lru_cache(maxsize=1024)
def carrier_of(text: str) -> str:
    """Return one spelling for each carrier: 1800, 1800.0 and 1.8 GHz are the same. "" is none."""
    digits, unit = own_unit(text)
    if BLANK.fullmatch(digits):
        return ""
    if unit in ("", "MHz", "GHz") and (number := maybe_number(digits)) is not None:
        return f"{converted(number, unit or 'MHz', 'MHz'):.12g}"
    return " ".join(text.upper().split())


def listed_carriers(counts: Counter[str]) -> str:
    """Return the most frequent carriers in sorted order."""
    names = [name for name, _ in counts.most_common() if name]
    shown = sorted(names[:_MOST_LISTED], key=lambda name: (maybe_number(name) or 0.0, name))
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return f"{', '.join(shown):.300}{more}" or "no values"
