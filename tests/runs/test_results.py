import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import intercell
import testbed
from intercell.results.metrics import time_bin, time_percentile_us
from tests.reference import rates, run, slots_of

STORED = Path(__file__).parents[1] / "fixtures" / "format-1"


def test_the_summary_follows_from_the_allocations():
    keys = {"drops": 6, "slots": 40, "schemes": ["reuse-soft"], "network.users_per_cell": [2, 1]}
    results = run({**keys, "radio.subcarriers": 10}, save_allocations=True)
    noise, user_rates = results.scenario.radio.noise_w, np.zeros((6, 3))
    saved = results.allocations("reuse-soft").values()
    for index, ((gain, _), user, power) in enumerate(zip(slots_of(results), *saved, strict=True)):
        np.add.at(user_rates[index // 40], user, rates(gain, user, power, noise) * 180e3 / 40)
    scheme, per_drop, per_user = (
        results.schemes["reuse-soft"],
        user_rates.sum(1),
        user_rates.ravel(),
    )
    assert results.table("users")["rate_bps"] == pytest.approx(per_user)
    assert results.table("drops")["sum_rate_bps"] == pytest.approx(per_drop)
    low, high = stats.ttest_1samp(per_drop, 0).confidence_interval()
    assert (scheme.sum_rate_bps, scheme.sum_rate_ci95_bps) == pytest.approx(
        ((low + high) / 2, (high - low) / 2)
    )
    assert scheme.edge_rate_bps == pytest.approx(np.quantile(per_user, 0.05))
    assert scheme.jain_index == pytest.approx(1 / (1 + stats.variation(per_user) ** 2))


def test_the_snapshot_holds_the_caps_that_distributed_obeys():
    shot = run({"schemes": ["distributed"]}).table("snapshot")
    assert shot["power_w"] == pytest.approx(shot["cap_w"], rel=1e-6)


def test_slot_time_percentiles_are_within_their_bin():
    seconds = np.random.default_rng(0).lognormal(-7, 1, 5000)
    counts = dict(zip(*np.unique([*map(time_bin, seconds)], return_counts=True), strict=True))
    for percent in (50, 99):
        assert time_percentile_us(counts, percent) == pytest.approx(
            np.percentile(seconds, percent) * 1e6, rel=0.01
        )


def test_a_label_that_looks_like_a_formula_stays_text(tmp_path):
    rows = [
        f"0,{user},{cell},0,1e-12,{home}"
        for user, home in (("=1+1", "a"), ("-x", "b"))
        for cell in "ab"
    ]
    (tmp_path / "t.csv").write_text("\n".join(["slot,user,cell,subcarrier,gain,serving", *rows]))
    results = run({"channel.trace": tmp_path / "t.csv", "schemes": ["reuse-1"]})
    with (results.folder / "users.csv").open() as file:
        assert {row["label"] for row in csv.DictReader(file)} == {"'=1+1", "'-x"}
    assert set(results.table("users")["label"]) == {"=1+1", "-x"}


def test_a_stored_run_of_format_1_opens_whole():
    results, stored = (
        testbed.Results(STORED / "run"),
        json.loads((STORED / "run" / "summary.json").read_text()),
    )
    assert results.summary.model_dump(mode="json") == stored
    for name in ("slots", "drops", "users", "links", "cells", "snapshot"):
        with (STORED / "run" / f"{name}.csv").open() as file:
            header, *rows = csv.reader(file)
        assert {key: len(column) for key, column in results.table(name).items()} == dict.fromkeys(
            header, len(rows)
        )
    assert results.allocations("centralized")["power_w"].shape == (4, 2, 6)
    assert results.scenario.backhaul.links[0].delay_ms == 1


@pytest.mark.parametrize("source", ["scenario.toml", "run/summary.json"])
def test_a_stored_scenario_of_format_1_still_gives_its_stored_results(source):
    fresh, stored = testbed.run(STORED / source, engine="inline"), testbed.Results(STORED / "run")
    for name, scheme in stored.schemes.items():
        assert fresh.schemes[name].sum_rate_bps == pytest.approx(scheme.sum_rate_bps, rel=1e-3)
        assert fresh.schemes[name].signaling.model_dump().items() >= (
            scheme.signaling.model_dump().items()
        )


def test_a_stored_trace_of_format_1_opens():
    results = run({"channel.trace": STORED / "trace.npz", "schemes": ["reuse-1"]})
    stored = testbed.Results(STORED / "run").table("drops", "reuse-1")["sum_rate_bps"][0]
    assert results.schemes["reuse-1"].sum_rate_bps == pytest.approx(stored, rel=1e-9)


def test_a_newer_format_is_refused(tmp_path):
    shutil.copytree(STORED / "run", tmp_path / "run")
    summary = tmp_path / "run" / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"format": 2}))
    with pytest.raises(intercell.InputError, match=r"has format 2.*upgrade"):
        testbed.Results(tmp_path / "run")


def test_results_with_no_folder_survive_a_pickle_and_others_a_change_of_directory(
    tmp_path, monkeypatch
):
    results = run({"schemes": ["reuse-1"]}, save_allocations=True)
    folder, rates_bps, packed = results.folder, results.table("users"), pickle.dumps(results)
    del results
    restored = pickle.loads(packed)
    assert not folder.exists()
    assert np.array_equal(restored.table("users")["rate_bps"], rates_bps["rate_bps"])
    assert restored.allocations("reuse-1")["user"].shape == (10, 2, 50)
    monkeypatch.chdir(STORED)
    stored = testbed.Results("run")
    monkeypatch.chdir(tmp_path)
    assert len(stored.table("cells")["cell"]) == 2


@pytest.mark.parametrize("origin", ["derived", "given", "release 1.0.0"])
def test_keys_that_followed_from_others_follow_again(origin):
    given = {"radio.noise_dbm": -174 + 10 * np.log10(180e3) + 9, "network.placement": "edge"}
    results = run({"schemes": ["reuse-1"]} | (given if origin == "given" else {}))
    results = testbed.Results(STORED / "run") if origin == "release 1.0.0" else results
    assert results.scenario.radio.noise_dbm == pytest.approx(-112.447, abs=1e-3)
    changes = {"radio.subcarrier_bandwidth_hz": 15e3, "network.layout": "hex"}
    for source in (results.scenario, results.folder / "summary.json"):
        changed = intercell.load_scenario(source, changes | {"network.users_per_cell": 2})
        found = round(changed.radio.resolved_noise_dbm, 2), changed.network.resolved_placement
        assert found == ((-112.45, "edge") if origin == "given" else (-123.24, "uniform"))
