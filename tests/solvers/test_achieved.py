from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import intercell
from intercell.solvers import dual
from intercell.solvers.achieved import RateProblem
from intercell.solvers.joint import maximize
from intercell.solvers.wmmse import climb, step
from tests.reference import rates

# Sun et al. 2018: links, and the mean bit/s/Hz of WMMSE from full power with unit-mean exponential
# gains, power 1 and noise 1. One draw deviates by 0.74.
SUN_2018 = {10: 2.82, 20: 3.65, 30: 4.15}


def link_rates(gain, power):
    """Sum rates in bits of an interference channel with noise 0.01, for power [..., link]."""
    signal = power * np.diag(gain)
    return np.log2(1 + signal / (0.01 + power @ gain.T - signal)).sum(-1)


def brute_force(gain):
    """Every on/off pattern (and a finer grid for few links), then a polish of the best five."""
    links = len(gain)
    levels = np.linspace(0, 1, 9 if links <= 4 else 2)
    best = []
    for head in product(levels, repeat=max(links - 14, 0)):
        tail = levels[
            np.indices([len(levels)] * (links - len(head))).reshape(links - len(head), -1).T
        ]
        grid = np.hstack([np.broadcast_to(head, (len(tail), len(head))), tail])
        best += list(grid[np.argsort(link_rates(gain, grid))[-5:]])
    starts = sorted(best, key=lambda power: link_rates(gain, power))[-5:]
    return max(
        -minimize(lambda p: -link_rates(gain, p), x, bounds=[(0, 1)] * links).fun for x in starts
    )


@pytest.mark.parametrize(
    "links", [2, 3, 4, 8, 12, *(pytest.param(k, marks=pytest.mark.slow) for k in (16, 20))]
)
def test_joint_averages_within_one_percent_of_brute_force_on_interference_channels(links):
    rng, shares = np.random.default_rng(links), []
    for _ in range(20):
        gain = rng.exponential(size=(links, links))
        found = intercell.allocate(gain[:, :, None], range(links), "joint", power_w=1, noise_w=0.01)
        shares.append(
            rates(gain[:, :, None], found.user, found.power_w, 0.01).sum() / brute_force(gain)
        )
    assert np.mean(shares) >= 0.99


def random_problem(rng, subcarriers, users=2, weighted=False):
    gains = [10 ** rng.uniform(-1, 4, (users, 2, subcarriers)) for _ in range(2)]
    weights = [rng.uniform(0.3, 3, users) if weighted else None for _ in range(2)]
    return RateProblem.of(gains, weights, 1.0, 1.0)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_bound_is_above_a_dense_search_and_joint_is_near_that_search(weighted):
    rng, shares = np.random.default_rng(4), []
    grid = np.append(0, np.geomspace(1e-4, 1, 14))
    splits = np.array([(a, b) for a in grid for b in (*grid, 1 - a) if a + b <= 1])
    powers = np.array(list(product(splits, repeat=2)))
    for _ in range(25):
        network = random_problem(rng, 2, weighted=weighted)
        searched = network.rates(powers, network.disturbance(powers)).max(2).sum((1, 2)).max()
        found = network.best_users(maximize(network, np.eye(2)))[1]
        assert max(searched, found) <= dual.upper_bound(network)
        shares.append(found / searched)
    assert np.mean(shares) >= 0.995


def test_no_point_of_a_box_is_above_either_ceiling():
    rng = np.random.default_rng(9)
    network, price = random_problem(rng, 500, users=3, weighted=True), np.array([2.0, 7.0])
    at, low = np.arange(500), 10 ** rng.uniform(-5, 0, (2, 500)) * (rng.random((2, 500)) > 0.2)
    high = low + 10 ** rng.uniform(-5, 0, (2, 500))
    boxes = dual._Boxes(network, price, at, low, high)
    ceiling = np.minimum(boxes.monotone_ceiling(), boxes.affine_ceiling())
    for share in product(np.linspace(0, 1, 9), repeat=2):
        power = low + np.array(share)[:, None] * (high - low)
        value = network.rates(power, network.disturbance(power)).max(1).sum(0) - price @ power
        assert (value <= ceiling + 1e-10).all()


