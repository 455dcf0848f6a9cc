"""One look for each scheme, the same in every figure and on the live page."""

import zlib
from typing import NamedTuple


class Look(NamedTuple):
    """How a scheme is drawn."""

    color: str  # "#rrggbb"
    marker: str  # as Matplotlib names it, or ✦, for which it has no name
    dashes: tuple[int, ...]  # lengths on and off, in line widths; empty for a solid line


# In the order of the registry's BUILT_IN, which a test holds it to: importing it would load NumPy.
# The colors are from Okabe and Ito's and Paul Tol's sets for color-blind readers. No set has 21
# that stay apart in gray, so the marker alone and the dashes alone each tell the schemes apart.
BUILT_IN_LOOKS = {
    "uncoordinated": Look("#8c8c8c", "X", (1, 1)),
    "reuse-1": Look("#000000", "s", (4, 2)),
    "distributed": Look("#0072b2", "o", ()),
    "centralized": Look("#d55e00", "D", (6, 1, 1, 1)),
    "distributed-aware": Look("#56b4e9", "p", (2, 1)),
    "benefit": Look("#009e73", "^", (9, 2)),
    "reuse-hard": Look("#e69f00", "v", (3, 1, 1, 1, 1, 1)),
    "reuse-soft": Look("#cc79a7", "<", (1, 3)),
    "iterative-waterfilling": Look("#999933", ">", (3, 4)),
    "rntp": Look("#882255", "P", (6, 1, 3, 1)),
    "pricing": Look("#332288", "*", (1, 1, 1, 4)),
    "wmmse": Look("#44aa99", "d", (9, 1, 1, 1, 1, 1)),
    "joint": Look("#aa4499", "h", (14, 2)),
    "centralized-literal": Look("#ee6677", "x", (3, 1, 3, 4)),
    "exhaustive": Look("#225522", "+", (5, 3, 1, 3)),
    "abs": Look("#555555", "8", (2, 1, 2, 1, 2, 4)),
    "gradient": Look("#bb0011", "H", (12, 1, 2, 1)),
    "distributed-safe": Look("#004488", "1", (4, 1, 1, 1, 1, 3)),
    "autonomous": Look("#66aa00", "✦", (7, 1, 1, 1, 4, 1)),
    "round-robin": Look("#774411", "|", (2, 3, 5, 3)),
    "slow-prices": Look("#ee7733", "_", (10, 1, 5, 1)),
}

# No built-in scheme has any of these.
_COLORS = ("#cc3311", "#6699cc", "#997700", "#ee3377", "#117733", "#7744cc", "#664433")
_MARKERS = ("2", "3", "4")  # a plain stroke would vanish in an error bar
_DASHES = ((5, 1), (2, 2), (7, 4), (2, 1, 1, 1), (8, 1, 2, 1), (4, 1, 4, 1, 1, 1))
_PLACEBO = "@placebo=true"


def look(name: str) -> Look:
    """Return the look of a scheme. That of a user's scheme follows from its name alone.

    A placebo has the color of its scheme.
    """
    if name in BUILT_IN_LOOKS:
        return BUILT_IN_LOOKS[name]
    if name.endswith(_PLACEBO):
        return Look(look(name.removesuffix(_PLACEBO)).color, "2", (1, 2))
    code = zlib.crc32(name.encode(errors="replace"))
    rest, marker = divmod(code, len(_MARKERS))
    return Look(_COLORS[code % len(_COLORS)], _MARKERS[marker], _DASHES[rest % len(_DASHES)])
