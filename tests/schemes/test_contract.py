"""What every registered scheme must do."""

import numpy as np
import pytest

from intercell import allocate
from intercell.schemes import registry
from tests.reference import RADIO, interference, random_network, rates, run, slots_of

pytestmark = pytest.mark.parametrize("name", registry.available())

TWO_CELLS_ONLY = {"centralized-literal"}
TINY = {"radio.subcarriers": 4, "network.users_per_cell": [3, 2]}


def check(name, gain, serving, **more):
    found = allocate(gain, serving, name, **RADIO, **more)
    assert found.user.shape == found.power_w.shape == gain.shape[1:]
    assert (found.power_w >= 0).all()
    assert (found.power_w.sum(1) <= RADIO["power_w"] * (1 + 1e-9)).all()
    assert not found.power_w[found.user < 0].any()
    for cell, users in enumerate(found.user):
        assert (serving[users[users >= 0]] == cell).all()
    if registry.load(name).scheme.keeps_limit:
        assert (
            interference(gain, found.user, found.power_w) <= RADIO["limit_w"] * (1 + 1e-9)
        ).all()
    return found


@pytest.mark.parametrize(
    ("users", "subcarriers"),
    [
        ([3, 2], 4),
        ([1, 1], 1),
        ([3, 0], 4),
        ([0, 2], 3),
        ([2], 4),
        ([2, 1, 2], 3),
        ([2, 0, 1, 1], 4),
    ],
)
def test_it_serves_its_own_users_within_the_budget_and_is_not_idle(name, users, subcarriers):
    if name in TWO_CELLS_ONLY and len(users) != 2:
        with pytest.raises(ValueError, match="two neighboring cells"):
            allocate(*random_network(np.random.default_rng(0), users, subcarriers), name, **RADIO)
        return
    for seed in range(4):
        rng = np.random.default_rng(seed)
        gain, serving = random_network(rng, users, subcarriers)
        found = check(
            name, gain, serving, weight=rng.uniform(0.2, 5, len(serving)) if seed % 2 else None
        )
        assert rates(gain, found.user, found.power_w, RADIO["noise_w"]).sum() > 0.1


@pytest.mark.parametrize("share", [0.3, 1.0])
@pytest.mark.parametrize("factor", [0.0, 1e-15, 1e12])
def test_it_copes_with_zero_and_extreme_gains(name, share, factor):
    rng = np.random.default_rng(1)
    gain, serving = random_network(rng, [2, 2], 4)
    check(name, np.where(rng.random(gain.shape) < share, gain * factor, gain), serving)


def test_scaling_gains_and_noise_together_changes_nothing(name):
    gain, serving = random_network(np.random.default_rng(2), [3, 2], 4)
    small = allocate(gain, serving, name, **RADIO)
    large = allocate(gain * 1e12, serving, name, power_w=10.0, noise_w=1e-2, limit_w=1e-1)
    assert np.array_equal(small.user, large.user)
    assert large.power_w == pytest.approx(small.power_w, rel=1e-6, abs=1e-9)


def test_a_heavy_weight_wins_a_user_its_cell(name):
    if name == "round-robin":
        pytest.skip("it serves in turn, whatever the weights")
    gain, serving = random_network(np.random.default_rng(3), [3, 2], 4)
    favorite = min(np.flatnonzero(serving == 0), key=lambda user: gain[user, 0].mean())
    found = check(name, gain, serving, weight=np.where(np.arange(5) == favorite, 1000.0, 1.0))
    assert set(found.user[0, found.power_w[0] > 0]) == {favorite}


def test_without_messages_it_knows_nothing_of_the_other_cell(name, tmp_path):
    """Users measure interference, so a scheme that listens to it may react to the other cell."""
    gain, serving = random_network(np.random.default_rng(4), [2, 2], 4)
    changed = np.where((serving == 1)[:, None, None], gain[:, :, ::-1] * 7, gain)
    found = []
    for index, trace in enumerate([gain, changed]):
        path = tmp_path / f"{index}.npz"
        np.savez(path, gain=np.repeat(trace[None], 8, 0), serving=serving)
        keys = {"channel.trace": path, "schemes": [name], "backhaul.loss": 1}
        found.append(run(keys, save_allocations=True).allocations(name))
    same = all(np.array_equal(found[0][key][:, 0], found[1][key][:, 0]) for key in found[0])
    assert same == (name not in ("iterative-waterfilling", "autonomous", "slow-prices"))


@pytest.mark.parametrize(("bits", "group"), [(None, 1), (1, 1), (2, 3), (5, 2), (64, 4)])
def test_its_results_follow_from_its_allocations_and_no_knob_breaks_its_limit(name, bits, group):
    keys = {
        "schemes": [name],
        "signaling.bits": bits,
        "signaling.group": group,
        "radio.snr_gap_db": 3,
    }
    results = run({**TINY, **keys, "slots": 3}, save_allocations=True)
    scheme, saved, noise = (
        results.schemes[name],
        results.allocations(name),
        results.scenario.radio.noise_w,
    )
    played = [(g, u, p) for (g, _), u, p in zip(slots_of(results), *saved.values(), strict=True)]
    achieved = [rates(*slot, noise, gap=10**0.3).sum() * 180e3 for slot in played]
    assert results.table("slots")["sum_rate_bps"] == pytest.approx(achieved, rel=1e-9)
    over = sum(
        ((interference(*slot) > 10 * noise * (1 + 1e-9)) & (slot[2] > 0)).sum() for slot in played
    )
    assert scheme.limit_violation_rate == pytest.approx(over / max((saved["power_w"] > 0).sum(), 1))
    if registry.load(name).scheme.keeps_limit:
        promised = [rates(*slot, noise, 10 * noise, 10**0.3).sum() * 180e3 for slot in played]
        assert scheme.guaranteed_rate_bps == pytest.approx(np.mean(promised), rel=1e-9)
        assert scheme.sum_rate_bps >= scheme.guaranteed_rate_bps * (1 - 1e-9)
        assert over == 0
    else:
        assert scheme.guaranteed_rate_bps is None


def test_its_values_a_slot_are_those_of_the_documented_closed_form(name):
    n, users = 4, 3 + 2
    reports_and_grants = 2 * users * n + 2 * 2 * n
    expected = dict.fromkeys(
        ["distributed", "distributed-aware", "distributed-safe", "rntp", "gradient"], 2 * n
    )
    expected |= {"benefit": 2 * 2 * n, "pricing": 2 * 2 * 2 * n}
    expected |= dict.fromkeys(
        ["centralized", "centralized-literal", "exhaustive", "wmmse", "joint"], reports_and_grants
    )
    expected["abs"] = 2 * 41 / 40
    frame = {"slots": 40} if name == "abs" else {}
    scheme = run({**TINY, **frame, "schemes": [name]}).schemes[name]
    assert scheme.signaling.values == round(scheme.slots * expected.get(name, 0))
    assert (scheme.signaling.wire_bytes > 0) == (name in expected)
