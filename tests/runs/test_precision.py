"""Running until the gain is sure: when it stops, that it may stop there, and what it then says."""

import signal

import numpy as np
import pytest

import intercell
from intercell import RunError
from intercell.results.gains import gain_between
from intercell.results.metrics import mean_estimate
from testbed.planning import batch_size
from testbed.planning.resolved import ResolvedScenario
from testbed.running.precision import first_goal, needed_drops, next_goal
from testbed.running.runner import Job, execute
from tests.rig import settings, tables, until

KEYS = {"schemes": ["reuse-hard", "benefit"], "slots": 1, "radio.subcarriers": 8, "precision": 0.7}


def run(changes=(), **options):
    return intercell.run(KEYS | dict(changes), **{"engine": "inline"} | options)


@pytest.fixture(scope="module")
def stopped():
    return run()


def test_it_stops_once_the_interval_is_narrow_with_the_drops_of_a_plain_run(stopped):
    drops = stopped.summary.drops
    assert 20 < drops < 1000
    assert stopped.gain("benefit").ci95_percent <= 0.7
    assert run({"precision": None, "drops": 20}).gain("benefit").ci95_percent > 0.7
    assert tables(run({"precision": None, "drops": drops}).folder) == tables(stopped.folder)
    assert f"The precision of ± 0.7 points is reached, after {drops} drops." in str(stopped)


def test_drops_is_the_most_and_the_table_says_how_many_it_would_take():
    results = run({"drops": 25, "precision": 0.1})
    assert (results.summary.drops, results.summary.complete) == (25, True)
    assert "is not reached: drops allows 25, which give ± " in str(results)


@pytest.mark.parametrize("options", [{"workers": 3}, {"engine": "processes"}], ids=str)
def test_workers_and_processes_stop_at_the_same_drop(stopped, options):
    assert tables(run(**options).folder) == tables(stopped.folder)


def test_a_resume_stops_at_the_same_drop(stopped, tmp_path, monkeypatch):
    def fail_late(task, done, total):
        if done > 27:
            raise RunError("cut off")

    monkeypatch.setattr(batch_size, "_MOST_DROPS", 3)
    with pytest.raises(RunError):
        execute(ResolvedScenario(intercell.load_scenario(KEYS)), Job(tmp_path, progress=fail_late))
    assert 20 < intercell.Results(tmp_path).summary.drops < stopped.summary.drops
    assert tables(run(out=tmp_path, resume=True).folder) == tables(stopped.folder)


def test_each_point_of_a_sweep_stops_by_itself(stopped):
    swept = intercell.sweep(KEYS, {"precision": [0.7, 50]}, workers=2)
    assert swept.frame()["scored_drops"].tolist() == [stopped.summary.drops] * 2 + [20] * 2
    assert "At precision=50: The precision of ± 50 points is reached, after 20 drops." in repr(
        swept
    )


def test_one_scheme_has_no_gain_to_be_sure_of():
    assert "It stopped at 20 drops, since there is no gain" in str(run({"schemes": ["benefit"]}))


def test_a_precision_of_zero_turns_it_off():
    results = run({"precision": 0, "drops": 23})
    assert results.summary.drops == 23
    assert "precision" not in str(results)


@pytest.mark.parametrize("precision", [1.5, 2.5, 4])
def test_stopping_early_keeps_the_coverage(precision):
    """The drops' rates are log-normal, so the true gain is known."""
    rng, covered, counts = np.random.default_rng(5), [], set()
    truth = 100 * (1.1 * np.exp(0.1**2 / 2) - 1)
    for _ in range(2000):
        base = rng.lognormal(0, 0.2, 1000)
        own, drops = base * 1.1 * rng.lognormal(0, 0.1, 1000), first_goal(0, 1000)
        while True:
            gain = gain_between(mean_estimate(own[:drops]), mean_estimate(base[:drops]), "base")
            if (needed := needed_drops(drops, [gain], precision)) <= drops:
                break
            drops = next_goal(drops, needed, 1000)
        covered.append(abs(gain.percent - truth) <= gain.ci95_percent)
        counts.add(drops)
    assert np.mean(covered) >= 0.93
    assert len(counts) > 10


def test_the_table_ends_with_a_sentence_for_each_scheme_that_signals():
    schemes = ["reuse-hard", "benefit", "distributed", "centralized"]
    results = intercell.run({"schemes": schemes, "drops": 12, "slots": 1}, engine="inline")
    won, lost, tie = (results.gain(name) for name in schemes[1:])
    assert abs(tie.percent) < tie.ci95_percent
    # A cell sends one packet of 59 or 207 bytes and 48 of headers in each millisecond.
    assert str(results).splitlines()[-3:] == [
        f"benefit gains {won.percent:.1f} ± {won.ci95_percent:.1f} % in achieved sum rate over "
        "reuse-hard, for 856 kbit/s a cell.",
        f"distributed loses {-lost.percent:.1f} ± {lost.ci95_percent:.1f} % in achieved sum rate "
        "against reuse-hard, for 2,040 kbit/s a cell.",
        f"No gain could be shown for centralized: {tie.percent:+.1f} ± {tie.ci95_percent:.1f} % in "
        "achieved sum rate over reuse-hard, for 28,296 kbit/s a cell.",
    ]


def test_with_no_silent_scheme_no_gain_is_credited_to_bytes():
    results = run({"schemes": ["distributed", "benefit"], "precision": None, "drops": 2})
    assert str(results).splitlines()[-1].startswith("All schemes here signal.")


@pytest.mark.slow
def test_a_long_run_shows_its_gain_and_ctrl_c_prints_the_table_so_far(rig):
    keys = KEYS | {"precision": 0.001, "drops": 100_000, "slots": 20, "engine": "inline"}
    command = rig.start("run", *settings(keys), "--out", rig.out)
    until(lambda: "% over reuse-hard), about" in command.output, 60)
    assert " of about 100,000 drops; benefit +" in command.output
    command.send_signal(signal.SIGINT)
    command.ends_with(130, "benefit gains ", "Incomplete: ", "To go on: intercell run --resume")
