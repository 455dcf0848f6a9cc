"""What pilot drops find: the load for a utilization, and the options that are "auto"."""

import json

import numpy as np
import pydantic
import pytest

import intercell
from intercell import InputError
from intercell.schemes import Decision, Options, Scheme
from testbed.running import load_search, tasks, tuning
from tests.reference import run
from tests.rig import tables

FILES = {"traffic.model": "ftp", "traffic.file_bytes": 5000, "radio.subcarriers": 8}
BUSY = FILES | {"traffic.utilization": 0.5, "schemes": ["reuse-1"]}


@pytest.fixture
def few_pilots(monkeypatch):
    monkeypatch.setattr(load_search, "_MOST_PLAYED", 16)
    monkeypatch.setattr(load_search, "_MOST_MODELED", 32)


@pytest.mark.slow
def test_on_one_flat_cell_the_load_is_the_utilization_times_the_capacity():
    keys = {"network": {"layout": "symmetric", "cells": 1, "snr_db": 20}, "channel.fading": "none"}
    results = intercell.run(
        BUSY | keys | {"drops": 1, "traffic.file_bytes": 20_000}, engine="inline"
    )
    capacity_mbps = 8 * 0.18 * np.log2(101)
    assert results.summary.found.offered_mbps == pytest.approx(0.5 * capacity_mbps, rel=0.02)
    assert results.scenario.traffic.offered_mbps == results.summary.found.offered_mbps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("utilization", "keys"),
    [
        (0.3, {}),
        (0.7, {"network": {"layout": "hex", "sites": 1}, "scheduler.weights": "proportional-fair"}),
    ],
)
def test_reuse_1_is_as_busy_as_asked_within_three_points(utilization, keys):
    keys = BUSY | keys | {"traffic.utilization": utilization, "drops": 384, "traffic.tail_s": 0}
    results = intercell.run(keys, engine="inline")
    assert results.schemes["reuse-1"].utilization == pytest.approx(utilization, abs=0.03)
    assert f"Mbit/s a cell keeps reuse-1 {100 * utilization:g} % busy" in str(results)


@pytest.mark.slow
def test_all_schemes_get_that_load_on_any_workers_and_in_a_sweep():
    keys = BUSY | {"schemes": ["autonomous", "benefit"], "drops": 2, "slots": 100}
    here, shared = run(keys), run(keys, workers=2)
    assert tables(here.folder) == tables(shared.folder)
    load = here.summary.found.offered_mbps
    plain = run(
        keys
        | {
            "traffic.utilization": None,
            "traffic.offered_mbps": load,
            "warm_up_slots": here.scenario.warm_up_slots,
        }
    )
    assert tables(plain.folder) == tables(here.folder)
    frame = intercell.sweep(keys, {"traffic.utilization": [0.2, 0.5]}, workers=1).frame()
    assert frame["found_offered_mbps"][0] < frame["found_offered_mbps"][2] == load


def test_either_key_replaces_the_other_and_both_at_once_are_refused():
    busy = intercell.load_scenario(BUSY)
    plain = intercell.load_scenario(busy, {"traffic.offered_mbps": 3})
    assert (plain.traffic.utilization, plain.traffic.offered_mbps) == (None, 3)
    assert intercell.load_scenario(plain, {"traffic.utilization": 0.2}).traffic.utilization == 0.2
    both = {"model": "ftp", "utilization": 0.5, "offered_mbps": 3}
    for source in ({"traffic": both}, {f"traffic.{key}": value for key, value in both.items()}):
        with pytest.raises(InputError, match=r"traffic\.utilization.*leave"):
            intercell.load_scenario(source)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"traffic.utilization": 0.99}, "queues would have to grow without end"),
        ({"network.users_per_cell": [3, 0], "traffic.utilization": 0.6}, "only 50 % of the cells"),
        ({"radio.power_dbm": -100, "radio.rate_model": "lte-cqi"}, "only 0 % of the cells"),
    ],
)
def test_a_utilization_that_no_load_reaches_is_refused_with_the_reason(keys, reason):
    with pytest.raises(InputError, match=rf"traffic\.utilization: no load reaches .*{reason}"):
        run(BUSY | keys)


