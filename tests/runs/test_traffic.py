"""FTP model 3: closed forms, the conservation of bits, idle users, and the notes."""

import csv

import numpy as np
import pytest

import intercell
import testbed
from channel_server.traffic import Queues
from intercell.errors import InputError
from intercell.scenario.link import Traffic
from intercell.schemes.registry import BUILT_IN
from tests.reference import SEEDED, plain_batch, run

CAPACITY_BPS = 4.4 * 180e3  # of one subcarrier at the ceiling
FILE_BYTES = 1980  # 20 slots at that rate
SMALL = {"traffic": {"model": "ftp", "file_bytes": 3000, "offered_mbps": 1}, "drops": 1}
SMALL |= {"radio.subcarriers": 6, "network.users_per_cell": 3, "slots": 150, "warm_up_slots": 20}


def one_cell(load, users, slots, **keys):
    near = [{"x_m": 40, "y_m": 0, "serving": 0}] * users
    scenario = {
        "network": {"layout": "explicit", "cells": [{"x_m": 0, "y_m": 0}], "users": near},
        "channel": {"fading": "none", "shadowing": False},
        "radio": {"subcarriers": 1, "rate_model": "attenuated-shannon"},
        "traffic": {"model": "ftp", "file_bytes": FILE_BYTES},
        "traffic.offered_mbps": load * CAPACITY_BPS / 1e6,
    }
    return run(scenario | {"schemes": ["reuse-1"], "drops": 1, "slots": slots, **keys})


def test_one_user_s_files_follow_lindley_s_recursion():
    results = one_cell(0.6, 1, 2000, warm_up_slots=0)
    files, free_ms, times_ms = results.table("files"), 0, []
    for arrival_ms in 1000 * files["arrival_s"]:
        free_ms = max(free_ms, np.ceil(arrival_ms)) + 20
        times_ms.append(free_ms - arrival_ms)
    done = files["state"] == "done"
    assert done.sum() > 40
    assert 1000 * files["time_s"][done] == pytest.approx(np.array(times_ms)[done], abs=1e-3)
    assert files["rate_bps"] == pytest.approx(files["bits"] / files["time_s"], rel=1e-5)
    figures = results.schemes["reuse-1"].files
    assert (figures.count, figures.unfinished) == (len(done), (~done).sum())
    assert figures.mean_time_s == pytest.approx(files["time_s"][done].mean(), rel=1e-5)
    assert figures.mean_rate_bps == pytest.approx(files["rate_bps"].mean(), rel=1e-5)
    assert figures.median_rate_bps == pytest.approx(np.median(files["rate_bps"]), rel=1e-5)
    assert figures.edge_rate_bps == pytest.approx(np.percentile(files["rate_bps"], 5), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("users", "weights", "slowdown"),
    [(1, "equal", 1 + 0.5 / (2 * 0.5)), (40, "proportional-fair", 1 / 0.5)],
    ids=["first come, first served", "equal sharing"],
)
def test_one_cell_at_half_load_obeys_the_queueing_formulas(users, weights, slowdown):
    keys = {"scheduler.weights": weights}
    scheme = one_cell(0.5, users, 100_000, **keys).schemes["reuse-1"]
    assert scheme.utilization == pytest.approx(0.5, rel=0.05)
    # A file also waits half a slot, on average, for the next one to begin.
    assert scheme.files.mean_time_s == pytest.approx(0.020 * slowdown + 0.0005, rel=0.1)


@pytest.mark.parametrize("name", sorted({*BUILT_IN} - {"exhaustive"}))
def test_every_bit_is_delivered_queued_or_dropped(name):
    keys = {"link.adaptation": "olla", "traffic.offered_mbps": 4, "traffic.drop_after_s": 0.02}
    keys |= {"schemes": [name], "slots": 60, "link.target_bler": 0.4, "csi.delay_slots": 2}
    files = run(SMALL | keys | {"radio.rate_model": "lte-cqi"}).schemes[name].files
    assert files.delivered_bits > 0
    assert files.arrived_bits == 24_000 * files.count
    assert files.arrived_bits == files.delivered_bits + files.queued_bits + files.dropped_bits


