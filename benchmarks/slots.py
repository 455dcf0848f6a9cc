"""The time of a slot: against release 1.0.0, against bare sockets, and against CRRM."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import CRRM
import numpy as np

import intercell
import testbed
from benchmarks import floor
from benchmarks.probes import BLOCK, slot_us
from benchmarks.releases import CURRENT, first_release
from benchmarks.timing import Finding, call_us, in_turn
from intercell.protocol.air import LEAD

NETWORK = {"network.layout": "hex", "network.sites": 7, "network.users_per_cell": 10}
NETWORK |= {"scheduler.weights": "proportional-fair"}
WARM_UP = 40  # slots: two windows of the fair weights


def _against_first(
    scheme: str, keys: dict[str, object], least: int, turns: int = 3, **span: int
) -> Finding:
    old, new = in_turn(
        *(
            partial(release.probe, "slot_us", scheme, keys, **span)
            for release in (first_release(), CURRENT)
        ),
        turns=turns,
    )
    return Finding(
        f"Inline slot of `{scheme}`: 21 cells, {keys['radio.subcarriers']} subcarriers",
        f"{old / new:.1f}× faster than 1.0.0 ({new / 1e3:.1f} ms, {old / 1e3:.1f} ms)",
        f"{least}×",
        old >= least * new,
    )


def benefit() -> Iterator[Finding]:
    keys = NETWORK | {"radio.subcarriers": 50}
    yield _against_first("benefit", keys, 3, turns=9, skip=WARM_UP, slots=BLOCK)


def joint() -> Iterator[Finding]:
    """Release 1.0.0 takes seconds for a slot, so it gets only a few."""
    keys = NETWORK | {"radio.subcarriers": 24}
    # Early in the warm-up, but after the first slot, which has no last answer to start from.
    yield _against_first("joint", keys, 10, skip=1, slots=4)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "slots.npz"))
        new = np.array(CURRENT.probe("record_joint", keys, [*range(0, 24, 3)], path))
        old = np.array(first_release().probe("replay_joint", path))
    share = new.sum() / old.sum()
    yield Finding(
        "Its objective, on the same gains and weights",
        f"{100 * share:.2f} % of 1.0.0's (least of {len(new)} slots: {100 * min(new / old):.2f} %)",
        "99.5 %",
        bool(share >= 0.995),
    )


def traffic() -> Iterator[Finding]:
    """Whole runs with no report, over their slots: an idle station reads no clock."""
    keys = NETWORK | {"radio.rate_model": "lte-cqi", "drops": 1, "warm_up_slots": 100}
    files = {"traffic": {"model": "ftp", "file_bytes": 100_000, "offered_mbps": 9}, "slots": 500}
    utilization = []

    def run_us(scheme: str, changes: dict[str, object]) -> float:
        scenario = intercell.load_scenario(None, keys | changes | {"schemes": [scheme]})
        began = time.perf_counter()
        figures = testbed.run(scenario, engine="inline").schemes[scheme]
        utilization.append(figures.utilization)
        return (time.perf_counter() - began) / (figures.slots + figures.warm_up_slots) * 1e6

    for scheme in ("reuse-1", "benefit"):
        full, light = in_turn(*(partial(run_us, scheme, k) for k in ({"slots": 100}, files)))
        yield Finding(
            f"Inline slot of `{scheme}`: 21 cells with files, {utilization[-1]:.0%} utilized",
            f"{light / full:.2f}× a full-buffer one ({light / 1e3:.1f} ms, {full / 1e3:.1f} ms)",
            "at most 0.5×",
            light <= full / 2,
        )


def across_processes() -> Iterator[Finding]:
    targets = {"distributed": 3.5, "centralized": 10}
    ours = [partial(slot_us, name, {"drops": 5}, 6 * BLOCK, BLOCK, "processes") for name in targets]
    bare, ahead, *times = in_turn(floor.slot_us, partial(floor.slot_us, LEAD), *ours)
    for (name, most), us in zip(targets.items(), times, strict=True):
        measured = f"{us / bare:.1f}× the floor ({us:.0f} µs, {bare:.0f} µs)"
        yield Finding(
            f"Slot of `{name}` across processes", measured, f"at most {most}×", us <= most * bare
        )
    # The engine overlaps slots, which bare sockets can do too.
    ratios = " and ".join(f"{us / ahead:.1f}×" for us in times)
    yield Finding(
        f"The same, over a floor that plays {LEAD} slots ahead", f"{ratios} ({ahead:.0f} µs)"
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
    keys |= {"radio.subcarriers": 64, "channel.fading": "none"}
    ours, theirs = in_turn(
        partial(slot_us, "reuse-1", keys, 6 * BLOCK), call_us(step, 200), turns=5
    )
    measured = f"{ours / theirs:.2f}× a CRRM step ({ours:.0f} µs, {theirs:.0f} µs)"
    yield Finding("Inline slot of `reuse-1`, 19 cells", measured, "no slower", ours <= theirs)
