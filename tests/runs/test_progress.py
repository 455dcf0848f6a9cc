"""Progress moves within a drop, also on workers, and a log gives the time left."""

import pytest

import intercell
from testbed.cli import terminal
from testbed.planning.resolved import ResolvedScenario
from testbed.running.runner import Job, execute


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    return now


def test_a_log_has_a_line_only_when_the_work_has_moved_and_gives_the_time_left(clock, capsys):
    with terminal.progress_bar() as progress:
        for seconds, done in (0, 0), (60, 1), (120, 1), (180, 3), (181, 3.5):
            clock[0] = seconds
            progress("reuse-1", done, 4)
    assert capsys.readouterr().err.splitlines() == [
        "25% done (reuse-1), about 3 min left",
        "75% done (reuse-1), about 60 s left",
    ]


@pytest.mark.parametrize("workers", [None, pytest.param(1, marks=pytest.mark.slow)])
def test_progress_moves_through_the_warm_up_of_a_single_drop(tmp_path, workers):
    (tmp_path / "slow.py").write_text(
        "import time\n"
        "from intercell.schemes import Scheme\n"
        "class Slow(Scheme):\n"
        "    measures = True\n"
        "    def decide(self, view, inbox):\n"
        f"        time.sleep({0.05 if workers else 0})\n"
        "        return self.decide_in_outage(view, inbox)\n"
    )
    keys = {"schemes": [tmp_path / "slow.py"], "drops": 1, "slots": 1, "warm_up_slots": 30}
    shares = []

    def note(task, done, total):
        shares.extend([done / total] * (not task.startswith("pilot drops")))

    job = Job(tmp_path / "out", workers=workers, progress=note)
    execute(ResolvedScenario(intercell.load_scenario(keys)), job)
    assert shares == sorted(shares)
    assert len({share for share in shares if 0 < share < 1}) >= 3
    assert shares[-1] == 1
