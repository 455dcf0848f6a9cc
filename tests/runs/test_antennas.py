"""Runs with several receive antennas."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest

import intercell
from channel_server.slot_loop import SlotLoop
from intercell import InputError
from intercell.radio.source import open_channel
from testbed.planning import batch_size
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine
from tests.radio.test_combining import chance_above
from tests.reference import run
from tests.rig import tables

TWO = {"receiver.antennas": 2, "radio.subcarriers": 5, "network.users_per_cell": 3}
SECTORS = TWO | {"network.layout": "hex", "network.sites": 1}
FILES = {"traffic": {"model": "ftp", "file_bytes": 1500, "offered_mbps": 0.6}, "slots": 30}
FILES |= {"warm_up_slots": 10, "csi": {"period_slots": 2, "delay_slots": 1}}


@pytest.mark.parametrize("combining", ["irc", "mrc"])
@pytest.mark.parametrize("keys", [{}, {"csi.delay_slots": 2}], ids=["exact", "late"])
def test_the_server_scores_by_the_real_combiner_at_the_real_powers(combining, keys):
    keys = SECTORS | keys | {"receiver.combining": combining, "drops": 1, "radio.snr_gap_db": 3}
    results = run(keys | {"schemes": ["distributed", "reuse-hard"]}, save_allocations=True)
    radio, phones = results.scenario.radio, open_channel(results.scenario).drop(0).phones
    for name in results.schemes:
        sent, total = results.allocations(name), np.zeros(5)
        for slot, cell, n in zip(*sent["power_w"].nonzero(), strict=True):
            parts = phones.vectors(int(slot), sent["user"][slot, cell, n][None])[0, :, :, :, n]
            links = (parts[:, 0] + 1j * parts[:, 1]) * np.sqrt(sent["power_w"][slot, :, n])
            own, others = links[:, cell], np.delete(links, cell, 1)
            covariance = radio.noise_w * np.eye(2) + others @ others.conj().T
            w = np.linalg.solve(covariance, own) if combining == "irc" else own
            sinr = abs(w.conj() @ own) ** 2 / (w.conj() @ covariance @ w).real
            total[slot] += 180e3 * np.log2(1 + sinr / radio.gap)
        assert results.table("slots", name)["sum_rate_bps"] == pytest.approx(total)


@pytest.mark.parametrize("combining", ["irc", "mrc"])
def test_a_trace_of_mean_gains_gives_the_rate_of_the_closed_form(tmp_path, combining):
    np.savez(tmp_path / "mean.npz", gain=[[10.0, 10.0], [10.0, 10.0]], serving=[0, 1])
    stated = {"axes": "user,cell", "add_fading": True, "unit": "power"}
    keys = {"channel": {"trace": tmp_path / "mean.npz", "fading": "iid", "trace_format": stated}}
    keys |= {"receiver": {"antennas": 2, "combining": combining}, "schemes": ["reuse-1"]}
    keys |= {"radio": {"subcarriers": 1000, "power_dbm": 60, "noise_dbm": 30}}
    bits = np.arange(0.005, 12, 0.01)  # the mean is the integral of the chance to exceed
    expected = sum(chance_above(2**b - 1, 2, 10, [10], combining) for b in bits) * 0.01
    found = run(keys).schemes["reuse-1"].sum_rate_bps / (2 * 1000 * 180e3)
    assert found == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize(
    "receiver", [{}, {"combining": "mrc"}, {"antennas": 4, "correlation": 0.9}]
)
def test_the_limit_and_the_guarantee_hold_after_a_combiner(receiver):
    keys = SECTORS | {"schemes": ["distributed", "centralized", "reuse-1"]}
    keys["radio.interference_limit_db"] = -10
    results = run(keys | {f"receiver.{key}": value for key, value in receiver.items()})
    assert results.schemes["reuse-1"].limit_violation_rate > 0.1
    for name in ("distributed", "centralized"):
        own = results.schemes[name]
        assert own.limit_violation_rate == own.broken_guarantee_rate == 0
        assert 0 < own.guaranteed_rate_bps < own.sum_rate_bps


def test_a_guarantee_that_an_estimated_covariance_breaks_is_marked():
    keys = TWO | {"receiver.covariance_samples": 2, "radio.interference_limit_db": -10}
    results = run(keys | {"schemes": ["distributed"]})
    assert results.schemes["distributed"].broken_guarantee_rate > 0
    assert "an estimated covariance can leave" in " ".join(results.schemes["distributed"].warnings)
    assert "! " in str(results)


def test_with_late_reports_only_schemes_that_keep_the_limit_have_a_violation_rate():
    keys = TWO | {"csi.delay_slots": 9, "receiver.combining": "mrc"}
    schemes = run(keys | {"schemes": ["distributed", "reuse-1"]}).schemes
    assert schemes["distributed"].limit_violation_rate > 0
    assert schemes["reuse-1"].limit_violation_rate is None


def test_reported_gain_and_interference_give_the_sinr_of_the_real_combiner():
    keys = SECTORS | {"csi.delay_slots": 1, "receiver.covariance_samples": 4}
    resolved = ResolvedScenario(intercell.load_scenario(keys | {"schemes": ["autonomous"]}))
    loop = SlotLoop([resolved.drop_run("autonomous", 0, resolved.channel.drop(0))])
    loop.warm_up(engine := InlineEngine())
    (last,) = loop.play(engine, 1)
    report, noise_w = loop.observe(), resolved.scenario.radio.noise_w
    told = 0
    for row, user in enumerate(loop.batch.in_drop[report.rows.user]):
        cell = loop.run.drop.serving[user]
        power_w = last.power_w[0, cell] * (last.user[0, cell] == user)
        sinr = report.gain[row, cell] * power_w / (noise_w + report.interference_w[row])
        rate_bps = 180e3 * np.log2(1 + sinr).sum()
        if report.interference_w[row][power_w > 0].all():
            assert rate_bps == pytest.approx(last.user_rate_bps[0, user])
            told += rate_bps > 0
        else:  # the combiner did better than the reported gain can say
            assert rate_bps < last.user_rate_bps[0, user]
    assert told


@pytest.mark.parametrize("keys", [{}, FILES, FILES | {"channel.fading": "iid"}])
def test_a_drop_gives_the_same_bits_alone_and_in_a_batch(keys, monkeypatch):
    keys = SECTORS | keys | {"schemes": ["gradient", "distributed"], "drops": 3}
    keys |= {"receiver.covariance_samples": 8, "network.users_per_cell": [4, 0, 2]}
    together = run(keys)
    monkeypatch.setattr(batch_size, "_MOST_DROPS", 1)
    assert tables(run(keys).folder) == tables(together.folder)


@pytest.mark.parametrize("name", ["lte", "nr"])
def test_a_template_with_one_antenna_has_no_use_for_its_other_receiver_keys(name):
    template = tomllib.loads((files("testbed") / "templates" / f"{name}.toml").read_text())
    assert intercell.load_scenario(template).receiver.estimates
    scenario = intercell.load_scenario(template, {"receiver.antennas": 1, "slots": 1})
    del template["receiver"]
    plain = intercell.load_scenario(template, {"slots": 1})
    assert np.array_equal(intercell.draw(scenario)[0], intercell.draw(plain)[0])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bound": True}, "bound: .*receiver.antennas = 1"),
        ({"channel.trace": "any.npz"}, "receiver.antennas: .*add_fading"),
        ({"receiver.antennas": 3}, "receiver.antennas: must be 1, 2 or 4"),
        ({"receiver.covariance_samples": 1}, "receiver.covariance_samples: 2 antennas need"),
        ({"receiver.correlation": 0.5, "channel.fading": "none"}, "receiver.correlation: has no"),
    ],
)
def test_what_cannot_work_is_refused_by_key(keys, words):
    with pytest.raises(InputError, match=words):
        intercell.load_scenario(TWO | keys)
