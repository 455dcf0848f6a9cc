"""The one gain: against closed forms, by its coverage, and wherever it is shown or stored."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import intercell
from intercell.errors import InputError
from intercell.results import metrics
from intercell.results.gains import Comparison, stored_gains
from intercell.schemes import FLAG, Decision, Round, Scheme
from testbed.cli.reporting import rebuild
from tests.reference import run

FIXTURES = Path(__file__).parents[1] / "fixtures"
FAIR = {"scheduler.weights": "proportional-fair", "scheduler.window_slots": 4}
FAIR |= {"radio.subcarriers": 6, "network.users_per_cell": 3}
FILES = FAIR | {"traffic": {"model": "ftp", "file_bytes": 500, "offered_mbps": 1, "tail_s": 0.1}}
FILES |= {"slots": 40, "warm_up_slots": 5, "drops": 3, "schemes": ["reuse-1", "benefit"]}
BAND = {"radio": {"subcarriers": 1, "subcarrier_bandwidth_hz": 1e-3}}


class Mute(Scheme):
    def decide(self, view, inbox):
        return Decision(np.full(self.setup.subcarriers, -1), np.zeros(self.setup.subcarriers))


class Trickle(Scheme):
    def decide(self, view, inbox):
        user = np.arange(self.setup.subcarriers) % len(view.gain)
        return Decision(user, np.full(len(user), 1e-12))


def ratio_interval(own, base):
    """Return the percent and its half-width from the covariances, as for a ratio estimator."""
    ratio, (a, ab), (_, b) = own.mean() / base.mean(), *np.cov(own, base)
    error = np.sqrt((a - 2 * ratio * ab + ratio**2 * b) / len(own)) / base.mean()
    return 100 * (ratio - 1), 100 * stats.t.ppf(0.975, len(own) - 1) * error


def sums(results, scheme):
    return results.table("drops", scheme)["sum_rate_bps"]


@pytest.fixture(scope="module")
def plain():
    return run({"schemes": ["uncoordinated", "reuse-hard", "benefit"], "drops": 12, "slots": 1})


def test_a_gain_has_the_interval_of_a_ratio(plain):
    gain = plain.gain("benefit", "sum_rate", over="uncoordinated")
    expected = ratio_interval(sums(plain, "benefit"), sums(plain, "uncoordinated"))
    assert (gain.percent, gain.ci95_percent) == pytest.approx(expected)
    assert (gain.baseline, gain.note) == ("uncoordinated", None)


def test_the_stored_gain_is_over_the_best_silent_scheme_and_is_the_one_shown(plain):
    gain = plain.gain("benefit")
    assert gain == plain.schemes["benefit"].gains["sum_rate"]
    assert gain.baseline == "reuse-hard"
    expected = ratio_interval(sums(plain, "benefit"), sums(plain, "reuse-hard"))
    assert (gain.percent, gain.ci95_percent) == pytest.approx(expected)
    assert f"{gain.percent:+.1f} ± {gain.ci95_percent:.1f}" in str(plain)
    assert plain.frame()["sum_rate_gain_ci95_percent"].iloc[-1] == gain.ci95_percent
    assert plain.gain("reuse-hard").percent == plain.gain("reuse-hard").ci95_percent == 0


def test_each_measure_has_its_own_baseline():
    users = {"even": [np.array([2.0, 2.0])], "lopsided": [np.array([9.0, 0.1])]}
    users["talking"] = [np.array([9.0, 9.0])]
    gains = Comparison(users, {}, ["even", "lopsided"], BAND, 2).gains("talking")
    assert (gains["sum_rate"].baseline, gains["geomean_rate"].baseline) == ("lopsided", "even")
    assert gains["geomean_rate"].percent == pytest.approx(350)
    assert gains["geomean_rate"].ci95_percent is None


def lognormal_gain(rng, measure, drops):
    """Return the gain where a drop's users share a part of their rate, and schemes share more."""
    shared = 0.5 * rng.normal(size=(drops, 1)) + rng.normal(size=(drops, 16))
    rates = {
        name: list(np.exp(slope * shared + 0.3 * rng.normal(size=shared.shape)))
        for name, slope in (("own", 0.5), ("base", 1.0))
    }
    return Comparison(rates, rates, ["base"], BAND, 57).gain("own", measure)


