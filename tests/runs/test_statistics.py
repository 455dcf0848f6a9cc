"""Intervals and paired differences, against SciPy and against repeated runs."""

import numpy as np
import pytest
from scipy import stats

from intercell.results.metrics import EDGE_RATE, GEOMEAN_RATE, estimate
from tests.reference import run

FAIR = {"scheduler.weights": "proportional-fair", "scheduler.window_slots": 4}
FAIR |= {"radio.subcarriers": 12, "network.users_per_cell": 3, "drops": 12, "slots": 8}


def half_width(samples):
    return np.ptp(stats.ttest_1samp(samples, 0).confidence_interval()) / 2


def test_the_guaranteed_rate_has_its_own_interval_and_gains_are_paired():
    keys = {"schemes": ["reuse-1", "reuse-hard", "centralized"], "drops": 6, "slots": 1}
    results = run(keys | {"radio.interference_limit_db": 30})
    own, drops = results.schemes["centralized"], results.table("drops", "centralized")
    assert own.guaranteed_rate_ci95_bps == pytest.approx(half_width(drops["guaranteed_rate_bps"]))
    assert own.guaranteed_rate_ci95_bps != pytest.approx(own.sum_rate_ci95_bps, rel=0.01)
    best = max(["reuse-1", "reuse-hard"], key=lambda name: results.schemes[name].sum_rate_bps)
    gaps = drops["sum_rate_bps"] - results.table("drops", best)["sum_rate_bps"]
    assert own.baseline == best
    assert (own.difference_bps, own.difference_ci95_bps) == pytest.approx(
        (gaps.mean(), half_width(gaps))
    )


@pytest.mark.parametrize(
    ("name", "statistic"), [("geomean", stats.gmean), ("edge", lambda r: np.percentile(r, 5))]
)
def test_user_rate_figures_and_their_differences_match_scipys_bootstrap(name, statistic):
    results = run(FAIR | {"schemes": ["reuse-1", "benefit"]})
    base, own = (results.table("users", s)["rate_bps"].reshape(12, 6) for s in results.schemes)
    figures = results.schemes["benefit"].model_dump()
    for key, figure in [
        (f"{name}_rate", lambda drops: statistic(own[drops].ravel())),
        (f"{name}_difference", lambda d: statistic(own[d].ravel()) - statistic(base[d].ravel())),
    ]:
        resampled = stats.bootstrap(
            [np.arange(12)], figure, n_resamples=2000, vectorized=False, method="basic",
            random_state=np.random.default_rng(1),
        )  # fmt: skip
        expected = stats.t.ppf(0.975, 11) * resampled.standard_error * (12 / 11) ** 0.5
        assert figures[f"{key}_bps"] == pytest.approx(figure(np.arange(12)))
        assert figures[f"{key}_ci95_bps"] == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize(
    ("measure", "truth"), [(GEOMEAN_RATE, 1.0), (EDGE_RATE, np.exp(-1.6449 * 2**0.5))]
)
def test_an_interval_covers_the_truth_though_the_users_of_a_drop_move_together(
    measure, truth, monkeypatch
):
    monkeypatch.setattr("intercell.results.metrics._RESAMPLED_USERS", 0)
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        found = estimate(measure, np.exp(rng.normal(size=(50, 1)) + rng.normal(size=(50, 8))), 1e-9)
        covered.append(abs(found.value - truth) <= found.ci95)
    assert 0.89 <= np.mean(covered) <= 0.995


def test_an_unserved_user_is_counted_and_does_not_zero_the_geometric_mean():
    results = run({"schemes": ["reuse-1"]})
    rates, figures = results.table("users")["rate_bps"], results.schemes["reuse-1"]
    assert 0 < figures.unserved_share == np.mean(rates == 0)
    assert figures.geomean_rate_bps == pytest.approx(stats.gmean(np.where(rates, rates, 9e3 / 8)))


def test_under_fair_weights_the_baseline_is_the_best_by_geometric_mean(tmp_path):
    # Each cell has a user at its mast, who loses by hard reuse, and one at the edge, who gains.
    gain = np.array([[1e4, 0], [1e3, 1e3], [0, 1e4], [1e3, 1e3]])[None, :, :, None]
    np.savez(tmp_path / "t.npz", gain=gain * np.ones((20, 1, 1, 2)), serving=[0, 0, 1, 1])
    keys = {"channel.trace": tmp_path / "t.npz", "radio.power_dbm": 30, "radio.noise_dbm": 27}
    schemes = run(FAIR | keys | {"schemes": ["reuse-1", "reuse-hard"]}).schemes
    best = max(schemes, key=lambda name: schemes[name].geomean_rate_bps)
    assert {scheme.baseline for scheme in schemes.values()} == {best}
    assert best != max(schemes, key=lambda name: schemes[name].sum_rate_bps)


def test_one_drop_gives_no_interval():
    figures = run({"drops": 1, "schemes": ["benefit"]}).schemes["benefit"].model_dump()
    assert {value for key, value in figures.items() if "ci95" in key} == {None}


def test_the_automatic_limit_never_sees_a_measured_drop(tmp_path):
    seen = tmp_path / "seen.txt"
    (tmp_path / "spy.py").write_text(
        "from intercell.schemes.distributed import Distributed\n"
        "class Spy(Distributed):\n"
        "    def decide(self, view, inbox):\n"
        f"        with open({str(seen)!r}, 'a') as log: print(view.gain.sum(), file=log)\n"
        "        return super().decide(view, inbox)\n"
    )
    keys = {"schemes": [tmp_path / "spy.py"], "radio.interference_limit_db": "auto"}
    run(keys | {"drops": 20, "slots": 2, "radio.subcarriers": 2, "network.users_per_cell": 1})
    gains = seen.read_text().split()
    piloted, measured = set(gains[:-80]), set(gains[-80:])
    assert len(piloted) == len(measured) == 80
    assert not piloted & measured