def test_the_slots_rates_add_up_to_the_files_bits():
    keys = {"schemes": ["reuse-1"], "warm_up_slots": 0, "traffic.offered_mbps": 5}
    scheme = run(SMALL | keys).schemes["reuse-1"]
    assert scheme.sum_rate_bps * 0.150 == pytest.approx(scheme.files.delivered_bits, rel=1e-12)


def test_lost_bits_are_sent_again_only_once_the_loss_is_heard():
    traffic = Traffic(model="ftp", file_bytes=100, offered_mbps=0.004)
    queues = Queues(traffic, plain_batch(1), 1e-3, range(0), 3, SEEDED)
    first = next(slot for slot in range(10_000) if queues.begin(slot).any())
    backlog = []
    for slot in range(first, first + 3):
        sent_bits = np.array([300.0 * (slot == first)])
        queues.end(slot, np.array([0]), sent_bits, np.array([True]))
        backlog.append(queues.begin(slot + 1)[0])
        assert queues.queued_bits == [800]
    assert backlog == [500, 500, 800]


def test_all_schemes_get_the_same_files_whatever_their_warm_up():
    keys = {"schemes": ["reuse-1", "centralized@delay_ms=30"]}
    files = run(SMALL | keys).table("files")
    first, second = (np.sort(files["arrival_s"][files["scheme"] == n]) for n in keys["schemes"])
    assert len(first) > 5
    assert np.array_equal(first, second)


@pytest.mark.parametrize("name", ["distributed", "benefit", "pricing", "centralized", "joint"])
def test_a_quiet_network_sends_next_to_no_bytes_and_no_power(name):
    quiet = run(SMALL | {"schemes": [name], "traffic.offered_mbps": 1e-6}).schemes[name]
    assert (quiet.files.count, quiet.utilization, quiet.signaling.values) == (0, 0, 0)
    assert quiet.wire_bytes_per_slot < 1


def test_a_report_to_the_coordinator_holds_active_users_only():
    few, many = (
        run(SMALL | {"schemes": ["centralized"], "network.users_per_cell": users})
        .schemes["centralized"]
        .wire_bytes_per_slot
        for users in (3, 60)
    )
    assert many < 3 * few


def test_an_overloaded_run_and_a_short_one_say_so():
    def notes(load, slots):
        return " ".join(one_cell(load, 2, slots).schemes["reuse-1"].warnings)

    assert "overloaded" in notes(1.5, 2000)
    assert "too short" in notes(0.5, 500)
    assert "overloaded" not in notes(0.5, 2000)


@pytest.mark.parametrize(
    ("slots", "least", "most", "note"),
    [(60, 0.05, 1, "is zero"), (350, 0.02, 0.05, "lowers the 5th"), (800, 0, 0.02, "")],
)
def test_files_that_the_end_of_a_drop_leaves_with_nothing_get_a_note(slots, least, most, note):
    results = one_cell(0.6, 1, slots, drops=12, warm_up_slots=100)
    assert least < np.mean(results.table("files")["bits"] == 0) < most
    notes = [text for text in results.schemes["reuse-1"].warnings if "got nothing" in text]
    assert [note in text for text in notes] == [True] * bool(note)


