"""The time of a slot: against release 1.1.0, against bare sockets, and against CRRM."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import CRRM
import numpy as np

from benchmarks import floor
from benchmarks.probes import slot_us
from benchmarks.releases import CURRENT, earlier_release
from benchmarks.timing import Finding, call_us, in_turn
from testbed.report.settings import counted

NETWORK = {"network.layout": "hex", "network.sites": 7, "network.users_per_cell": 10}
NETWORK |= {"scheduler.weights": "proportional-fair"}
# The `lte` template of release 1.1.0, with lengths that both releases take alike.
DOWNLOADS = NETWORK | {
    "radio": {"rate_model": "lte-cqi", "snr_gap_db": 2},
    "csi": {"period_slots": 5, "delay_slots": 6, "subband": 6, "step_db": 2},
    "link": {"adaptation": "olla", "target_bler": 0.1, "overhead": 0.25},
    "traffic": {"model": "ftp", "file_bytes": 500_000, "offered_mbps": 4},
    "backhaul.delay_ms": 5,
    "warm_up_slots": 500,
    "slots": 500,
}
SCHEMES = ("reuse-1", "iterative-waterfilling", "gradient")


def _against_earlier(work: str, scheme: str, keys: dict[str, Any], least: float) -> Finding:
    """The earlier release takes minutes for many drops, so it gets one turn between two of ours."""
    ours, theirs = (partial(r.probe, "slot_us", scheme, keys) for r in (CURRENT, earlier_release()))
    if keys["drops"] > 8:
        before, old, after = ours(), theirs(), ours()
        new = (before + after) / 2
    else:
        old, new = in_turn(theirs, ours)
    measured = f"{old / new:.1f}× the speed of 1.1.0 ({new:,.0f} µs, {old:,.0f} µs)"
    return Finding(work, measured, f"{least}×", old >= least * new)


def many_drops() -> Iterator[Finding]:
    keys = DOWNLOADS | {"drops": 32}
    for scheme in SCHEMES:
        yield _against_earlier(f"`{scheme}`, downloads, 32 drops", scheme, keys, 15)
    silent, signaling = in_turn(*(partial(slot_us, s, keys) for s in ("autonomous", "gradient")))
    measured = f"{silent / signaling:.2f}× the time of `gradient`"
    yield Finding("`autonomous`, the same", measured, "at most 1×", silent <= signaling)


def one_drop() -> Iterator[Finding]:
    for scheme in SCHEMES:
        keys = DOWNLOADS | {"drops": 1, "slots": 1500}
        yield _against_earlier(f"`{scheme}`, downloads, one drop", scheme, keys, 3)


def own_scheme() -> Iterator[Finding]:
    file = str(Path(__file__).with_name("per_station.py"))
    work = "A user's per-station scheme, downloads, 8 drops"
    yield _against_earlier(work, file, DOWNLOADS | {"drops": 8}, 3)


def full_buffers() -> Iterator[Finding]:
    keys = NETWORK | {"drops": 4, "slots": 100}
    yield _against_earlier("`benefit`, 21 cells with full buffers", "benefit", keys, 4)


def across_processes() -> Iterator[Finding]:
    for scheme, drops in product(("distributed", "centralized"), (50, 1)):
        releases = earlier_release(), CURRENT
        probes = [
            partial(r.probe, "process_slot_us", scheme, drops, 3000 // drops) for r in releases
        ]
        bare, old, new = in_turn(floor.slot_us, *probes)
        yield Finding(
            f"`{scheme}` across processes, {counted(drops, 'drop')}, wall time",
            f"{new / old:.2f}× the time of 1.1.0 ({new:,.0f} µs, {old:,.0f} µs); "
            f"{new / bare:.1f}× that of bare sockets",
            "at most 1×",
            new <= old,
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
    keys |= {"radio.subcarriers": 64, "channel.fading": "none", "drops": 1, "slots": 1000}
    ours, theirs = in_turn(partial(slot_us, "reuse-1", keys), call_us(step, 500), turns=5)
    measured = f"{ours / theirs:.2f}× a CRRM step ({ours:.0f} µs, {theirs:.0f} µs)"
    yield Finding("`reuse-1`, 19 cells with no fading", measured, "under 1×", ours < theirs)
