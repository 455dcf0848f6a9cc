"""How the time of a slot grows with the size of the gains."""

import math
from collections.abc import Iterator
from functools import partial

from benchmarks.probes import BLOCK, slot_us
from benchmarks.timing import Finding, in_turn

HEX = {"network.layout": "hex"}
# What grows; the keys and the slots, before and after; how much the gains of a slot grow.
STEPS = [
    ("at ten times the slots", ({}, 2 * BLOCK), ({}, 20 * BLOCK), 1),
    ("at ten times the users", ({}, 2 * BLOCK), ({"network.users_per_cell": 80}, 2 * BLOCK), 10),
    ("at ten times the subcarriers", ({}, 2 * BLOCK), ({"radio.subcarriers": 500}, 2 * BLOCK), 10),
    # So large a network is played slot by slot, so a few slots will do.
    (
        "from 3 to 57 cells",
        (HEX | {"network.sites": 1}, BLOCK),
        (HEX | {"network.sites": 19}, 4),
        19 * 19,
    ),
]


def growth() -> Iterator[Finding]:
    for what, *sizes, gains in STEPS:
        ratios = {}
        for scheme in ("distributed", "centralized"):
            small, large = in_turn(*(partial(slot_us, scheme, *size) for size in sizes))
            ratios[scheme] = large / small
        yield Finding(
            f"Time of a slot {what}",
            ", ".join(f"{ratio:.1f}× for `{scheme}`" for scheme, ratio in ratios.items()),
            f"{gains}× (its gains) and a log factor",
            max(ratios.values()) <= gains * (1 + math.log(max(gains, 10)) / math.log(1600)),
        )