def test_without_interference_the_bound_is_water_filling():
    floors = np.array([0.8, 1.0, 1.2])
    gains = [np.array([[1 / floors, 0 * floors]]), np.array([[0 * floors, 1 / floors]])]
    optimum = 2 * np.log(4 / 3 / floors).sum()
    assert (
        optimum <= dual.upper_bound(RateProblem.of(gains, [None] * 2, 1.0, 1.0)) <= optimum * 1.002
    )


def links_of(gain):
    """Return the network of gains over the noise [receiver, transmitter], at power 1."""
    return RateProblem.of([row[None, :, None] for row in gain], [None] * len(gain), 1.0, 1.0)


def plain_wmmse(network, iterations):
    power = network.equal_power()
    for _ in range(iterations):
        power = step(network, power, np.zeros(power.shape, int))
    return power


def test_wmmse_follows_the_published_updates():
    rng = np.random.default_rng(1)
    gain = rng.exponential(size=(4, 4))
    h, v = np.sqrt(gain), np.ones(4)
    for _ in range(5):
        u = np.diag(h) * v / (gain @ v**2 + 0.1)
        w = 1 / (1 - u * np.diag(h) * v)
        v = np.clip(w * u * np.diag(h) / (gain.T @ (w * u**2)), 0, 1)
    assert plain_wmmse(links_of(gain / 0.1), 5)[:, 0] == pytest.approx(v**2, rel=1e-6)


@pytest.mark.parametrize(
    ("links", "published", "draws"),
    [
        (10, 2.82, 150),
        *(pytest.param(*row, 2000, marks=pytest.mark.slow) for row in SUN_2018.items()),
    ],
)
def test_plain_wmmse_gives_the_published_mean_rates(links, published, draws):
    gains = np.random.default_rng(links).exponential(size=(draws, links, links))
    found = [net.best_users(plain_wmmse(net, 60))[1] / np.log(2) for net in map(links_of, gains)]
    assert np.mean(found) == pytest.approx(published, abs=3 * 0.74 / draws**0.5)


@pytest.mark.parametrize("links", SUN_2018)
def test_the_wmmse_scheme_is_above_plain_wmmse_on_the_published_channels(links):
    lead = []
    for gain in np.random.default_rng(links).exponential(size=(12, links, links, 1)):
        found = intercell.allocate(gain, range(links), "wmmse", power_w=1, noise_w=1)
        plain = plain_wmmse(links_of(gain[:, :, 0]), 100)
        ours, theirs = (rates(gain, found.user, p, 1).sum() for p in (found.power_w, plain))
        lead.append(ours - theirs)
    assert np.mean(lead) > 0


@pytest.mark.parametrize("noise", [1e-2, 1e-4, 1e-7])
def test_wmmse_does_not_quit_on_a_slow_start(noise):
    gain = np.array([[1.4891, 0.7144], [0.4713, 1.0605]])
    # From full power the slope leads to link 1 alone, 6.74 bit/s/Hz at noise 0.01. Link 0 is best.
    best, local = np.log2(1 + np.diag(gain) / noise)
    assert climb(links_of(gain / noise), np.ones((2, 1)), 200)[1] / np.log(2) >= local - 1e-3
    found = intercell.allocate(gain[:, :, None], [0, 1], "wmmse", power_w=1, noise_w=noise)
    rate = rates(gain[:, :, None], found.user, found.power_w, noise).sum()
    assert rate == pytest.approx(best, abs=1e-3)


def test_wmmse_never_loses_rate_and_keeps_the_budget():
    network = random_problem(np.random.default_rng(2), 12, users=3, weighted=True)
    powers = [climb(network, network.equal_power(), steps)[0] for steps in range(14)]
    assert (np.diff([network.best_users(power)[1] for power in powers]) > 0).all()
    assert max(power.sum(1).max() for power in powers) <= 1 + 1e-12
