"""Each scheme against its definition, and `allocate` against bad input."""

import numpy as np
import pytest

from intercell import InputError, allocate, optimal_powers
from tests.reference import RADIO, interference, random_network, rates, run

BUDGET, NOISE, LIMIT = RADIO.values()


@pytest.fixture
def network():
    return random_network(np.random.default_rng(11), [4, 3], 10)


def best(merit, serving):
    """Return [cell, subcarrier] from merit [user, subcarrier]."""
    return np.array([np.where((serving == c)[:, None], merit, -1).argmax(0) for c in (0, 1)])


def own_and_cross(gain, serving):
    users = np.arange(len(serving))
    return gain[users, serving], gain[users, 1 - serving]


def test_uncoordinated_fills_to_one_level_over_the_best_gains(network):
    own, _ = own_and_cross(*network)
    found = allocate(*network, "uncoordinated", **RADIO)
    assert np.array_equal(found.user, best(own, network[1]))
    level = found.power_w + NOISE / own[found.user, np.arange(10)]
    assert np.ptp(level, axis=1) == pytest.approx([0, 0], abs=1e-12)
    assert found.power_w.sum(1) == pytest.approx([BUDGET] * 2)


def test_reuse_1_takes_the_best_sinr_at_equal_power(network):
    own, cross = own_and_cross(*network)
    found = allocate(*network, "reuse-1", **RADIO)
    assert np.array_equal(found.user, best(own / (NOISE + cross), network[1]))
    assert (found.power_w == 1).all()


def test_distributed_takes_the_best_gains_and_the_optimal_powers_for_them(network):
    found = allocate(*network, "distributed", **RADIO)
    assert np.array_equal(found.user, best(own_and_cross(*network)[0], network[1]))
    assert found.power_w == pytest.approx(optimal_powers(network[0], found.user, **RADIO), rel=1e-6)


def test_a_cell_with_no_users_caps_nobody():
    network = random_network(np.random.default_rng(0), [3, 0], 6)
    for name in ("distributed", "centralized", "benefit"):
        found = allocate(*network, name, **RADIO)
        assert found.power_w.sum(1) == pytest.approx([BUDGET, 0])
        assert (found.user[1] == -1).all()


def test_hard_reuse_splits_25_blocks_8_8_9_and_spends_the_whole_budget():
    found = allocate(
        *random_network(np.random.default_rng(0), [2, 2, 2], 25), "reuse-hard", **RADIO
    )
    assert (found.power_w > 0).sum(1).tolist() == [8, 8, 9]
    assert ((found.power_w > 0).sum(0) == 1).all()
    assert found.power_w.sum(1) == pytest.approx([BUDGET] * 3)


def test_soft_reuse_has_two_levels_at_the_set_ratio():
    keys = {
        "schemes": ["reuse-soft"],
        "options.reuse-soft.low_power_db": -10,
        "radio.power_dbm": 30,
    }
    power = run(keys, save_allocations=True).allocations("reuse-soft")["power_w"][0]
    assert power == pytest.approx(np.repeat([[10, 1], [1, 10]], 25, axis=1) / 275)


def test_iterative_waterfilling_settles_where_each_cell_fills_against_the_other():
    gain, serving = random_network(np.random.default_rng(5), [1, 1], 8)
    gain[serving[:, None] != np.arange(2)] /= 30
    found = allocate(gain, serving, "iterative-waterfilling", **RADIO)
    own = gain[found.user, [[0], [1]], np.arange(8)]
    level = found.power_w + (NOISE + interference(gain, found.user, found.power_w)) / own
    for cell in (0, 1):
        assert np.ptp(level[cell, found.power_w[cell] > 0]) < 1e-4


def test_rntp_sends_one_bit_a_block_and_keeps_its_promise():
    keys = {"schemes": ["rntp"], "options.rntp.threshold_db": -6, "radio.power_dbm": 30}
    results = run({**keys, "network.users_per_cell": 1}, save_allocations=True)
    assert results.schemes["rntp"].signaling.payload_bits == 10 * 2 * 50
    assert results.schemes["rntp"].wire_bytes_per_slot == 2 * 14
    power = results.allocations("rntp")["power_w"]
    promised = np.isclose(power, 10**-0.6 / 50)
    assert promised.any()
    assert not promised[:, 0, :25].any()


def priced(tmp_path, rounds, isolation):
    gain, serving = random_network(np.random.default_rng(8), [1, 1, 1], 4)
    gain[serving[:, None] != np.arange(3)] /= isolation
    np.savez(tmp_path / "t.npz", gain=gain[None], serving=serving)
    keys = {"channel.trace": tmp_path / "t.npz", "radio.noise_dbm": -110, "radio.power_dbm": 40}
    keys |= {"schemes": ["pricing"], "options.pricing": {"rounds": rounds, "settling_slots": 0}}
    return gain, *(a[0] for a in run(keys, save_allocations=True).allocations("pricing").values())


def test_more_rounds_of_pricing_raise_the_rate_and_do_not_oscillate(tmp_path):
    found = [rates(*priced(tmp_path, n, 10), NOISE).sum() for n in (3, 8, 30, 31, 62, 63, 64)]
    assert (np.diff(found) > 0).all()


def test_pricing_converges_to_a_stationary_point_of_the_sum_rate(tmp_path):
    gain, user, power = priced(tmp_path, 64, 100)
    start = rates(gain, user, power, NOISE).sum()
    steps = 1e-6 * np.eye(12).reshape(12, 3, 4)
    slope = [(rates(gain, user, power + step, NOISE).sum() - start) / 1e-6 for step in steps]
    assert np.ptp(power) > 0.5
    for cell_slope, cell_power in zip(np.reshape(slope, (3, 4)), power, strict=True):
        assert cell_slope[cell_power > 0] == pytest.approx(cell_slope.max(), abs=2e-3)


def test_exhaustive_refuses_with_the_count_of_assignments():
    with pytest.raises(InputError, match=r"2\.0e90 assignments"):
        run({"schemes": ["exhaustive"]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gain": np.ones((2, 2))}, "gain: needs the axes"),
        ({"gain": np.full((2, 2, 3), np.nan)}, "gain: holds NaN"),
        ({"gain": np.full((2, 2, 3), -90)}, "not dB"),
        ({"gain": np.ones((2, 2, 3), complex)}, "real numbers"),
        ({"serving": [1, 2]}, "serving: must hold whole numbers from 0 to 1"),
        ({"serving": [0]}, "serving: has shape"),
        ({"scheme": "centralised"}, "did you mean 'centralized'"),
        ({"power_w": 0}, "power_w"),
        ({"noise_w": float("inf")}, "noise_w"),
        ({"limit_w": None}, "limit_w"),
        ({"weight": [1, 0]}, "weight"),
    ],
)
def test_allocate_names_what_is_wrong(change, message):
    with pytest.raises(InputError, match=message):
        allocate(**{"gain": np.ones((2, 2, 3)), "serving": [0, 1], **RADIO, **change})