@pytest.mark.parametrize("measure", metrics.MEASURES, ids=lambda measure: measure.name)
def test_intervals_cover_the_true_gain(measure, monkeypatch):
    monkeypatch.setattr(metrics, "_RESAMPLED_USERS", 0)
    own, base = 1.25 * np.array([0.5, 1.0]) ** 2 + 0.3**2  # the variances of the logarithms
    log_ratio = {
        "sum_rate": (own - base) / 2,
        "geomean_rate": 0.0,
        "edge_rate": stats.norm.ppf(0.05) * (np.sqrt(own) - np.sqrt(base)),
    }[measure.name]
    rng, runs = np.random.default_rng(0), 2000 if measure == metrics.SUM_RATE else 400
    drops = 40 if measure.percentile else 250  # with fewer, the baseline is called unsure
    gains = [lognormal_gain(rng, measure, drops) for _ in range(runs)]
    covered = [abs(g.percent - 100 * np.expm1(log_ratio)) <= g.ci95_percent for g in gains]
    assert 0.93 <= np.mean(covered) <= 0.995
    assert np.mean([gain.note is None for gain in gains]) > 0.8


def test_a_baseline_that_is_itself_unsure_gets_a_note():
    rng = np.random.default_rng(0)
    notes = [lognormal_gain(rng, metrics.SUM_RATE, 60).note or "" for _ in range(100)]
    assert sum("baseline itself" in note for note in notes) > 90


@pytest.mark.slow
def test_intervals_cover_the_gain_of_many_real_drops_also_at_the_edge():
    keys = FAIR | {"network.users_per_cell": 8, "radio.subcarriers": 12, "drops": 300, "slots": 16}
    results = run(keys | {"schemes": ["reuse-1", "benefit"]}, workers=2)
    pool = {
        name: results.table("users", name)["rate_bps"].reshape(300, 16) for name in results.schemes
    }
    rng, covered = np.random.default_rng(0), []
    for drops in rng.integers(300, size=(400, 20)):
        sample = {name: list(rates[drops]) for name, rates in pool.items()}
        gains = Comparison(sample, {}, ["reuse-1"], results.summary.scenario, 2).gains("benefit")
        errors = [abs(g.percent - results.gain("benefit", m).percent) for m, g in gains.items()]
        covered.append(np.less_equal(errors, [gain.ci95_percent for gain in gains.values()]))
    assert np.mean(covered, axis=0).min() >= 0.93


def test_too_few_drops_are_named_under_the_table(plain):
    assert "too few drops" not in str(plain)
    assert "too few drops; with under 10," in str(run({"schemes": ["reuse-1", "benefit"]}))
    assert "too few drops; with under 200," in str(run(FILES))


@pytest.mark.parametrize("keys", [{}, FAIR, FILES], ids=["sum", "fair", "files"])
def test_a_zero_baseline_gives_no_gain_and_says_why(keys):
    results = run(keys | {"schemes": [Mute, "benefit"]})
    for gain in results.schemes["benefit"].gains.values():
        assert (gain.percent, gain.ci95_percent, gain.baseline) == (None, None, "Mute")
        assert "zero" in gain.note
    assert "the baseline's rate is zero" in str(results)
    assert results.figure("differences")


@pytest.mark.parametrize("engine", ["inline", pytest.param("processes", marks=pytest.mark.slow)])
def test_a_scheme_that_sends_in_the_warm_up_alone_is_no_baseline(engine):
    class Once(Scheme):
        rounds, settling_slots = (Round("once", {"on": FLAG}),), 1

        def send(self, view, inbox):
            message = {"on": np.ones(self.setup.subcarriers)}
            return dict.fromkeys(view.neighbors, message) if view.slot < 0 else {}

        decide = Scheme.decide_in_outage

    results = run({"schemes": [Once, "uncoordinated"]}, engine)
    assert (results.schemes["Once"].signaling.messages, results.gain(Once).baseline) == (
        0,
        "uncoordinated",
    )
    assert results.gain(Once).percent > 0
    assert "in the warm-up alone" in str(results)


def test_serving_a_trickle_is_never_worse_than_serving_nobody():
    results = run(FAIR | {"schemes": [Mute, Trickle]})
    floor_bps = 1e-3 * 6 * 180e3 / 3
    assert 0 < results.table("users", Trickle)["rate_bps"].min() < floor_bps
    assert [s.geomean_rate_bps for s in results.schemes.values()] == pytest.approx([floor_bps] * 2)