def test_slots_and_warm_up_follow_the_traffic_unless_given():
    small, large, given = (
        intercell.load_scenario(None, {"traffic.model": "ftp", **keys})
        for keys in ({}, {"traffic.file_bytes": 2_000_000}, {"slots": 7, "warm_up_slots": 0})
    )
    assert large.slots > 2 * small.slots > 2000
    assert large.warm_up_slots > 2 * small.warm_up_slots > 500
    assert (given.slots, given.warm_up_slots) == (7, 0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"traffic.model": "ftp", "bound": True}, "bound.*full buffers"),
        ({"traffic.utilization": 0.5}, "traffic.utilization: has no effect without"),
        ({"traffic.model": "ftp", "traffic.file_bytes": 0}, "traffic.file_bytes"),
        ({"traffic": {"model": "ftp", "file_bytes": 1, "offered_mbps": 1e5}}, "traffic.file_bytes"),
        ({"traffic.offered_mbps": 3}, "traffic.offered_mbps.*traffic.model"),
        ({"traffic.model": "video"}, "traffic.model"),
        ({"link.target_bler": 0.2}, "link.target_bler.*link.adaptation"),
        ({"link": {"adaptation": "olla", "target_bler": 0}}, "link.target_bler"),
        ({"link.overhead": 1}, "link.overhead"),
        ({"link.adaptation": "olla", "slot_ms": 0.001}, "slot_ms"),
        ({"csi.period_slots": 0}, "csi.period_slots"),
        ({"csi.delay_slots": -1}, "csi.delay_slots"),
        ({"csi.subband": 51}, "csi.subband"),
    ],
)
def test_what_cannot_be_is_refused_by_its_key(keys, words):
    with pytest.raises(InputError, match=words):
        run(keys)


@pytest.mark.parametrize("name", ["two-cell", "lte", "nr"])
@pytest.mark.slow
def test_each_template_runs_and_is_never_overwritten(rig, name):
    rig.start("init", name).ends_with(0)
    rig.start("init", name).ends_with(2)
    short = {"drops": 1, "slots": 150, "warm_up_slots": 0, "schemes": ["reuse-1"]}
    short["precision"] = None
    if name != "two-cell":  # in so short a drop, no load reaches the template's utilization
        short["traffic.offered_mbps"] = 10
    results = testbed.run(
        intercell.load_scenario(rig.folder / f"{name}.toml", short), engine="inline"
    )
    assert results.schemes["reuse-1"].sum_rate_bps > 0


def test_a_sweep_over_the_load_draws_the_file_rates(rig):
    settings = [f"--set={key}" for key in ("traffic.model=ftp", "traffic.file_bytes=3000")]
    settings += [f"--set={key}" for key in ("drops=2", "slots=60", "warm_up_slots=5")]
    vary = ["--vary", "traffic.offered_mbps=2,20", "--scheme", "reuse-1,benefit"]
    rig.start("sweep", *settings, *vary, "--out", "load").ends_with(0)
    with open(rig.folder / "load" / "sweep.csv", newline="") as file:
        light, heavy = (row for row in csv.DictReader(file) if row["scheme"] == "reuse-1")
    assert float(light["utilization"]) < float(heavy["utilization"])
    assert float(light["file_mean_rate_bps"]) > float(heavy["file_mean_rate_bps"])
    assert len([*(rig.folder / "load" / "figures").glob("file-*-rate.png")]) == 4


def test_with_no_file_there_is_no_file_rate(rig):
    keys = SMALL | {"traffic.offered_mbps": 1e-6, "slots": 5, "schemes": ["reuse-1", "reuse-hard"]}
    files = run(keys, out=rig.out).schemes["reuse-1"].files
    assert (files.count, files.mean_rate_bps, files.edge_difference_bps) == (0, None, None)
    rig.start("report", rig.out).ends_with(0)
    vary = ["--vary", "traffic.offered_mbps=1e-6,40"]
    rig.start("sweep", rig.out / "summary.json", *vary, "--out", "load").ends_with(0)
    assert (rig.folder / "load" / "figures" / "file-edge-rate.png").exists()


def test_a_grant_for_users_who_have_finished_does_not_stall_the_others():
    keys = {"schemes": ["centralized@period=100"], "network.users_per_cell": 8, "slots": 300}
    (granted,) = run(SMALL | keys | {"traffic.offered_mbps": 1.5}).schemes.values()
    assert granted.files.mean_time_s < 0.025  # a stalled file waits half a period on average


def test_the_outer_loop_warms_up_on_files():
    keys = SMALL | {"link.adaptation": "olla", "schemes": ["reuse-1"], "slots": 40}
    short, full = (run(keys | {"warm_up_slots": n}).schemes["reuse-1"] for n in (0, 150))
    assert short.files == full.files
    assert short.block_error_rate == full.block_error_rate
