"""Scoring against the plain formulas, on allocations that follow no rule."""

import numpy as np
import pytest

from intercell.radio.source import open_channel
from tests.reference import interference, rates, run, slots_of

RECKLESS = """
import numpy as np
from intercell.schemes import Decision, Field, Round, Scheme

class Reckless(Scheme):
    '''Promises the limit, and then draws its users and powers. Some powers are zero.'''
    keeps_limit = True
    rounds = [Round("hello", {"x": Field(axes=())})]

    def send(self, view, inbox):
        return {peer: {"x": 1.0} for peer in view.neighbors}

    def decide(self, view, inbox):
        count = self.setup.subcarriers
        user = self.random.integers(-1, len(view.gain), count)
        share = self.random.choice([0, 1e-4, 1e-2, 0.9], count) * (user >= 0)
        return Decision(user, share * self.setup.equal_power_w)
"""
FIXED = """
import numpy as np
from intercell.schemes import Decision, Scheme

class Fixed(Scheme):
    keeps_limit = True

    def decide(self, view, inbox):
        return Decision(np.zeros(1, int), np.ones(1))
"""
ONE_WATT = {"radio.power_dbm": 30, "radio.noise_dbm": 30}


@pytest.fixture(scope="module")
def reckless(tmp_path_factory):
    """A run on four cells with two neighbors each, and its slots as (gain, user, power)."""
    code = tmp_path_factory.mktemp("scheme") / "reckless.py"
    code.write_text(RECKLESS)
    keys = {"network.layout": "symmetric", "network.cells": 4, "network.users_per_cell": 2}
    keys |= {"network.neighbors": [[1], [2], [3], [0]], "radio.subcarriers": 6}
    keys |= {"backhaul.loss": 0.4, "backhaul.max_age_slots": 0, "radio.snr_gap_db": 3}
    results = run(keys | {"schemes": [code], "drops": 3}, save_allocations=True)
    saved = results.allocations("reckless")
    gains = [gain for gain, _ in slots_of(results)]
    return results, list(zip(gains, saved["user"], saved["power_w"], strict=True))


def test_violations_count_powered_subcarriers_and_only_the_neighbors(reckless):
    results, slots = reckless
    limit, over, over_by_all = 10 * results.scenario.radio.noise_w, [], 0
    for gain, user, power in slots:
        count = 0
        for cell in range(4):
            near = power * (np.arange(4) != (cell + 2) % 4)[:, None]
            count += ((interference(gain, user, near)[cell] > limit) & (power[cell] > 0)).sum()
        over.append(count)
        over_by_all += ((interference(gain, user, power) > limit) & (power > 0)).sum()
    powered, table = [np.count_nonzero(power) for *_, power in slots], results.table("slots")
    assert 0 < sum(over) < over_by_all
    assert (table["violations"].tolist(), table["powered"].tolist()) == (over, powered)
    assert results.schemes["reckless"].limit_violation_rate == sum(over) / sum(powered)


def test_a_promise_is_broken_where_less_arrives_and_a_fallback_promises_nothing(reckless):
    results, slots = reckless
    radio, scheme = results.scenario.radio, results.schemes["reckless"]
    achieved, promised = (
        np.array([rates(*slot, radio.noise_w, limit, 10**0.3) for slot in slots])
        for limit in (None, 10 * radio.noise_w)
    )
    fell_back = np.array([np.isclose(power.sum(1), radio.power_w) for *_, power in slots])
    promised[fell_back] = 0
    table = results.table("slots")
    assert table["fallbacks"].tolist() == fell_back.sum(1).tolist()
    assert table["sum_rate_bps"] == pytest.approx(achieved.sum((1, 2)) * 180e3)
    assert table["guaranteed_rate_bps"] == pytest.approx(promised.sum((1, 2)) * 180e3)
    assert 0 < scheme.fallback_rate == fell_back.mean()
    assert scheme.guaranteed_rate_bps == pytest.approx(promised.sum() * 180e3 / len(slots))
    assert 0 < scheme.broken_guarantee_rate == (achieved < promised).sum() / (promised > 0).sum()
    assert (scheme.slots, scheme.affected_slots) == (15, 0)


