"""The time of a slot: across processes against bare sockets, and inline against CRRM."""

from collections.abc import Iterator

import CRRM
import numpy as np

from benchmarks import floor
from benchmarks.timing import Finding, call_us, in_turn, slot_us


def across_processes() -> Iterator[Finding]:
    ours = [slot_us(name, {"drops": 25}, "processes") for name in ("distributed", "centralized")]
    bare, *times = in_turn(floor.slot_us, *ours)
    for name, us, most in zip(("distributed", "centralized"), times, (2.5, 4), strict=True):
        measured = f"{us / bare:.1f}× the floor ({us:.0f} µs, {bare:.0f} µs)"
        yield Finding(
            f"Slot of `{name}` across processes", measured, f"at most {most}×", us <= most * bare
        )


def against_crrm() -> Iterator[Finding]:
    """CRRM only evaluates given powers; our slot also schedules, checks and scores."""
    simulator = CRRM.Simulator(
        CRRM.Parameters(n_cell_locations=19, n_ues=190, n_subbands=64, smart_update=False)
    )
    power = np.full((19, 64), 40 / 64)

    def step() -> None:
        simulator.set_power_matrix(power)
        simulator.get_UE_throughputs()

    keys = {"network.layout": "symmetric", "network.cells": 19, "network.users_per_cell": 10}
    keys |= {"radio.subcarriers": 64, "channel.fading": "none", "drops": 1, "slots": 200}
    ours, theirs = in_turn(slot_us("reuse-1", keys), call_us(step, 200))
    measured = f"{ours / theirs:.2f}× a CRRM step ({ours:.0f} µs, {theirs:.0f} µs)"
    yield Finding("Inline slot of `reuse-1`, 19 cells", measured, "no slower", ours <= theirs)
