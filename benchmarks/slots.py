"""The time of a slot: beside the plainest scheme, bare sockets, and the simulator CRRM."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import CRRM
import numpy as np

import intercell
from benchmarks import floor
from benchmarks.timing import Finding, call_us, in_turn
from intercell.units import counted

NETWORK = {"network.layout": "hex", "network.sites": 7, "network.users_per_cell": 10}
NETWORK |= {"scheduler.weights": "proportional-fair"}
# The `lte` template with one antenna, at a fixed load and length.
DOWNLOADS = NETWORK | {
    "radio": {"rate_model": "lte-cqi", "snr_gap_db": 2},
    "csi": {"period_slots": 5, "delay_slots": 6, "subband": 6, "step_db": 2},
    "link": {"adaptation": "olla", "transmissions": 4, "overhead": 0.25},
    "traffic": {"model": "ftp", "file_bytes": 500_000, "offered_mbps": 4},
    "backhaul": {"delay_ms": 5, "within_site": "free"},
    "warm_up_slots": 500,
    "slots": 500,
    "drops": 10,
}
SCHEMES = ("reuse-1", "autonomous", "slow-prices", "gradient")


def slot_us(scheme: str, keys: dict[str, Any]) -> float:
    """Return the CPU time of an inline run over its drops and slots, those of the warm-up too.

    That includes drawing the drops and writing the results, but no import and no report.
    """
    intercell.run({"schemes": [scheme], "drops": 2, "slots": 1}, engine="inline")
    began = time.process_time()
    results = intercell.run(keys | {"schemes": [scheme]}, engine="inline")
    seconds = time.process_time() - began
    (figures,) = results.schemes.values()
    return seconds / (figures.slots + keys["drops"] * figures.warm_up_slots) * 1e6


def _process_slot_us(scheme: str, drops: int, slots: int) -> float:
    """Return the wall time of a drop's slot in the default scenario, less that of the start."""
    seconds = []
    for size in ({"drops": 2, "slots": 1},) * 2 + ({"drops": drops, "slots": slots},):
        began = time.perf_counter()  # the first run pays for the imports
        intercell.run({"schemes": [scheme], **size})
        seconds.append(time.perf_counter() - began)
    return (seconds[2] - seconds[1]) / (drops * slots) * 1e6


def downloads() -> Iterator[Finding]:
    files = {name: name for name in SCHEMES}
    files["per_station.py"] = str(Path(__file__).with_name("per_station.py"))
    times = in_turn(*(partial(slot_us, scheme, DOWNLOADS) for scheme in files.values()))
    for name, us in zip(files, times, strict=True):
        yield Finding(f"`{name}`, downloads", f"{us:,.0f} µs", f"{us / times[0]:.1f}× `reuse-1`")


def one_drop() -> Iterator[Finding]:
    sizes = DOWNLOADS | {"drops": 1}, DOWNLOADS
    one, many = in_turn(*(partial(slot_us, "autonomous", keys) for keys in sizes))
    beside = f"{one / many:.1f}× its time in a batch of {DOWNLOADS['drops']}"
    yield Finding("`autonomous`, downloads, one drop", f"{one:,.0f} µs", beside)


def antennas() -> Iterator[Finding]:
    """Both phones get the same load, and then each the load that keeps `reuse-1` 60 % busy."""
    two_antennas = {"receiver": {"antennas": 2, "covariance_samples": 16}}
    for load, mbps in ("the same load", (4, 4)), ("60 % busy", (6.5, 10)):
        one, two = (DOWNLOADS | {"traffic.offered_mbps": own} for own in mbps)
        for scheme in ("reuse-1", "slow-prices"):
            measures = (partial(slot_us, scheme, keys) for keys in (one, two | two_antennas))
            one_us, two_us = in_turn(*measures, turns=2)
            work = f"`{scheme}`, downloads, two antennas with IRC, {load}"
            yield Finding(work, f"{two_us:,.0f} µs", f"{two_us / one_us:.1f}× one antenna")


def across_processes() -> Iterator[Finding]:
    for drops in (50, 1):
        ours = partial(_process_slot_us, "distributed", drops, 3000 // drops)
        bare, us = in_turn(floor.slot_us, ours)
        work = f"`distributed` across processes, {counted(drops, 'drop')}, wall time"
        yield Finding(work, f"{us:,.0f} µs", f"{us / bare:.1f}× bare sockets")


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
    work = "`reuse-1`, 19 cells with no fading"
    yield Finding(work, f"{ours:.0f} µs", f"{ours / theirs:.2f}× a CRRM step")