def test_a_cap_is_the_least_that_the_neighbors_chosen_users_allow(reckless):
    results, ((gain, user, _), *_) = reckless
    expected = np.full((4, 6), np.inf)
    for cell, neighbors in enumerate(open_channel(results.scenario).neighbors):
        for neighbor, n in ((j, n) for j in neighbors for n in range(6) if user[j, n] >= 0):
            allowed = 10 * results.scenario.radio.noise_w / 2 / gain[user[neighbor, n], cell, n]
            expected[cell, n] = min(expected[cell, n], allowed)
    assert (user < 0).any()
    assert results.table("snapshot")["cap_w"] == pytest.approx(expected.ravel())


@pytest.mark.parametrize(("excess", "share"), [(0, 0), (1e-12, 0), (1e-6, 1)])
def test_rounding_may_pass_the_limit_and_nothing_more(tmp_path, excess, share):
    (tmp_path / "fixed.py").write_text(FIXED)
    gain = np.where(np.eye(2), 5.0, 10 * (1 + excess))[None, :, :, None]
    np.savez(tmp_path / "t.npz", gain=gain, serving=[0, 1])
    keys = ONE_WATT | {"channel.trace": tmp_path / "t.npz", "schemes": [tmp_path / "fixed.py"]}
    scheme = run(keys).schemes["fixed"]
    assert (scheme.limit_violation_rate, scheme.broken_guarantee_rate) == (share, share)


def test_the_bound_of_two_cells_that_do_not_interfere_is_their_capacity(tmp_path):
    snr = np.array([[100.0, 30.0], [7.0, 900.0], [2.0, 5.0]])  # [slot, cell]
    np.savez(tmp_path / "t.npz", gain=(np.eye(2) * snr[:, None] * 10)[..., None], serving=[0, 1])
    keys = {"channel.trace": tmp_path / "t.npz", "bound": True, "schemes": ["reuse-1"]}
    keys |= {"radio.power_dbm": 33, "radio.noise_dbm": 43, "radio.snr_gap_db": 3}
    results = run(keys)
    capacity = np.log2(1 + snr / 10**0.3).sum(1) * 180e3
    assert results.table("slots")["bound_bps"] == pytest.approx(capacity, rel=1e-3)
    assert results.summary.bound_bps == pytest.approx(capacity.mean(), rel=1e-3)
    assert results.schemes["reuse-1"].bound_share == pytest.approx(1, rel=1e-3)


def test_users_measure_what_the_other_cells_sent_in_the_slot_before(tmp_path):
    (tmp_path / "echo.py").write_text(
        "import numpy as np\n"
        "from intercell.schemes import Decision, Scheme\n"
        "class Echo(Scheme):\n"
        "    measures = True\n"
        "    def decide(self, view, inbox):\n"
        "        heard = view.interference_w\n"
        "        return Decision(np.zeros(1, int), np.ones(1) if heard is None else heard[0])\n"
    )
    gain = np.array([[9, 0.5], [0.1, 9]])[None, :, :, None] * np.ones((3, 1, 1, 1))
    np.savez(tmp_path / "t.npz", gain=gain, serving=[0, 1])
    keys = ONE_WATT | {"channel.trace": tmp_path / "t.npz", "schemes": [tmp_path / "echo.py"]}
    power = run(keys, save_allocations=True).allocations("echo")["power_w"]
    assert power.ravel() == pytest.approx([1, 1, 0.5, 0.1, 0.05, 0.05])


def test_a_single_promise_that_is_broken_is_all_of_them(tmp_path):
    (tmp_path / "fixed.py").write_text(FIXED)
    gain = np.array([[5.0, 99], [0, 0]])[None, :, :, None]
    np.savez(tmp_path / "t.npz", gain=gain, serving=[0, 1])
    keys = ONE_WATT | {"channel.trace": tmp_path / "t.npz", "schemes": [tmp_path / "fixed.py"]}
    assert run(keys).schemes["fixed"].broken_guarantee_rate == 1


def test_slots_keep_their_numbers_across_blocks():
    results = run({"schemes": ["reuse-1"], "radio.subcarriers": 2, "slots": 70, "warm_up_slots": 3})
    assert results.table("slots")["slot"].tolist() == [*range(70)] * 2
