"""What the schemes reach, on a seed that none was tuned on."""

import numpy as np
import pytest

from intercell.schemes.registry import BUILT_IN
from tests.reference import run

HELD_OUT = {"seed": 1, "drops": 50, "slots": 2}


@pytest.mark.parametrize("fading", ["etu", "iid"])
def test_our_two_schemes_meet_their_targets(fading):
    names = ["distributed-aware", "centralized", "benefit", "joint"]
    results = run({**HELD_OUT, "channel.fading": fading, "schemes": names})
    aware, centralized, benefit, joint = results.schemes.values()
    assert aware.guaranteed_rate_bps >= 0.95 * centralized.guaranteed_rate_bps
    assert (aware.limit_violation_rate, aware.signaling.values) == (0, 2 * 50 * aware.slots)
    assert benefit.sum_rate_bps >= 0.97 * joint.sum_rate_bps
    assert benefit.signaling.wire_bytes <= 0.02 * centralized.signaling.wire_bytes


def test_centralized_is_never_below_distributed_and_neither_breaks_the_limit():
    results = run({"drops": 50, "slots": 4, "schemes": ["distributed", "centralized"]})
    low, high = (results.table("slots", name) for name in results.schemes)
    assert (high["guaranteed_rate_bps"] >= low["guaranteed_rate_bps"]).all()
    assert low["violations"].sum() == high["violations"].sum() == 0


def test_no_scheme_passes_the_bound_in_any_slot_and_joint_reaches_99_percent_of_it():
    names = [name for name in BUILT_IN if name != "exhaustive"]
    results = run({"drops": 25, "slots": 1, "schemes": names, "bound": True})
    slots = results.table("slots")
    assert (slots["sum_rate_bps"] <= slots["bound_bps"]).all()
    assert results.schemes["joint"].bound_share >= 0.99


def test_benefit_leaves_no_subcarrier_idle_unless_a_loss_makes_the_stations_disagree():
    def idle_share(**backhaul):
        keys = {f"backhaul.{key}": value for key, value in backhaul.items()}
        keys |= {"schemes": ["benefit"], "channel.fading": "iid", "slots": 30}
        power = run(keys, save_allocations=True).allocations("benefit")["power_w"]
        assert power.sum(2).max() <= 10**1.6 * (1 + 1e-9)
        return np.mean(power.sum(1) == 0, axis=1)

    assert not idle_share().any()
    assert not idle_share(delay_ms=3).any()
    lossy = idle_share(loss=0.2)
    assert lossy.any()
    # They agree again in every slot in which both messages arrive, which is 64 % of them.
    assert np.mean(lossy == 0) > 0.5


def test_an_automatic_limit_is_chosen_per_scheme_and_beats_its_neighbors():
    keys = {"network.layout": "symmetric", "network.users_per_cell": 1, "network.sir_db": 0}
    keys |= {"network.snr_db": 30, "radio.subcarriers": 16, "drops": 20}
    names = ["distributed", "uncoordinated"]
    auto = run({**keys, "schemes": names, "radio.interference_limit_db": "auto"})
    chosen, unused = auto.schemes.values()
    assert "achieved sum rate" in chosen.limit_maximizes
    assert unused.interference_limit_db is None
    for offset_db in (0, -12, 12):
        fixed = {"radio.interference_limit_db": chosen.interference_limit_db + offset_db}
        rate = run({**keys, **fixed, "schemes": names[:1]}).schemes["distributed"].sum_rate_bps
        assert rate < chosen.sum_rate_bps if offset_db else rate == chosen.sum_rate_bps


@pytest.mark.parametrize("name", ["reuse-1", "distributed-aware", "centralized", "benefit"])
def test_proportional_fairness_feeds_the_users_that_the_sum_rate_starves(name):
    greedy, fair = (
        run({"schemes": [name], "slots": 20, "scheduler.weights": weights}).schemes[name]
        for weights in ("equal", "proportional-fair")
    )
    assert greedy.edge_rate_bps == 0
    assert fair.edge_rate_bps > 5e5
    assert fair.jain_index > 1.5 * greedy.jain_index
    assert fair.signaling.values - greedy.signaling.values == (
        16 * 40 if name == "centralized" else 0
    )


@pytest.mark.parametrize(
    "name", [n for n in BUILT_IN if n not in ("exhaustive", "centralized-literal")]
)
def test_it_runs_on_a_line_with_an_empty_cell_and_an_isolated_one(name):
    cells = [{"x_m": x, "y_m": 0} for x in (0, 400, 800, 1200, 9000)]
    users = [{"x_m": x, "y_m": 60} for x in (50, 150, 300, 480, 1100, 9100)]
    keys = {"network.layout": "explicit", "network.cells": cells, "network.users": users}
    keys |= {"network.neighbors": [[1], [0, 2], [1, 3], [2], []], "channel.shadowing": False}
    results = run(
        {**keys, "schemes": [name], "radio.subcarriers": 6, "slots": 2}, save_allocations=True
    )
    power, scheme = results.allocations(name)["power_w"], results.schemes[name]
    assert not power[:, 2].any()
    assert power[:, 4].sum(1) == pytest.approx(10**1.6, rel=1e-3)
    assert scheme.fallback_rate == 0
    assert scheme.guaranteed_rate_bps is None or scheme.limit_violation_rate == 0


@pytest.mark.parametrize("layout", [{}, {"network.layout": "symmetric", "network.sir_db": 0}])
def test_joint_nears_the_bound_on_flat_channels_where_subcarriers_tie(layout):
    keys = {"channel.fading": "none", "drops": 10, "slots": 1, "bound": True}
    results = run({**keys, **layout, "schemes": ["joint", "reuse-hard", "reuse-1"]})
    joint, *rivals = (results.table("slots", name)["sum_rate_bps"] for name in results.schemes)
    assert (joint >= np.max(rivals, axis=0) * (1 - 1e-3)).all()
    assert results.schemes["joint"].bound_share >= 0.99


def test_only_the_ratios_of_fixed_weights_matter_even_at_few_bits():
    keys = {"schemes": ["centralized", "benefit"], "signaling.bits": 8}
    small, large = (
        run({**keys, "scheduler.weights": [unit] * 8 + [4 * unit] * 8}).table("users")
        for unit in (2.0**-10, 2.0**10)
    )
    assert np.array_equal(small["rate_bps"], large["rate_bps"])
    assert (
        small["rate_bps"][small["cell"] == 1].sum()
        > 2 * small["rate_bps"][small["cell"] == 0].sum()
    )
