"""The tail of a drop, the lengths that follow from the load, and what is said of the queues."""

import numpy as np
import pytest

import intercell
from intercell.errors import InputError
from intercell.radio.source import open_channel
from intercell.schemes import Decision, Scheme
from testbed.planning.load import FIRST_PILOTS, QueueModel
from testbed.planning.resolved import ResolvedScenario
from tests.reference import run
from tests.rig import tables


def apart(load, cells=8, snr_db=0, **keys):
    """Return cells that do not hear each other, where a lone file takes 50 ms."""
    cell_bps = 6 * 180e3 * np.log2(1 + 10 ** (snr_db / 10))
    network = {"layout": "symmetric", "cells": cells, "users_per_cell": 10, "sir_db": 100}
    traffic = {"file_bytes": round(cell_bps * 0.05 / 8), "offered_mbps": load * cell_bps / 1e6}
    return {
        "network": network | {"snr_db": snr_db},
        "traffic": traffic | {"model": "ftp"},
        "channel.fading": "none",
        "radio.subcarriers": 6,
        "scheduler.weights": "proportional-fair",
        "schemes": ["reuse-1"],
        **keys,
    }


def fluid_times_s(load, files=40_000):
    """Return steady file times where users share a cell equally, and each serves files in order."""
    rng, queues, times, now = np.random.default_rng(0), {}, [], 0.0
    arrival = rng.exponential(1 / load)
    while len(times) < files:
        to_end = min((queue[0][1] for queue in queues.values()), default=np.inf)
        step = min(to_end * max(len(queues), 1), arrival - now)
        now += step
        for queue in queues.values():
            queue[0][1] -= step / len(queues)
        for user in [user for user, queue in queues.items() if queue[0][1] < 1e-9]:
            times.append(now - queues[user].pop(0)[0])
            if not queues[user]:
                del queues[user]
        if now >= arrival - 1e-12:
            queues.setdefault(rng.integers(10), []).append([now, 1.0])
            arrival = now + rng.exponential(1 / load)
    return 0.05 * np.array(times[500:]) + 0.001


def notes(keys):
    return " ".join(run(keys).schemes["reuse-1"].warnings)


@pytest.mark.slow
def test_a_stable_queue_gives_its_steady_state_with_no_length_given():
    scheme = intercell.run(apart(0.7, drops=16), engine="inline", workers=2).schemes["reuse-1"]
    files, times_s = scheme.files, fluid_times_s(0.7)
    assert files.unfinished == 0
    assert not scheme.warnings
    assert files.mean_time_s == pytest.approx(times_s.mean(), rel=0.1)
    assert files.median_rate_bps == pytest.approx(np.median(54_000 / times_s), rel=0.1)
    assert files.edge_rate_bps == pytest.approx(np.percentile(54_000 / times_s, 5), rel=0.15)


@pytest.mark.parametrize("snr_db", [-5, 20])
def test_the_estimated_load_is_the_offered_rate_over_the_capacity(snr_db):
    scenario = intercell.load_scenario(apart(0.6, snr_db=snr_db))
    model = QueueModel(scenario, open_channel(scenario), FIRST_PILOTS)
    load = model.load(scenario.traffic.offered_mbps)
    assert load == pytest.approx((0.6, 0.05, 0.6), rel=1e-3)


def test_lengths_grow_with_the_load_unless_slots_are_given():
    def lengths(load, **keys):
        scenario = ResolvedScenario(intercell.load_scenario(apart(load, **keys))).scenario
        return np.array([scenario.warm_up_slots, scenario.slots, scenario.traffic.tail_s])

    assert np.all(lengths(0.85) > 1.5 * lengths(0.7))
    assert np.all(lengths(0.7) > 1.5 * lengths(0.4))
    assert lengths(3)[1] < 1000 < lengths(3, snr_db=-10, **{"channel.fading": "iid"})[1]
    assert lengths(0.85, slots=7).tolist() == [100, 7, 0]
    assert lengths(0.85, warm_up_slots=3, **{"traffic.tail_s": 0.2})[::2].tolist() == [3, 0.2]


