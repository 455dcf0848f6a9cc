from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import intercell
from intercell.radio.source import open_channel
from intercell.solvers import pairing
from intercell.solvers.limited import LimitedCell, greedy_users, search_all, solve_powers
from tests.reference import RADIO, random_network, rates

BUDGET, NOISE, LIMIT = RADIO.values()


def problem(gain, serving, weight=None, noise=NOISE, limit=LIMIT):
    count = gain.shape[1]
    cells = []
    for cell in range(count):
        mine, others = serving == cell, [j for j in range(count) if j != cell]
        cap = limit / len(others) / gain[mine][:, others]
        own_weight = None if weight is None else weight[mine]
        cells.append(LimitedCell(gain[mine, cell] / (noise + limit), cap, others, own_weight))
    return cells


def test_centralized_is_within_half_a_percent_of_its_bound_and_never_below_distributed():
    scenario = intercell.load_scenario()
    channel, radio, shares = open_channel(scenario), scenario.radio, []
    for drop in map(channel.drop, range(50)):
        for gain in drop.gains(0, 20)[::5]:
            cells = problem(gain, drop.serving, None, radio.noise_w, 10 * radio.noise_w)
            found = pairing.centralize(cells, radio.power_w)
            greedy = solve_powers(cells, greedy_users(cells, radio.power_w), radio.power_w)
            assert greedy.rate <= found.rate <= found.bound * (1 + 1e-12)
            shares.append(found.rate / found.bound)
    assert np.mean(shares) >= 0.995


@pytest.mark.parametrize(("users", "subcarriers"), [([2, 2], 4), ([3, 2], 3), ([4, 4], 1)])
@pytest.mark.parametrize("weighted", [False, True])
def test_centralized_nears_the_optimum_and_its_bound_is_never_below_it(
    users, subcarriers, weighted
):
    rng, shares = np.random.default_rng(7), []
    for _ in range(60):
        gain, serving = random_network(rng, users, subcarriers)
        weight = rng.uniform(0.3, 3, len(serving)) if weighted else None
        cells = problem(gain, serving, weight, limit=NOISE * 10 ** rng.uniform(0, 3))
        found, best = pairing.centralize(cells, BUDGET), search_all(cells, BUDGET).rate
        assert found.rate <= best * (1 + 1e-12) <= found.bound * (1 + 1e-11)
        shares.append(found.rate / best)
    assert np.mean(shares) >= 0.995


def test_three_cells_improved_one_at_a_time_near_the_optimum():
    rng, shares = np.random.default_rng(3), []
    for _ in range(40):
        cells = problem(*random_network(rng, [2, 2, 2], 3))
        greedy = solve_powers(cells, greedy_users(cells, BUDGET), BUDGET).rate
        found, best = pairing.centralize(cells, BUDGET).rate, search_all(cells, BUDGET).rate
        assert greedy <= found <= best * (1 + 1e-12)
        shares.append(found / best)
    assert np.mean(shares) >= 0.98


def test_pruning_beaten_users_changes_no_rate(monkeypatch):
    cells = problem(*random_network(np.random.default_rng(0), [40, 25], 30))
    pruned = pairing.centralize(cells, BUDGET)
    monkeypatch.setattr(pairing, "_FEW_USERS", 1000)
    whole = pairing.centralize(cells, BUDGET)
    assert (pruned.rate, pruned.bound) == pytest.approx((whole.rate, whole.bound), rel=1e-12)


def solved_by_cvxpy(gain, user):
    """The problem as stated, with the limit as a constraint on received interference."""
    n = np.arange(user.shape[1])
    p = cp.Variable(user.shape, nonneg=True)
    rate = sum(
        cp.sum(cp.log1p(cp.multiply(gain[user[c], c, n] / (NOISE + LIMIT), p[c]))) for c in (0, 1)
    )
    limits = [cp.multiply(gain[user[c], 1 - c, n] / LIMIT, p[1 - c]) <= 1 for c in (0, 1)]
    return cp.Problem(cp.Maximize(rate), [cp.sum(p, 1) <= BUDGET, *limits]).solve() / np.log(2)


def test_optimal_powers_and_exhaustive_agree_with_cvxpy_on_every_assignment():
    gain, serving = random_network(np.random.default_rng(5), [2, 2], 2)
    gain[serving[:, None] != np.arange(2)] /= 15  # so that both caps and budgets bind
    choices = [np.flatnonzero(serving == cell) for cell in (0, 0, 1, 1)]
    values = []
    for chosen in product(*choices):
        user = np.reshape(chosen, (2, 2))
        power = intercell.optimal_powers(gain, user, **RADIO)
        values.append(solved_by_cvxpy(gain, user))
        assert rates(gain, user, power, NOISE, LIMIT).sum() == pytest.approx(values[-1], rel=1e-6)
    best = intercell.allocate(gain, serving, "exhaustive", **RADIO)
    found = rates(gain, best.user, best.power_w, NOISE, LIMIT).sum()
    assert found == pytest.approx(max(values), rel=1e-6)


def test_a_subcarrier_with_no_user_gets_no_power_and_caps_nobody():
    gain = np.full((2, 2, 2), 1e-12)
    power = intercell.optimal_powers(gain, [[0, -1], [1, 1]], **RADIO)
    assert power == pytest.approx(np.array([[0.1, 0.0], [0.1, 9.9]]))
    power = intercell.optimal_powers(gain, [[0, -1], [-1, 1]], **RADIO)
    assert power == pytest.approx(np.array([[10.0, 0.0], [0.0, 10.0]]))


def test_the_literal_rule_is_eq_80_and_81_as_printed():
    cells = problem(*random_network(np.random.default_rng(2), [3, 3], 6))
    level = np.array([0.7, 1.9])
    price = 1 / (np.log(2) * level)
    user, _ = pairing._Pairs(cells, BUDGET, prune=False).literal(level, None)
    for me, n in np.ndindex(2, 6):
        merit = np.empty((3, 3))
        for k, m in np.ndindex(3, 3):
            ga, gb = cells[me].gamma[k, n], cells[1 - me].gamma[m, n]
            pa = min(max(level[me] - 1 / ga, 0), cells[1 - me].cap[m, 0, n])
            pb = min(max(level[1 - me] - 1 / gb, 0), cells[me].cap[k, 0, n])
            merit[k, m] = (
                np.log2(1 + ga * pa)
                - ga * pa / (np.log(2) * (1 + ga * pa))
                + price[1 - me] * pb
                - gb * pb / (np.log(2) * (1 + gb * pb))
            )
        assert merit[user[me, n]].max() == pytest.approx(merit.max(), abs=1e-12)
