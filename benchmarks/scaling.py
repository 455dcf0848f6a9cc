"""How the time of a slot grows with the size of the gains."""

import math
from collections.abc import Iterator

from benchmarks.timing import Finding, in_turn, slot_us

USUAL = {"drops": 2, "slots": 20}
HEX = {"network.layout": "hex", "drops": 1, "slots": 4}
STEPS = [
    ("the slots", USUAL, {"slots": 200}, 1),
    ("the users", USUAL, {"network.users_per_cell": 80}, 10),
    ("the subcarriers", USUAL, {"radio.subcarriers": 500}, 10),
    ("", {**HEX, "network.sites": 1}, {"network.sites": 19}, 19 * 19),
]


def growth() -> Iterator[Finding]:
    for what, usual, change, gains in STEPS:
        ratios = {}
        for scheme in ("distributed", "centralized"):
            small, large = in_turn(slot_us(scheme, usual), slot_us(scheme, usual | change), turns=3)
            ratios[scheme] = large / small
        yield Finding(
            f"Time of a slot at ten times {what}" if what else "Time of a slot from 3 to 57 cells",
            ", ".join(f"{ratio:.1f}× for `{scheme}`" for scheme, ratio in ratios.items()),
            f"{gains}× (its gains) and a log factor",
            max(ratios.values()) <= gains * (1 + math.log(max(gains, 10)) / math.log(1600)),
        )
