"""How the time of a run grows with its size."""

from collections.abc import Iterator
from functools import partial

from benchmarks.slots import slot_us
from benchmarks.timing import Finding, in_turn

SMALL = {"drops": 8, "slots": 50}
HEX = {"network.layout": "hex", "drops": 1}
# What grows; the keys before and after; how much the gains of a slot grow.
STEPS = [
    ("at ten times the drops", SMALL, SMALL | {"drops": 80}, 1),
    ("at ten times the users", SMALL, SMALL | {"network.users_per_cell": 80}, 10),
    ("at ten times the subcarriers", SMALL, SMALL | {"radio.subcarriers": 500}, 10),
    ("from 3 to 57 cells", HEX | {"network.sites": 1}, HEX | {"network.sites": 19}, 19 * 19),
]


def growth() -> Iterator[Finding]:
    for what, *sizes, gains in STEPS:
        ratios = {}
        for scheme in ("distributed", "centralized"):
            small, large = in_turn(*(partial(slot_us, scheme, keys) for keys in sizes))
            ratios[scheme] = large / small
        yield Finding(
            f"Time of a slot {what}",
            ", ".join(f"{ratio:.1f}× for `{scheme}`" for scheme, ratio in ratios.items()),
            f"{gains}× as many channel gains",
        )
