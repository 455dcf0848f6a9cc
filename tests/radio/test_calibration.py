"""The shipped calibration example against the curves of 3GPP R1-165974."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_uma_follows_the_published_curves_from_the_5th_to_the_95th_percentile():
    example = runpy.run_path(str(EXAMPLES / "calibration.py"))
    measured = example["measure"](EXAMPLES / "calibration-uma.toml")
    for metric, most_db in {"coupling loss": 1.5, "SINR": 1.0, "SIR": 1.0}.items():
        mean, _, _ = example["PUBLISHED"][metric]
        assert measured[metric] == pytest.approx(mean, abs=most_db)


def test_one_command_prints_the_errors_and_draws_the_figure(tmp_path):
    command = [sys.executable, EXAMPLES / "calibration.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "coupling loss: largest error" in done.stdout
    assert (tmp_path / "calibration.png").read_bytes().startswith(b"\x89PNG")