def test_the_geometric_mean_file_rate_and_its_gain_follow_from_the_files():
    results = run(FILES)
    base, own = (stats.gmean(results.table("files", s)["rate_bps"]) for s in results.schemes)
    assert results.schemes["benefit"].files.geomean_rate_bps == pytest.approx(own)
    gain = results.gain("benefit", "file_geomean_rate")
    assert gain.percent == pytest.approx(100 * (own / base - 1))
    assert results.gain("benefit") == results.gain("benefit", "file_edge_rate")
    assert results._comparison.gains("benefit") == results.schemes["benefit"].gains


@pytest.mark.parametrize("folder", ["format-1/run", "release-1.1.0/run"])
def test_results_of_earlier_releases_give_their_gains(folder):
    old = intercell.Results(FIXTURES / folder)
    name = list(old.schemes)[-1]
    gain = old.gain(name, "sum_rate")
    expected = ratio_interval(sums(old, name), sums(old, gain.baseline))
    assert (gain.percent, gain.ci95_percent) == pytest.approx(expected)
    assert f"{old.gain(name).percent:+.1f} ± {old.gain(name).ci95_percent:.1f}" in str(old)
    assert old.schemes[name].gains is None


def test_a_sweep_of_an_earlier_release_gives_gains_from_the_intervals_that_it_stored():
    results = run(FILES)
    drops = {name: sums(results, name).tolist() for name in results.schemes}
    rebuilt = stored_gains(results.schemes, drops, "benefit", 2)
    for measure in ("sum_rate", "geomean_rate", "file_mean_rate"):
        gain = results.gain("benefit", measure)
        found = rebuilt[measure].percent, rebuilt[measure].ci95_percent
        assert found == pytest.approx((gain.percent, gain.ci95_percent))
    old = intercell.SweepResults(FIXTURES / "release-1.1.0" / "sweep")
    assert "with under 200" in str(old)
    assert old.frame()["file_mean_rate_gain_ci95_percent"].notna().all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["benefitt"], "no scheme 'benefitt'.*benefit"),
        (["benefit", "sumrate"], "measure.*sum_rate"),
        (["benefit", "file_mean_rate"], "traffic.model"),
        (["benefit", None, "reuse-1"], "no scheme 'reuse-1'"),
    ],
)
def test_a_wrong_name_is_refused(plain, arguments, words):
    with pytest.raises(InputError, match=words):
        plain.gain(*arguments)


@pytest.mark.slow
def test_a_point_with_no_files_leaves_the_others_their_file_gains():
    swept = intercell.sweep(FILES, {"traffic.offered_mbps": [1e-6, 1]}, workers=1)
    gain, printed = run(FILES).gain("benefit", "file_mean_rate"), str(swept)
    assert f"{gain.percent:+.1f} ± {gain.ci95_percent:.1f}" in printed
    assert swept.frame()["file_mean_rate_gain_percent"].isna().tolist() == [1, 1, 0, 0]
    assert "no file arrived" in printed


@pytest.mark.slow
def test_runs_with_very_unlike_numbers_of_files_can_be_compared(tmp_path, monkeypatch):
    monkeypatch.setattr(metrics, "_RESAMPLED_USERS", 30_000)
    gain = np.random.default_rng(0).exponential(size=(2, 40, 4, 2, 4)) * 1e-11
    np.savez(tmp_path / "t.npz", gain=gain, serving=[0, 0, 1, 1])
    keys = {"channel.trace": tmp_path / "t.npz", "schemes": ["reuse-1"], "traffic.model": "ftp"}
    keys |= {
        "channel.trace_format.axes": "drop,slot,user,cell,subcarrier",
        "traffic.file_bytes": 50,
    }
    for name, mbps in ("none", 1e-7), ("few", 0.05), ("many", 0.7):
        results = run(keys | {"traffic.offered_mbps": mbps})
        shutil.copytree(results.folder, tmp_path / name)
    page = rebuild([tmp_path / name for name in ("none", "few", "many")], tmp_path / "out")
    assert "mean file" in page.read_text()
    assert (page.parent / "figures" / "file-mean-differences.png").exists()
