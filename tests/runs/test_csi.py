"""Channel reports: no station sees a gain that is newer or finer than `[csi]` allows."""

import pickle

import numpy as np
import pytest

from intercell.radio.source import open_channel
from tests.reference import run

RECORDER = """
import pickle
from intercell.schemes.reuse_1 import Reuse1

class Recorder(Reuse1):
    measures = True

    def decide(self, view, inbox):
        with open(__file__ + ".views", "ab") as file:
            pickle.dump((view.cell, view.slot, view.gain, view.interference_w), file)
        return super().decide(view, inbox)
"""
KEYS = {"drops": 1, "slots": 14, "radio.subcarriers": 7, "channel.speed_kmh": 100}


def views(tmp_path, keys):
    (tmp_path / "recorder.py").write_text(RECORDER)
    results = run(KEYS | keys | {"schemes": [tmp_path / "recorder.py"]})
    with open(tmp_path / "recorder.py.views", "rb") as file:
        seen = []
        while file.peek(1):
            seen.append(pickle.load(file))
    return open_channel(results.scenario).drop(0), [view for view in seen if view[1] >= 0]


def reported(values, subband, step_db):
    means = np.empty(values.shape)
    for first in range(0, values.shape[-1], subband):
        part = np.s_[..., first : first + subband]
        means[part] = values[part].mean(-1, keepdims=True)
    return 10 ** (np.round(10 * np.log10(means) / step_db) * step_db / 10) if step_db else means


@pytest.mark.parametrize(
    ("period", "delay", "subband", "step_db"),
    [(1, 0, 1, 0), (5, 0, 1, 0), (1, 3, 1, 0), (1, 0, 3, 0), (1, 0, 1, 2), (5, 6, 3, 2)],
)
def test_a_station_sees_the_last_report_that_has_arrived(tmp_path, period, delay, subband, step_db):
    csi = {"period_slots": period, "delay_slots": delay, "subband": subband, "step_db": step_db}
    drop, seen = views(tmp_path, {"csi": csi})
    assert len(seen) == 2 * 14
    for cell, slot, gain, interference_w in seen:
        measured = max(m for m in range(-20 * period, 20, period) if m + delay <= slot)
        true = drop.gains(measured, 1)[0][drop.serving == cell]
        assert gain == pytest.approx(reported(true, subband, step_db), rel=1e-5, abs=0)
        heard = drop.gains(min(measured, slot - 1) if delay else measured - 1, 1)[0]
        if interference_w is not None:
            watts = heard[drop.serving == cell, 1 - cell] * 10**1.6 / 7
            assert interference_w == pytest.approx(reported(watts, subband, step_db), 1e-5, 0)
    assert all(interference_w is not None for *_, interference_w in seen[10:])


@pytest.mark.parametrize("name", ["reuse-1", "benefit", "centralized", "pricing", "joint"])
def test_gains_that_no_report_holds_yet_change_no_decision(tmp_path, name):
    """Two traces differ from slot 20 on, and within subbands."""
    rng, serving, sent = np.random.default_rng(0), [0, 0, 1, 1], []
    first = rng.exponential(1e-12, (30, 4, 2, 4))
    second = first[..., [1, 0, 3, 2]]
    second[20:] = rng.exponential(1e-12, (10, 4, 2, 4))
    for gain in (first, second):
        np.savez(tmp_path / "trace.npz", gain=gain, serving=serving)
        keys = {"channel.trace": tmp_path / "trace.npz", "drops": 1, "slots": 30}
        keys |= {"csi": {"delay_slots": 4, "subband": 2}, "schemes": [name]}
        saved = run(keys, save_allocations=True).allocations(name)
        sent.append(np.concatenate((saved["user"], saved["power_w"]), 1))
    assert np.array_equal(sent[0][:-6], sent[1][:-6])
    assert not np.array_equal(sent[0][-6:], sent[1][-6:])


def test_late_reports_cost_rate_but_no_backhaul_bytes():
    keys = {"schemes": ["reuse-1"], "channel.speed_kmh": 60}
    fresh, late = (run(keys | {"csi.delay_slots": d}).schemes["reuse-1"] for d in (0, 6))
    assert late.sum_rate_bps < 0.9 * fresh.sum_rate_bps
    assert late.signaling.wire_bytes == 0


@pytest.mark.parametrize(
    ("name", "model", "weak"),
    [
        ("reuse-1", "shannon", 1e-13),
        ("distributed", "shannon", 1e-13),
        ("reuse-1", "lte-cqi", 1e-16),
    ],
)
def test_fair_weights_know_no_more_than_the_reports(tmp_path, name, model, weak):
    """The traces differ by less than the reports' step; the weakest gains straddle CQI 1."""
    rng, users = np.random.default_rng(0), []
    for _ in range(2):
        gain = np.array([1e-12, weak])[:, None, None] * rng.uniform(0.33, 0.8, (60, 2, 1, 3))
        np.savez(tmp_path / "trace.npz", gain=gain, serving=[0, 0])
        keys = {"channel.trace": tmp_path / "trace.npz", "drops": 1, "slots": 60, "schemes": [name]}
        keys |= {"csi.step_db": 10, "scheduler.weights": "proportional-fair"}
        results = run(keys | {"radio.rate_model": model}, save_allocations=True)
        users.append(results.allocations(name)["user"])
    assert np.array_equal(*users)
    assert users[0].mean() == pytest.approx(0.5, abs=0.05)
    assert results.schemes[name].guaranteed_rate_bps is None
