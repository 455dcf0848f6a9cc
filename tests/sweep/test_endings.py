"""However a local sweep ends, it leaves no process behind and can go on."""

import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.report.pages import read_csv
from tests.sweep.commands import SWEEP, gated_scheme, has_ended, held, started, wait_until


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "cause", "status", "message"),
    [
        ("sweep", signal.SIGINT, 130, "interrupted\nFinished points: 1. To go on:"),
        ("sweep", signal.SIGKILL, -9, ""),
        ("worker", signal.SIGKILL, 1, "was ended by signal 9"),
    ],
)
def test_a_stopped_sweep_leaves_nothing_behind_and_resumes(
    tmp_path: Path, victim: str, cause: int, status: int, message: str
) -> None:
    out, scratch = tmp_path / "out", tmp_path / "scratch"
    scratch.mkdir()
    arguments = [f"--scheme={gated_scheme(tmp_path)}", "--vary=radio.power_dbm=20,30,40"]
    with started(
        [*SWEEP, *arguments, "--workers=2", f"--out={out}"],
        env=os.environ | {"TMPDIR": str(scratch)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as sweep:
        wait_until(lambda: len(held(tmp_path)) == 2 and list(out.glob("points/*.json")))
        workers = psutil.Process(sweep.pid).children()
        assert {worker.pid for worker in workers} == set(held(tmp_path))
        assert workers[0].environ()["OPENBLAS_NUM_THREADS"] == "1"
        os.kill(sweep.pid if victim == "sweep" else workers[0].pid, cause)
        _, said = sweep.communicate(timeout=60)
    assert sweep.returncode == status
    assert message in said
    assert "Traceback" not in said
    wait_until(lambda: all(map(has_ended, workers)))
    assert not list(scratch.iterdir())

    (tmp_path / "open").touch()
    resume = [*SWEEP[:4], "--resume", f"--out={out}"]
    resumed = subprocess.run(resume, capture_output=True, text=True, check=True)
    assert "1 of 3 points are already finished" in resumed.stderr
    assert [row["radio.power_dbm"] for row in read_csv(out / "sweep.csv")] == ["20", "30", "40"]
    assert (out / "report.html").exists()