def test_lengths_that_followed_from_the_load_follow_it_again():
    results = intercell.run(apart(0.6, cells=4, drops=1), engine="inline")
    assert results.scenario.traffic.tail_s > 0
    for source in (results.scenario, results.folder / "summary.json"):
        heavier = intercell.load_scenario(source, {"traffic.offered_mbps": 0.9})
        assert ResolvedScenario(heavier).scenario.traffic.tail_s > results.scenario.traffic.tail_s
        assert intercell.load_scenario(source, {"slots": 9}).traffic.tail_s == 0


def test_with_a_tail_a_files_rate_is_the_one_that_it_has_in_a_longer_drop():
    keys = apart(0.7, cells=2, drops=1, warm_up_slots=100)
    short = run(keys | {"slots": 300, "traffic.tail_s": 5}).table("files")
    long = run(keys | {"slots": 900}).table("files")
    assert {*short["state"]} == {"done"}
    assert np.any(short["arrival_s"] + short["time_s"] > 0.3)
    assert np.array_equal(short["rate_bps"], long["rate_bps"][long["arrival_s"] <= 0.299])


@pytest.mark.parametrize("engine", ["inline", pytest.param("processes", marks=pytest.mark.slow)])
def test_the_tail_changes_nothing_but_the_files(engine):
    keys = apart(0.9, cells=2, drops=2, slots=100, warm_up_slots=50)
    keys["schemes"] = ["gradient@delay_ms=3", "centralized@delay_ms=1"]
    plain, tailed = run(keys), run(keys | {"traffic.tail_s": 0.05}, engine)
    assert tables(plain.folder).pop("files.csv") != tables(tailed.folder).pop("files.csv")
    for name in ("slots.csv", "links.csv", "users.csv", "drops.csv"):
        assert tables(plain.folder)[name] == tables(tailed.folder)[name]
    for scheme in tailed.schemes.values():
        files = scheme.files
        assert files.arrived_bits == files.delivered_bits + files.queued_bits + files.dropped_bits


def test_a_tail_takes_the_last_slots_of_a_trace(tmp_path):
    np.savez(tmp_path / "t.npz", gain=np.full((200, 1, 1, 1), 1e-12), serving=[0])
    keys = {"channel.trace": tmp_path / "t.npz", "schemes": ["reuse-1"], "traffic.model": "ftp"}
    keys |= {"traffic.file_bytes": 1000, "traffic.offered_mbps": 0.8}
    scheme = run(keys | {"traffic.tail_s": 0.08}, workers=1).schemes["reuse-1"]
    assert (scheme.slots, scheme.files.unfinished) == (120, 0)
    with pytest.raises(InputError, match=r"traffic\.tail_s.*200"):
        run(keys | {"traffic.tail_s": 0.2})


def test_a_stable_queue_that_still_fills_is_not_called_overloaded():
    said = notes(apart(0.85, drops=3, slots=250, warm_up_slots=0))
    assert "still filling" in said
    assert "overloaded" not in said


def test_one_overloaded_cell_among_idle_ones_is_called_so():
    keys = apart(0.35, cells=4, drops=1, slots=1500, warm_up_slots=0)
    assert "overloaded" in notes(keys | {"network.users_per_cell": [10, 0, 0, 0]})


def test_a_cell_that_rests_in_every_other_slot_can_be_overloaded_too():
    class Alternating(Scheme):
        def decide(self, view, inbox):
            decision = self.decide_in_outage(view, inbox)
            return Decision(decision.user, decision.power_w * (view.slot % 2))

    keys = apart(0.85, cells=2, drops=1, slots=600, warm_up_slots=0, schemes=[Alternating])
    scheme = run(keys | {"traffic.file_bytes": 1000}).schemes["Alternating"]
    assert "overloaded" in scheme.warnings[0]


def test_users_under_the_lowest_rate_are_no_overload():
    keys = apart(3, cells=2, snr_db=-20, drops=1, slots=300, warm_up_slots=0)
    said = notes(keys | {"radio.rate_model": "lte-cqi"})
    assert "under the lowest rate" in said
    assert "overloaded" not in said


def test_idle_stations_do_not_count_among_those_that_could_fall_back():
    keys = apart(0.3, cells=2, drops=1, slots=300, warm_up_slots=10)
    results = run(keys | {"schemes": ["reuse-1", "centralized", "benefit"], "backhaul.loss": 1})
    assert 0 < results.schemes["benefit"].utilization < 0.7
    assert [scheme.fallback_rate for scheme in results.schemes.values()] == [0, 1, 1]
