"""Real processes give what the inline engine gives, and send what the counter counts."""

from pathlib import Path

import numpy as np
import pytest

from intercell.schemes.registry import BUILT_IN
from testbed import Results
from tests.reference import run
from tests.rig import Relay, free_port, tables

AUCTION = Path(__file__).parents[2] / "examples" / "auction.py"
MOST = [name for name in BUILT_IN if name not in ("exhaustive", "centralized-literal")]
ROUGH = {"backhaul.delay_ms": 0.7, "backhaul.jitter_ms": 2, "backhaul.loss": 0.2}
ROUGH |= {"backhaul.capacity_kbps": 3000, "backhaul.max_age_slots": 1, "channel.speed_kmh": 30}
CASES = {
    "every scheme": {
        "schemes": [*BUILT_IN, AUCTION],
        "radio.subcarriers": 4,
        "network.users_per_cell": [3, 2],
    },
    "the default scenario": {"slots": 20},
    "a rough backhaul with every knob": {
        **ROUGH,
        "signaling.bits": 5,
        "signaling.group": 3,
        "signaling.period": 2,
        "signaling.full_every": 3,
        "schemes": ["distributed", "centralized", "benefit", "pricing", "rntp"],
        "slots": 15,
    },
    "a period on an ideal backhaul": {"signaling.period": 3, "schemes": ["centralized", "pricing"]},
    "three cells, one empty, with fair weights": {
        "network.layout": "symmetric",
        "network.cells": 3,
        "network.users_per_cell": [2, 0, 3],
        "scheduler.weights": "proportional-fair",
        "scheduler.window_slots": 2,
        "schemes": MOST,
        "radio.subcarriers": 6,
        "drops": 1,
    },
    "tolerance of failures": {
        **ROUGH,
        "on_failure": "continue",
        "schemes": ["centralized", "benefit"],
    },
}


def assert_same(first, second):
    assert tables(first.folder) == tables(second.folder)
    for name, scheme in first.schemes.items():
        timeless = {"slot_time_us"}
        assert scheme.model_dump(exclude=timeless) == second.schemes[name].model_dump(
            exclude=timeless
        )
        for ours, theirs in zip(
            *(r.allocations(name).values() for r in (first, second)), strict=True
        ):
            assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("case", CASES)
def test_the_two_engines_give_identical_allocations_and_counts(case):
    assert_same(
        *(run(CASES[case], engine, save_allocations=True) for engine in ("processes", "inline"))
    )


@pytest.mark.slow
def test_57_stations_run_as_57_processes_with_the_inline_results():
    keys = {"network.layout": "hex", "network.sites": 19, "network.users_per_cell": 2, "drops": 1}
    keys |= {
        "schemes": ["distributed", "centralized", "benefit"],
        "radio.subcarriers": 6,
        "slots": 2,
    }
    assert_same(*(run(keys, engine, save_allocations=True) for engine in ("processes", "inline")))


def test_one_seed_repeats_a_run_and_another_does_not():
    first, again, other = (
        run({**ROUGH, "seed": seed}, save_allocations=True) for seed in (4, 4, 5)
    )
    assert_same(first, again)
    assert tables(first.folder)["slots.csv"] != tables(other.folder)["slots.csv"]


def test_a_scheme_gives_the_same_alone_as_in_company():
    alone, company = (
        run({**ROUGH, "schemes": names}) for names in (["benefit"], ["centralized", "benefit"])
    )
    assert alone.schemes["benefit"].sum_rate_bps == company.schemes["benefit"].sum_rate_bps


def message_bytes_on_the_wire(stream):
    """Walk ZMTP 3 frames after the 64-byte greeting; commands are the handshake and heartbeats."""
    at, total = 64, 0
    while at < len(stream):
        flags = stream[at]
        head = 9 if flags & 2 else 2
        size = head + int.from_bytes(stream[at + 1 : at + head])
        total += 0 if flags & 4 else size
        at += size
    assert at == len(stream)
    return total


@pytest.mark.parametrize("encrypted", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_counted_wire_bytes_are_what_a_relay_sees(rig, encrypted):
    security = ["--keys", "keys"] if encrypted else []
    if encrypted:
        rig.start("keys").ends_with(0)
    keys = {"drops": 2, "slots": 150, "schemes": ["distributed", "benefit", "reuse-1", "pricing"]}
    keys |= {"options.pricing.rounds": 1}
    port = free_port()
    with Relay(port) as relay:
        server = rig.server(keys, *security)
        rig.node(
            "station 0",
            "--backhaul",
            f"127.0.0.1:{port}",
            "--advertise",
            f"127.0.0.1:{relay.port}",
            *security,
        )
        rig.node("station 1", *security)
        rig.node("the coordinator", *security)
        server.ends_with(0)
    results = Results(rig.out)
    links = results.table("links")
    assert (
        message_bytes_on_the_wire(*relay.streams)
        == links["wire_bytes"][links["receiver"] == "0"].sum()
    )
    assert message_bytes_on_the_wire(*relay.answers) == 0
    distributed = results.schemes["distributed"]
    assert distributed.signaling.values == 2 * 50 * 300
    assert distributed.wire_bytes_per_slot == 2 * (205 + (35 if encrypted else 2))


@pytest.mark.slow
def test_reports_reach_the_coordinator_with_the_counted_bytes_even_when_lost(rig):
    port = free_port()
    keys = {"schemes": ["centralized"], "backhaul.loss": 0.3, "channel.trace": "trace.npz"}
    rig.start("channels", "--out", "trace.npz").ends_with(0)
    with Relay(port) as relay:
        server = rig.server(keys)
        rig.node("station 0")
        rig.node("station 1")
        rig.node(
            "the coordinator",
            "--backhaul",
            f"127.0.0.1:{port}",
            "--advertise",
            f"127.0.0.1:{relay.port}",
        )
        server.ends_with(0)
    links = Results(rig.out).table("links")
    reports = links["kind"] == "report"
    assert links["lost"][reports].sum() > 0
    seen = sum(map(message_bytes_on_the_wire, relay.streams))
    assert seen == links["wire_bytes"][reports].sum() == 2 * 20 * (3200 + 6 + 9)
