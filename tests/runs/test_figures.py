"""A summary's figures against its own tables, SciPy, and cases small enough to do by hand."""

import numpy as np
import pytest
from scipy import stats

from intercell.results import metrics
from intercell.results.metrics import EDGE_RATE, GEOMEAN_RATE, estimate, mean_estimate
from testbed.running.inline import InlineEngine
from tests.reference import run

SMALL = {"radio.subcarriers": 4, "network.users_per_cell": 2}


def half_width(test):
    return np.ptp(test.confidence_interval()) / 2


def test_two_drops_give_students_interval_and_one_gives_none():
    assert mean_estimate([1, 3]).ci95 == pytest.approx(half_width(stats.ttest_1samp([1, 3], 0)))
    assert mean_estimate([3]).ci95 is None


@pytest.mark.parametrize("sizes", [(2, 2), (3, 9), (12, 2)])
def test_independent_runs_get_welchs_interval(sizes):
    rng = np.random.default_rng(0)
    first, second = rng.normal(5, 1, sizes[0]), rng.normal(9, 4, sizes[1])
    assert metrics.unpaired_ci95(mean_estimate(first), mean_estimate(second)) == pytest.approx(
        half_width(stats.ttest_ind(first, second, equal_var=False))
    )


def test_welchs_interval_needs_two_drops_of_each_and_is_zero_without_spread():
    one, steady = mean_estimate([4]), mean_estimate([4, 4])
    assert metrics.unpaired_ci95(one, steady) is metrics.unpaired_ci95(steady, one) is None
    assert metrics.unpaired_ci95(steady, steady) == 0


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (3, 7), (5, 6), (3, 7000)])
def test_user_figures_are_over_all_users_of_all_drops(shape):
    rates = np.random.default_rng(0).exponential(size=shape)
    assert estimate(EDGE_RATE, rates, 9).value == pytest.approx(np.percentile(rates, 5))
    assert estimate(GEOMEAN_RATE, rates, 1e-9).value == pytest.approx(stats.gmean(rates, None))
    floored = stats.gmean(rates.clip(0.5), None)
    assert estimate(GEOMEAN_RATE, rates, 0.5).value == pytest.approx(floored)


@pytest.mark.parametrize("drops", [2, 3, 10])
def test_resampling_gives_a_plain_mean_its_usual_interval(drops):
    # Rates this near each other have a geometric mean that is all but their plain one.
    rates = 1000 + np.random.default_rng(0).normal(size=(drops, 1))
    expected = half_width(stats.ttest_1samp(rates.ravel(), 0))
    assert estimate(GEOMEAN_RATE, rates, 1).ci95 == pytest.approx(expected, rel=0.07)


def test_jains_index_by_hand():
    cases = [[5, 5, 5], [0, 0, 0, 7], [1, 2, 3], [1e200, 1e200]]
    found = [metrics.jain_index(np.array(rates, float)) for rates in cases]
    assert found == pytest.approx([1, 1 / 4, 36 / 42, 1])
    assert metrics.jain_index(np.zeros(3)) is None


def test_the_baseline_is_the_best_silent_scheme_or_else_the_first():
    assert metrics.baseline([9, 2, 5, 3], [False, True, True, True]) == 2
    assert metrics.baseline([1, 9], [False, False]) == 0


def test_an_unserved_user_counts_as_a_thousandth_of_an_equal_share():
    radio = {"subcarriers": 10, "subcarrier_bandwidth_hz": 600.0}
    assert metrics.unserved_bps({"radio": radio}, cells=3, users=12) == pytest.approx(1.5)


def test_slot_times_are_the_median_and_the_99th_percentile(monkeypatch):
    # A made-up clock: the 100th and the 198th of 200 slots take 11 and 70 µs.
    bins = (metrics.time_bin(us * 1e-6) for us in [10] * 99 + [11] + [30] * 97 + [70, 90, 90])
    monkeypatch.setattr("intercell.results.drops.time_bin", lambda _: next(bins))
    times = (
        run(SMALL | {"schemes": ["reuse-1"], "slots": 200, "drops": 1})
        .schemes["reuse-1"]
        .slot_time_us
    )
    assert (times.p50, times.p99) == pytest.approx((11, 70), rel=0.003)


def test_totals_cover_every_drop():
    keys = {"schemes": ["distributed@bits=6"], "bound": True, "drops": 3, "slots": 2}
    results = run(SMALL | keys | {"backhaul.delay_ms": 2, "signaling.period": 4})
    (scheme,), slots = results.schemes.values(), results.table("slots")
    assert results.summary.bound_bps == pytest.approx(slots["bound_bps"].mean())
    assert scheme.bound_share == pytest.approx(scheme.sum_rate_bps / slots["bound_bps"].mean())
    assert scheme.guaranteed_rate_bps == pytest.approx(slots["guaranteed_rate_bps"].mean())
    assert (scheme.slots, scheme.bits, scheme.warm_up_slots) == (6, 6, 4)
    assert (scheme.signaling.messages, scheme.signaling.values) == (3 * 2, 3 * 2 * 4)
    assert (scheme.interference_limit_db, scheme.limit_maximizes) == (10, None)
    assert sum("ends within a period" in warning for warning in scheme.warnings) == 1


def test_figures_that_do_not_apply_are_stored_as_empty():
    keys = {"schemes": ["reuse-1"], "radio.interference_limit_db": "auto"}
    figures = run(SMALL | keys).schemes["reuse-1"].model_dump()
    assert {key for key, value in figures.items() if value is None} == {
        *("guaranteed_rate_bps", "guaranteed_rate_ci95_bps", "broken_guarantee_rate"),
        *("limit_violation_rate", "interference_limit_db", "limit_maximizes"),
        *("bound_share", "missed_deadline_rate", "bits", "files", "block_error_rate"),
    }
    assert (figures["warnings"], figures["ignored_messages"]) == ([], {})


def test_ignored_messages_add_up_over_the_drops(monkeypatch):
    collect = InlineEngine.collect

    def with_strays(engine):
        counters = collect(engine)
        counters.ignored["late"] = 2
        return counters

    monkeypatch.setattr(InlineEngine, "collect", with_strays)
    monkeypatch.setattr(InlineEngine, "most_drops", lambda *_: 1)
    scheme = run(SMALL | {"schemes": ["reuse-1"], "drops": 3}).schemes["reuse-1"]
    assert scheme.ignored_messages == {"late": 6}
