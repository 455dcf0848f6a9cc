"""Gains, allocations and rates as arrays: `draw`, batches of `allocate`, and datasets."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from intercell import InputError, RunError, allocate, draw, load_scenario
from intercell.schemes import reuse_soft
from testbed.planning.resolved import ResolvedScenario
from testbed.running.runner import Job, execute
from tests.reference import RADIO, random_network, rates, run
from tests.report.pages import SMALL, scheme_file
from tests.rig import settings

TRACE = Path(__file__).parents[1] / "fixtures" / "format-1" / "trace.npz"
KEYS = SMALL | {"drops": 3, "schemes": ["reuse-1", "benefit"], "network.attach": "strongest"}


def user_rates(gain, user, power_w, noise_w, bandwidth_hz=180e3):
    efficiency = rates(gain, user, power_w, noise_w)
    return [bandwidth_hz * efficiency[user == k].sum() for k in range(len(gain))]


def dataset(folder, keys, **more):
    results = execute(ResolvedScenario(load_scenario(keys)), Job(folder, dataset=True, **more))
    return results, arrays(folder)


def arrays(folder):
    return {path.stem: np.load(path, mmap_mode="r") for path in (folder / "dataset").iterdir()}


def test_draw_gives_the_gains_on_which_a_run_was_scored():
    keys = KEYS | {"backhaul.delay_ms": 2, "channel.speed_kmh": 100}
    results = run(keys, save_allocations=True)
    gain, serving = draw(keys, drop=2)
    sent, users = results.allocations("benefit"), results.table("users", "benefit")
    scored = [
        user_rates(*slot, results.scenario.radio.noise_w)
        for slot in zip(gain, sent["user"][4:], sent["power_w"][4:], strict=True)
    ]
    assert np.mean(scored, axis=0) == pytest.approx(users["rate_bps"][users["drop"] == 2])
    assert serving.tolist() == users["cell"][users["drop"] == 2].tolist()


def test_draw_gives_a_trace_whole_and_an_array_of_ones_own():
    assert np.array_equal(draw({"channel.trace": TRACE})[0], np.load(TRACE)["gain"])
    gain, _ = draw({"channel.fading": "none"})
    gain[0] = 0
    assert gain[1].all()


@pytest.mark.parametrize(
    ("keys", "drop", "reason"),
    [
        ({}, -1, "drop: must be a whole number"),
        ({}, 0.5, "drop: must be a whole number"),
        ({"channel.trace": TRACE}, 1, "drop: this trace is one drop"),
        ({"slots": 10**7, "radio.subcarriers": 4096}, 0, "slots: .* GB of memory"),
    ],
)
def test_draw_names_what_is_wrong(keys, drop, reason):
    with pytest.raises(InputError, match=reason):
        draw(keys, drop)


@pytest.mark.parametrize("scheme", ["centralized", "pricing"])
def test_a_batch_is_its_slots_one_by_one_with_the_rates_of_the_formula(scheme):
    rng = np.random.default_rng(0)
    # As many drops as slots, so that serving cells would fit the wrong axis too.
    drops = [random_network(rng, users, 4) for users in ([3, 1], [2, 2])]
    gain = np.array([[own, own[..., ::-1] / 2] for own, _ in drops])
    serving, weight = np.array([cells for _, cells in drops]), rng.uniform(1, 9, (2, 2, 4))
    found = allocate(gain, serving, scheme, **RADIO, weight=weight, subcarrier_bandwidth_hz=15e3)
    for at in np.ndindex(2, 2):
        alone = allocate(gain[at], serving[at[0]], scheme, **RADIO, weight=weight[at])
        assert np.array_equal(found.user[at], alone.user)
        assert np.array_equal(found.power_w[at], alone.power_w)
        expected = user_rates(gain[at], alone.user, alone.power_w, RADIO["noise_w"], 15e3)
        assert found.rate_bps[at] == pytest.approx(expected)


@pytest.mark.parametrize("model", ["shannon", "lte-cqi"])
def test_allocate_on_drawn_gains_gives_the_rates_of_the_run(model):
    results = run(KEYS | {"drops": 1, "radio.rate_model": model})
    radio = results.scenario.radio
    found = allocate(
        *draw(KEYS), "benefit", power_w=radio.power_w, noise_w=radio.noise_w, rate_model=model
    )
    assert found.rate_bps.mean(0) == pytest.approx(results.table("users", "benefit")["rate_bps"])


@pytest.mark.parametrize(
    "scheme",
    [
        "benefit@bits=2@group=3",
        "distributed@interference_limit_db=0",
        f"{reuse_soft.__file__}@low_power_db=-20",
    ],
    ids=["signaling", "limit", "option of a file"],
)
def test_settings_mean_in_allocate_what_they_mean_in_a_run(scheme):
    results = run(KEYS | {"drops": 1, "schemes": [scheme]})
    radio, expected = results.scenario.radio, results.table("users")["rate_bps"]
    given = {"power_w": radio.power_w, "noise_w": radio.noise_w}
    given["limit_w"] = radio.noise_w * 10 ** (radio.interference_limit_db / 10)
    assert allocate(*draw(KEYS), scheme, **given).rate_bps.mean(0) == pytest.approx(expected)
    plain = allocate(*draw(KEYS), scheme.partition("@")[0], **given)
    assert plain.rate_bps.mean(0) != pytest.approx(expected)


@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        ("benefit@delay_ms=2", "backhaul.delay_ms needs a run"),
        ("benefit@period=2", "signaling.period needs a run"),
        ("benefit@placebo=true", "placebo needs a run"),
        ("autonomous@price=auto", "price=auto needs a run"),
        ("benefit@bits=40", "bits: must be 1 to 32"),
        ("benefit@bist=2", "bist: unknown key"),
    ],
)
def test_a_setting_that_allocate_cannot_follow_is_named(scheme, words):
    with pytest.raises(InputError, match=words):
        allocate(np.ones((2, 2, 2)), [0, 1], scheme, **RADIO)


def test_a_batch_may_be_empty_and_its_arguments_must_fit():
    assert allocate(np.ones((0, 2, 2, 3)), [0, 1], **RADIO).rate_bps.shape == (0, 2)
    with pytest.raises(InputError, match=r"serving: .* calls for \(2,\) or \(5, 2\)"):
        allocate(np.ones((5, 2, 2, 3)), np.zeros((4, 2)), **RADIO)
    with pytest.raises(InputError, match="rate_model: unknown value"):
        allocate(np.ones((2, 2, 3)), [0, 1], **RADIO, rate_model="lte")


@pytest.mark.slow
def test_the_command_writes_gains_and_allocations_that_give_its_rates(rig):
    rig.start("dataset", *settings(KEYS), "--out", rig.out).ends_with(0, "arrays are in")
    saved, noise_w = arrays(rig.out), load_scenario().radio.noise_w
    assert saved["gain"].shape == (3, 2, 6, 2, 6)
    for drop, slot in np.ndindex(3, 2):
        gain, serving = draw(KEYS, drop)
        assert np.array_equal(saved["gain"][drop], gain)
        assert np.array_equal(saved["serving"][drop], serving)
        for name in KEYS["schemes"]:
            sent = (saved[f"{name}.{array}"][drop, slot] for array in ("user", "power_w"))
            expected = user_rates(gain[slot], *sent, noise_w)
            assert saved[f"{name}.rate_bps"][drop, slot] == pytest.approx(expected)


def test_a_dataset_of_a_trace_has_the_scored_slots_and_under_traffic_the_delivered_rates(tmp_path):
    keys = {"channel.trace": TRACE, "schemes": ["benefit@delay_ms=1"], "traffic.model": "ftp"}
    results, saved = dataset(tmp_path, keys | {"traffic.file_bytes": 100})
    slots = results.table("slots")
    assert slots["slot"][0] > 0
    assert np.array_equal(saved["gain"][0], np.load(TRACE)["gain"][slots["slot"]])
    assert saved["benefit@delay_ms=1.rate_bps"][0].sum(1) == pytest.approx(slots["sum_rate_bps"])
    assert slots["sum_rate_bps"].any()


def test_a_dataset_resumes_also_over_a_drop_that_was_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.planning.batch_size._MOST_DROPS", 1)
    flag, out = tmp_path / "fail", tmp_path / "out"
    body = f"assert not __import__('os').path.exists({str(flag)!r})"
    keys = KEYS | {"schemes": [scheme_file(tmp_path / "mine.py", body)]}
    with pytest.raises(RunError):
        dataset(out, keys, progress=lambda _, done, total: done > 2 and flag.touch())
    assert not (out / "dataset").exists()
    flag.unlink()
    (out / "drops" / "000001" / "gain").write_bytes(b"")
    execute(ResolvedScenario(load_scenario(keys)), Job(out, resume=True))
    np.testing.assert_equal(arrays(out), dataset(tmp_path / "whole", keys)[1])


def test_only_a_dataset_of_ours_is_ever_overwritten(tmp_path):
    keys = KEYS | {"drops": 1}
    dataset(tmp_path, keys)
    execute(ResolvedScenario(load_scenario(keys)), Job(tmp_path, overwrite=True))
    (tmp_path / "dataset").mkdir()  # ours is gone, and this one is the user's
    execute(ResolvedScenario(load_scenario(keys)), Job(tmp_path, overwrite=True))
    with pytest.raises(InputError, match="dataset is in the way"):
        dataset(tmp_path, keys, overwrite=True)
    with pytest.raises(InputError, match="differs in writing no dataset"):
        dataset(tmp_path, keys, resume=True)


def test_a_dataset_too_large_for_the_disk_is_refused_before_it_starts(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match=r"has 2\.8 GB, writing it takes 5\.7 GB.* 1\.0 GB free"):
        dataset(tmp_path, {"drops": 10_000, "schemes": ["reuse-1"]})
    assert not list(tmp_path.iterdir())
