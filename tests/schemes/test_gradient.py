"""`gradient`: where it settles, what it learns of its neighbors, and what late prices do to it."""

import numpy as np
import pytest

from intercell import allocate
from intercell.schemes import Inbox, Setup, View
from intercell.schemes.gradient import Gradient
from intercell.solvers.tracking import tracked_levels
from tests.reference import rates, run
from tests.schemes.test_autonomous import DOWNLOADS, file_geomean_bps

FAIR = {"scheduler.weights": "proportional-fair", "radio.subcarriers": 12}
FAIR |= {"radio.subcarrier_bandwidth_hz": 750e3}
SECTORS = FAIR | {"network.layout": "hex", "network.sites": 1, "network.users_per_cell": 5}
RADIO = {"power_w": 2.0, "noise_w": 1.0}


def test_two_cells_come_near_the_best_of_a_search_over_their_powers():
    gain = np.array([[[900.0, 300.0], [400.0, 400.0]], [[400.0, 400.0], [300.0, 900.0]]])
    user, steps = np.array([[0, 0], [1, 1]]), np.linspace(0, 2, 21)
    best = max(
        rates(gain, user, np.array([[a, 2 - a], [b, 2 - b]]), 1.0).sum()
        for a in steps
        for b in steps
    )
    found = allocate(gain, [0, 1], "gradient", **RADIO)
    assert rates(gain, user, np.ones((2, 2)), 1.0).sum() < 0.3 * best
    assert rates(gain, found.user, found.power_w, 1.0).sum() > 0.9 * best


def test_a_cell_that_harms_nobody_keeps_its_whole_budget():
    gain = np.where(np.eye(2)[:, :, None], 100.0, 0.0) * np.ones(4)
    assert allocate(gain, [0, 1], "gradient", **RADIO).power_w == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("users", [4, 9])
def test_users_reports_reveal_the_powers_of_no_more_cells_than_users(users):
    rng = np.random.default_rng(0)
    full, true = 100 * rng.exponential(size=(users, 4, 3)) ** 3, rng.uniform(0, 2, (4, 3))
    full[range(4), range(4)] += 2000  # each cell is the strongest for someone
    level = np.ones((4, 3))
    for _ in range(200):
        level = tracked_levels(level, full, np.einsum("kcn,cn->kn", full, true))
    assert level == pytest.approx(true, abs=0.02)


def test_older_prices_move_it_less():
    def movement(delay_ms):
        keys = {"schemes": ["gradient"], "channel.fading": "iid", "backhaul.delay_ms": delay_ms}
        saved = run(keys | {"drops": 1, "slots": 20}, save_allocations=True).allocations("gradient")
        return np.abs(np.diff(saved["power_w"], axis=0)).mean()

    # The steps are 0.5 and 0.5 / (1 + 36/4).
    assert movement(0) / movement(36) == pytest.approx(10, rel=0.4)


@pytest.mark.parametrize("period", [1, 4])
def test_it_transmits_what_its_neighbor_has_just_been_told(tmp_path, period):
    spy = tmp_path / "spy.py"
    spy.write_text(f"""
import numpy as np
from intercell.schemes.gradient import Gradient

class Spy(Gradient):
    def decide(self, view, inbox):
        if view.cell == 0 and view.slot >= 0:
            np.save({str(tmp_path)!r} + f"/{{view.slot}}", inbox[1]["level"] ** 2)
        return super().decide(view, inbox)
""")
    keys = {"schemes": [str(spy)], "options.spy.announce": True, "drops": 1, "slots": 12}
    keys |= {"backhaul.delay_ms": 3, "signaling": {"bits": 64, "period": period}}
    power_w = run(keys | {"channel.speed_kmh": 60}, save_allocations=True).allocations("spy")
    told = np.array([np.load(tmp_path / f"{slot}.npy") for slot in range(12)])
    assert power_w["power_w"][:, 1] == pytest.approx(told * 10**1.6 / 50)
    assert np.ptp(told, axis=0).mean() > 0.05


def test_it_goes_on_while_one_neighbor_is_cut_off():
    keys = SECTORS | {"schemes": ["gradient"], "drops": 1, "scheduler.window_slots": 3}
    keys["backhaul.links"] = [{"between": [0, 1], "loss": 1}]
    results = run(keys, save_allocations=True)
    assert results.schemes["gradient"].fallback_rate == pytest.approx(2 / 3)
    power_w = results.allocations("gradient")["power_w"]
    assert (power_w.max(2) > 1.5 * power_w.min(2)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "network", [FAIR, SECTORS, SECTORS | {"network.picos_per_cell": 1}], ids=["two", "hex", "picos"]
)
def test_it_gets_most_of_the_gain_of_joint(network):
    schemes = ["reuse-1", "gradient", "gradient@delay_ms=5@period=5", "joint"]
    found = run(network | {"schemes": schemes, "drops": 4, "slots": 40}).schemes.values()
    plain, prompt, late, joint = (scheme.geomean_rate_bps for scheme in found)
    assert prompt - plain > 0.7 * (joint - plain) > 0
    assert late - plain > 0.4 * (joint - plain)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["shannon", "lte-cqi"])
def test_stale_prices_never_put_it_significantly_below_reuse_1(model):
    schemes = ["reuse-1", *(f"gradient@delay_ms={delay}" for delay in (1, 5, 50))]
    keys = {"channel.speed_kmh": 120, "backhaul.loss": 0.3, "radio.rate_model": model}
    for scheme in run(
        SECTORS | keys | {"schemes": schemes, "drops": 5, "slots": 40}
    ).schemes.values():
        assert scheme.geomean_difference_bps + scheme.geomean_difference_ci95_bps >= 0


@pytest.mark.parametrize("traffic", [False, True])
def test_a_neighbor_without_power_does_not_hide_a_far_cell(traffic):
    graph = {"users": (1, 1, 1), "neighbors": ((1,), (0,), ()), "bands": (0, 1, 2)}
    setup = Setup(**RADIO, **graph, subcarriers=2, limit_w=1, gap=1, exact=False, traffic=traffic)
    inbox = Inbox(1, None)
    inbox[1], inbox.age[1], inbox.idle = {"price": np.zeros(2), "level": np.zeros(2)}, 0, {1}
    gain, far_w = np.array([[[1e4] * 2, [500.0] * 2, [100.0] * 2]]), np.full((1, 2), 100.0)
    view = View(setup, 0, 0, gain, None, far_w, np.ones(1) if traffic else None)
    expected_w = Gradient(setup, Gradient.Options()).decide(view, inbox).interference_w
    if traffic:  # its forecast then has a margin of half a nat
        expected_w = (setup.noise_w + expected_w) / np.exp(0.5) - setup.noise_w
    assert (0.5 * far_w < expected_w).all()
    assert (expected_w <= far_w).all()


@pytest.mark.slow
@pytest.mark.parametrize(("group", "delay_ms"), [(3, 5), (2, 0), (1, 5)])
def test_with_few_neighbors_it_loses_nothing_to_iterative_waterfilling(group, delay_ms):
    """The neighbors are the other sectors of the site, one other cell, or none."""
    near = [[n for n in range(21) if n != c and n // group == c // group] for c in range(21)]
    keys = {"network.neighbors": near, "backhaul.delay_ms": delay_ms, "slots": 150}
    results = run(DOWNLOADS | keys | {"schemes": ["iterative-waterfilling", "gradient"]})
    plain, priced = (file_geomean_bps(results, scheme) for scheme in results.schemes)
    assert priced > plain
