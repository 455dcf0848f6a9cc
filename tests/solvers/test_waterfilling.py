import cvxpy as cp
import numpy as np
import pytest

from intercell.solvers.waterfilling import priced_fill, water_fill


def instance(seed):
    """Gains over six decades, with zero gains, zero caps, infinite caps and ties among them."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 2, 5, 50]))
    gamma = 10 ** rng.uniform(-2, 4, n) * (rng.random(n) > 0.15)
    cap = 10 ** rng.uniform(-2, 1, n) * rng.choice([0, 1, 1, 1, np.inf], n)
    if seed % 5 == 0:
        gamma, cap = np.ceil(gamma), np.ceil(cap)
    weight = 10 ** rng.uniform(-1, 1, n) if seed % 2 else None
    return gamma, float(10 ** rng.uniform(-1, 2)), cap, weight


@pytest.mark.parametrize("first", range(0, 2000, 500))
def test_powers_satisfy_the_kkt_conditions(first):
    for seed in range(first, first + 500):
        gamma, budget, cap, weight = instance(seed)
        power = water_fill(gamma, budget, cap, weight)
        assert ((power >= 0) & (power <= cap)).all()
        assert power.sum() <= budget * (1 + 1e-12)
        assert not power[gamma == 0].any()
        marginal = (1 if weight is None else weight) * gamma / (1 + gamma * power)
        could_rise = marginal[power < cap * (1 - 1e-9)].max(initial=0)
        could_fall = marginal[power > 1e-12 * budget].min(initial=np.inf)
        assert could_rise <= could_fall * (1 + 1e-9), seed
        if could_rise > 0:
            assert power.sum() == pytest.approx(budget, rel=1e-9), seed


@pytest.mark.parametrize("seed", range(40))
def test_the_rate_equals_that_of_cvxpy(seed):
    gamma, budget, cap, weight = instance(seed)
    w = np.ones(len(gamma)) if weight is None else weight
    p = cp.Variable(len(gamma), nonneg=True)
    objective = cp.Maximize(w @ cp.log1p(cp.multiply(gamma, p)))
    best = cp.Problem(objective, [cp.sum(p) <= budget, p <= np.minimum(cap, budget)]).solve()
    ours = w @ np.log1p(gamma * water_fill(gamma, budget, cap, weight))
    assert ours == pytest.approx(best, rel=1e-5, abs=1e-5)


def test_boyd_and_vandenberghe_example_5_2():
    power = water_fill(1 / np.array([0.8, 1.0, 1.2]), 1.0)
    assert power == pytest.approx([0.533, 0.333, 0.133], abs=5e-4)


def test_caps_that_sum_to_less_than_the_budget_are_the_powers():
    cap = np.array([0.1, 0.0, 0.3])
    assert water_fill(np.array([1e-3, 5.0, 1e6]), 1.0, cap).tolist() == cap.tolist()


def test_one_subcarrier_takes_the_budget_or_its_cap():
    assert water_fill(np.array([3.0]), 2.0) == pytest.approx([2.0])
    assert water_fill(np.array([3.0]), 2.0, np.array([0.5])).tolist() == [0.5]


def test_a_very_weak_channel_still_gets_the_whole_budget_and_no_more():
    power = water_fill(np.array([1e-10, 2e-10, 1e-30]), 1.0)
    assert power == pytest.approx([0, 1, 0], abs=1e-5)
    assert power.sum() <= 1 + 1e-12


@pytest.mark.parametrize("weighted", [False, True])
def test_a_batch_equals_its_problems_one_by_one(weighted):
    rng = np.random.default_rng(1)
    gamma, cap, weight = rng.exponential(size=(3, 6, 5, 7))
    cap[0] *= 0.01
    batch = water_fill(gamma, 3.0, cap, weight if weighted else None)
    for at in np.ndindex(6, 5):
        single = water_fill(gamma[at], 3.0, cap[at], weight[at] if weighted else None)
        assert batch[at] == pytest.approx(single, abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_priced_filling_equals_cvxpy(seed):
    rng = np.random.default_rng(seed)
    gamma = 10 ** rng.uniform(-1, 3, 12) * (rng.random(12) > 0.1)
    price = 10 ** rng.uniform(-1, 1, 12) * (rng.random(12) > 0.3 * (seed % 2))
    weight, budget = rng.uniform(0.5, 2, 12), 10 ** rng.uniform(-1, 2)
    p = cp.Variable(12, nonneg=True)
    objective = cp.Maximize(weight @ cp.log1p(cp.multiply(gamma, p)) - price @ p)
    best = cp.Problem(objective, [cp.sum(p) <= budget]).solve()
    power = priced_fill(gamma, budget, price, weight)
    assert power.sum() <= budget * (1 + 1e-12)
    assert weight @ np.log1p(gamma * power) - price @ power == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("batch", [False, True])
def test_caps_that_bind_are_reached_beside_a_subcarrier_of_no_gain_and_no_weight(batch):
    rng = np.random.default_rng(0)
    gamma, weight = rng.exponential(100, (2, 200, 6))
    gamma[:, 0], weight[:, 0] = 0.0, 1e-30
    if batch:
        power = water_fill(gamma, 10.0, 0.3, weight)
    else:
        power = np.array([water_fill(g, 10.0, 0.3, w) for g, w in zip(gamma, weight, strict=True)])
    assert power == pytest.approx(0.3 * (gamma > 0))
