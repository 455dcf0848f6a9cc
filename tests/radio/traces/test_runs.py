"""What a run makes of a trace, and says about it."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import testbed
from intercell import InputError, load_scenario
from testbed.planning.resolved import ResolvedScenario

# With 46 dBm on 4 subcarriers and -100 dBm of noise: an SNR of 30 dB and an SIR of 10 dB.
GAIN = np.where(np.eye(2), 1e-11, 1e-12)[None, :, :, None] * np.ones((3, 1, 1, 4))


def keys(folder: Path, gain: Any = GAIN, **stated: Any) -> dict[str, Any]:
    np.savez(folder / "t.npz", gain=gain, serving=[0, 1])
    channel = {"trace": str(folder / "t.npz"), "trace_format": stated}
    return {"channel": channel, "radio": {"noise_dbm": -100}, "schemes": ["reuse-1"]}


def rate_bps(snr_db: float) -> float:
    snr = 10 ** (snr_db / 10)
    return float(8 * 180e3 * np.log2(1 + snr / (1 + snr / 10)))


def run(scenario: Any) -> Any:
    return testbed.run(scenario, engine="inline").schemes["reuse-1"]


@pytest.mark.parametrize("command", ["run --engine inline", "sweep --vary seed=1,2 --workers 1"])
def test_a_command_first_prints_what_it_read(tmp_path: Path, command: str) -> None:
    (tmp_path / "s.json").write_text(json.dumps(keys(tmp_path)))
    words = [*command.split(), str(tmp_path / "s.json"), "--out", str(tmp_path / "out")]
    printed = subprocess.check_output([sys.executable, "-m", "testbed", *words], text=True)
    assert printed.startswith("Trace t.npz: 3 slots, 2 users, 2 cells, 4 subcarriers;")
    assert printed.count("median SNR 30.0 dB, median SIR 10.0 dB") == 1


@pytest.mark.parametrize(
    ("unit", "values"), [("loss", 1 / GAIN), ("loss-db", -10 * np.log10(GAIN))]
)
def test_losses_named_gain_need_their_unit(tmp_path: Path, unit: str, values: Any) -> None:
    with pytest.raises(InputError, match=f"unit={unit},"):
        run(keys(tmp_path, values))
    scheme = run(keys(tmp_path, values, unit=unit))
    assert scheme.sum_rate_bps == pytest.approx(rate_bps(30), rel=1e-3)
    assert not scheme.warnings
    assert "implausible" in run(keys(tmp_path, values, unit="power")).warnings[0]


def test_normalized_gains_run_with_a_note_or_a_stated_snr(tmp_path: Path) -> None:
    (note,) = run(keys(tmp_path, GAIN * 1e11)).warnings
    assert all(words in note for words in ("SNR of 140 dB", "radio.noise_dbm", "snr_db"))
    scheme = run(keys(tmp_path, GAIN * 1e11, snr_db=5))
    assert scheme.sum_rate_bps == pytest.approx(rate_bps(5))


def test_users_in_the_wrong_cells_get_a_note(tmp_path: Path) -> None:
    assert "SIR of -10 dB" in run(keys(tmp_path, GAIN[:, ::-1])).warnings[0]


def test_several_drops_give_an_interval_and_replay_from_the_summary(tmp_path: Path) -> None:
    scenario = keys(tmp_path, [GAIN, GAIN / 100], axes="drop,slot,user,cell,subcarrier")
    results = testbed.run(scenario, engine="inline")
    scheme, rates = results.schemes["reuse-1"], [rate_bps(30), rate_bps(10)]
    assert scheme.sum_rate_bps == pytest.approx(np.mean(rates), rel=1e-2)
    assert scheme.sum_rate_ci95_bps == pytest.approx(12.706 * np.ptp(rates) / 2, rel=1e-2)
    assert run(results.folder / "summary.json").sum_rate_bps == scheme.sum_rate_bps
    assert run(scenario | {"drops": 1}).sum_rate_bps == pytest.approx(rates[0], rel=1e-3)


def test_added_fading_takes_the_scenarios_drops_slots_and_band(tmp_path: Path) -> None:
    scenario = keys(tmp_path, GAIN[0, :, :, 0], axes="user,cell", add_fading=True)
    scheme = run(scenario | {"drops": 3, "slots": 4})
    assert (scheme.slots, scheme.sum_rate_ci95_bps > 0) == (12, True)
    assert "fading alone" in scheme.warnings[0]
    assert ResolvedScenario(load_scenario(scenario)).channel.subcarriers == 50
