"""Every scheme's results on several scenarios, pinned, on both engines.

After a change that is meant to move them: `python -m tests.test_golden` writes the file again.
"""

import json
from pathlib import Path

import pytest

from intercell.schemes.registry import BUILT_IN
from tests.reference import run

PINNED = Path(__file__).parent / "fixtures" / "golden.json"
MOST = [name for name in BUILT_IN if name not in ("exhaustive", "centralized-literal")]
HEX = {"network.layout": "hex", "network.sites": 1, "network.users_per_cell": 3}
FAIR = {"scheduler.weights": "proportional-fair", "scheduler.window_slots": 3}
SCENARIOS = {
    "tiny": {"schemes": BUILT_IN, "radio.subcarriers": 4, "network.users_per_cell": [3, 2]},
    "default": {"slots": 2},
    "fair": FAIR | HEX | {"radio.subcarriers": 9, "drops": 1},
    "weighted": {
        "scheduler.weights": [1, 2, 3, 4] * 4,
        "radio.subcarriers": 12,
        "signaling.bits": 8,
    },
    "rough": {
        "backhaul": {"delay_ms": 0.7, "jitter_ms": 2, "loss": 0.2, "capacity_kbps": 3000},
        "signaling": {"bits": 5, "group": 3, "period": 2, "full_every": 3},
        "backhaul.max_age_slots": 1,
        "channel.speed_kmh": 30,
        "radio.subcarriers": 12,
        "slots": 10,
        "drops": 1,
    },
    "five cells": {
        "network": {"layout": "symmetric", "cells": 5, "neighbors": 2},
        "network.users_per_cell": [2, 0, 3, 1, 2],
        "radio.subcarriers": 6,
        "slots": 2,
    },
}


def figures(scenario, engine):
    results = run({"schemes": MOST, **SCENARIOS[scenario]}, engine)
    return {
        name: {
            "users_bps": [float(f"{r:.9g}") for r in results.table("users", name)["rate_bps"]],
            "sum_rate_bps": scheme.sum_rate_bps,
            "guaranteed_rate_bps": scheme.guaranteed_rate_bps,
            "limit_violation_rate": scheme.limit_violation_rate,
            "fallback_rate": scheme.fallback_rate,
            "wire_bytes": scheme.signaling.wire_bytes,
        }
        for name, scheme in results.schemes.items()
    }


@pytest.mark.parametrize("engine", ["inline", pytest.param("processes", marks=pytest.mark.slow)])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_results_are_the_pinned_ones(scenario, engine):
    found, pinned = figures(scenario, engine), json.loads(PINNED.read_text())[scenario]
    assert found.keys() >= pinned.keys()
    for name, expected in pinned.items():
        for key, value in expected.items():
            near = None if value is None else pytest.approx(value, rel=1e-6)
            assert found[name][key] == near, (name, key)


if __name__ == "__main__":
    PINNED.write_text(json.dumps({name: figures(name, "inline") for name in SCENARIOS}) + "\n")