class Peaked(Scheme):
    """Alone in its cell, it is best at full power: where `peak` is 0.3 and `steps` is 7."""

    class Options(Options):
        peak: float = pydantic.Field(0.9, ge=0, le=1)
        steps: int = pydantic.Field(7, ge=1, le=10)
        share: float = pydantic.Field(1.0, gt=0, le=1)
        unbounded: float = 1.0
        mode: str = "auto"

    def decide(self, view, inbox):
        own = self.options
        share = own.share / (1 + 50 * (own.peak - 0.3) ** 2 + (own.steps - 7) ** 2)
        decision = self.decide_in_outage(view, inbox)
        return Decision(decision.user, decision.power_w * share)


ALONE = {"network": {"layout": "symmetric", "cells": 1}, "radio.subcarriers": 4}
ALONE |= {"schemes": [Peaked]}


def tuned(keys=(), **options):
    results = run(ALONE | dict(keys) | {"options.peaked": options})
    return results, results.summary.found.schemes["Peaked"]


@pytest.mark.parametrize(
    "keys", [{}, FILES | {"slots": 60, "warm_up_slots": 0}], ids=["full", "files"]
)
def test_a_users_option_is_tuned_to_its_known_best(keys, monkeypatch):
    monkeypatch.setattr(tuning, "_DROPS", 2)
    results, found = tuned(keys, peak="auto", mode="auto")
    assert found.values == {"peak": pytest.approx(0.3, abs=0.03)}
    assert not found.at_range_end
    by_hand = run(ALONE | keys | {"options.peaked": found.values})
    assert tables(by_hand.folder) == tables(results.folder)


def test_whole_numbers_stay_whole_and_a_best_value_at_an_end_gets_a_note():
    results, found = tuned(steps="auto", share="auto", peak=0.3)
    assert (found.values, found.at_range_end) == ({"steps": 7, "share": 1.0}, ["share"])
    assert "Note for Peaked: its best share is at the end of the range" in str(results)


def test_an_option_with_no_range_cannot_be_auto():
    with pytest.raises(InputError, match=r"options\.Peaked\.unbounded: 'auto' needs a range"):
        tuned(unbounded="auto")


def test_each_scheme_gets_the_same_trials_on_pilots_only_and_a_placebo_its_schemes_values(
    monkeypatch,
):
    play, trials = tuning.play_pilots, []

    def counted(resolved, numbers, advance):
        trials.append((*resolved.rivals, tuple(numbers)))
        return play(resolved, numbers, advance)

    monkeypatch.setattr(tuning, "play_pilots", counted)
    schemes = ["autonomous@price=auto", "distributed@interference_limit_db=auto"]
    found = run({"schemes": schemes, "placebos": True, "radio.subcarriers": 4}).summary.found
    assert set(trials) == {(name, tuple(range(-20, 0))) for name in schemes}
    assert all(20 <= trials.count(trial) <= 21 for trial in trials)
    assert found.schemes[schemes[1]] == found.schemes[schemes[1] + "@placebo=true"]


@pytest.mark.usefixtures("few_pilots")
def test_a_repeat_from_the_summary_needs_no_search_unless_something_has_changed(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(tuning, "_DROPS", 2)
    keys = BUSY | {"schemes": ["autonomous"], "options.autonomous.price": "auto", "slots": 50}
    first = run(keys, out=tmp_path)
    for search in ("tune", "guess_load", "find_load"):
        monkeypatch.setattr(tasks, search, lambda *_: pytest.fail("it searched again"))
    for source in (tmp_path / "summary.json", first.scenario):
        again = intercell.run(source, engine="inline")
        assert (tables(again.folder), again.summary.found) == (
            tables(tmp_path),
            first.summary.found,
        )
    louder = intercell.load_scenario(tmp_path / "summary.json", {"radio.power_dbm": 30})
    with pytest.raises(pytest.fail.Exception):
        intercell.run(louder, engine="inline")
    stored = json.loads((tmp_path / "summary.json").read_text())
    assert stored["found"]["schemes"]["autonomous"]["values"].keys() == {"price"}


@pytest.mark.usefixtures("few_pilots")
def test_the_learning_environment_gets_the_same_load():
    env = intercell.parallel_env(BUSY | {"slots": 100})
    load = run(BUSY | {"slots": 100}).summary.found.offered_mbps
    assert env._source.resolved.scenario.traffic.offered_mbps == load
