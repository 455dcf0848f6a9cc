"""Cells of unequal power: every scheme, the solvers against others, and almost-blank subframes."""

from itertools import product

import cvxpy
import numpy as np
import pytest

import intercell
from intercell.schemes.registry import BUILT_IN
from tests.reference import random_network, rates, run

RADIO = {"noise_w": 1e-14, "limit_w": 1e-13}
PAIR = [{"x_m": 0, "y_m": 0}, {"x_m": 200, "y_m": 0, "kind": "pico"}]


@pytest.mark.parametrize("budgets_w", [(10.0, 0.2), (0.01, 5.0)])
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_scheme_keeps_each_cell_s_own_budget(name, budgets_w):
    gain, serving = random_network(np.random.default_rng(1), (2, 2), 4)
    found = intercell.allocate(gain, serving, name, power_w=budgets_w, **RADIO)
    assert (found.power_w.sum(1) <= np.array(budgets_w) * (1 + 1e-9)).all()
    assert found.power_w.any()


@pytest.mark.parametrize("name", ["reuse-1", "distributed", "centralized", "benefit", "pricing"])
def test_less_power_is_the_same_as_less_gain(name):
    gain, serving = random_network(np.random.default_rng(2), (3, 3, 3), 6)
    share = np.array([[1.0], [1 / 32], [1 / 4]])
    radio = RADIO | {"limit_w": 1e-14}  # so low that caps bind before the budgets do
    weak = intercell.allocate(gain, serving, name, power_w=10 * share[:, 0], **radio)
    faint = intercell.allocate(gain * share, serving, name, power_w=10, **radio)
    assert weak.power_w == pytest.approx(faint.power_w * share, rel=1e-4, abs=1e-7)


def test_optimal_powers_under_unequal_budgets_are_those_of_cvxpy():
    gain, serving = random_network(np.random.default_rng(3), (1, 1), 6)
    user, budgets_w = np.argsort(serving)[:, None].repeat(6, 1), np.array([0.9, 0.05])
    ours = intercell.optimal_powers(gain, user, power_w=budgets_w, **RADIO)
    own, cross = gain[user[:, 0], [0, 1]], gain[user[::-1, 0], [0, 1]]
    power = cvxpy.Variable((2, 6), nonneg=True)
    rate = cvxpy.sum(cvxpy.log1p(cvxpy.multiply(own / 1.1e-13, power)))
    limits = [cvxpy.sum(power, 1) <= budgets_w, cvxpy.multiply(cross / 1e-13, power) <= 1]
    cvxpy.Problem(cvxpy.Maximize(rate), limits).solve()
    assert ours == pytest.approx(power.value, abs=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_coordinator_s_schemes_reach_brute_force_under_unequal_budgets(seed):
    gain, serving = random_network(np.random.default_rng(seed), (2, 2), 2)
    radio = RADIO | {"power_w": np.array([2.0, 0.05])}
    a, b = (np.flatnonzero(serving == cell) for cell in (0, 1))
    choices = [np.reshape(user, (2, 2)) for user in product(a, a, b, b)]
    guaranteed = max(
        rates(gain, user, intercell.optimal_powers(gain, user, **radio), 1e-14, 1e-13).sum()
        for user in choices
    )
    found = intercell.allocate(gain, serving, "exhaustive", **radio)
    assert rates(gain, found.user, found.power_w, 1e-14, 1e-13).sum() == pytest.approx(guaranteed)
    splits = [(0, 0), (0, 1), (1, 0), (0.5, 0.5), (0.2, 0.8), (0.8, 0.2), (0.1, 0.1)]
    powers = [np.array(split) * radio["power_w"][:, None] for split in product(splits, repeat=2)]
    achieved = max(rates(gain, user, power, 1e-14).sum() for user in choices for power in powers)
    found = intercell.allocate(gain, serving, "joint", **radio)
    assert rates(gain, found.user, found.power_w, 1e-14).sum() >= 0.995 * achieved


def test_the_bound_follows_each_cell_s_budget():
    keys = {"network.cells": PAIR, "schemes": ["joint"], "bound": True, "slots": 1}
    assert 0.99 < run(keys).schemes["joint"].bound_share <= 1


def victims(macro_users, pico_users, schemes):
    """The pico's users are drowned by the macro cell, whose own hardly hear the pico."""
    users = [{"x_m": -60, "y_m": 0, "serving": 0}] * macro_users
    users += [{"x_m": 80, "y_m": 0, "serving": 1}] * pico_users
    keys = {"network": {"cells": PAIR, "users": users}, "radio.subcarriers": 2, "drops": 1}
    keys |= {"channel": {"fading": "none", "shadowing": False}, "schemes": schemes, "slots": 80}
    return run(keys | {"scheduler.weights": "proportional-fair"}, save_allocations=True)


@pytest.mark.parametrize(("macro_users", "pico_users"), [(3, 1), (2, 2), (1, 3)])
def test_abs_blanks_the_victims_share_of_the_subframes(macro_users, pico_users):
    results = victims(macro_users, pico_users, ["reuse-1", "abs"])
    blank = results.allocations("abs")["power_w"][:, 0].sum(1) == 0
    assert blank.mean() == pytest.approx(pico_users / 4, abs=0.04)
    assert np.array_equal(blank[:40], blank[40:])
    plain, blanking = results.schemes.values()
    assert blanking.geomean_rate_bps > 2 * plain.geomean_rate_bps


def test_abs_sends_40_bits_and_a_status_once_in_40_slots_and_keeps_a_set_share():
    results = victims(2, 2, ["abs@share=0.125"])
    (scheme,) = results.schemes.values()
    assert (scheme.signaling.messages, scheme.signaling.payload_bits) == (4, 4 * (40 + 7))
    assert (results.allocations("abs@share=0.125")["power_w"][:, 0].sum(1) == 0).sum() == 10


def test_abs_is_reuse_1_among_equal_cells_and_says_so():
    plain, blanking = run({"schemes": ["reuse-1", "abs"]}).schemes.values()
    assert blanking.sum_rate_bps == plain.sum_rate_bps
    assert any("so it is reuse-1" in note for note in blanking.warnings)
