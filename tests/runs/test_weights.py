"""Proportional fairness against its closed form, and the weights that a scheme really sees."""

import numpy as np
import pytest

from intercell.schemes.registry import BUILT_IN
from tests.reference import run

FAIR = {"scheduler.weights": "proportional-fair"}
CQI = [0, 0.1523, 0.2344, 0.377, 0.6016, 0.877, 1.1758, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223]
CQI += [3.9023, 4.5234, 5.1152, 5.5547]
MODELS = {
    "shannon": lambda s: np.log2(1 + s),
    "attenuated-shannon": lambda s: min(0.6 * np.log2(1 + s), 4.4) * (s >= 0.1),
    "lte-cqi": lambda s: max(e for e in CQI if e <= np.log2(1 + s)),
}
SPY = """
import numpy as np
from intercell.schemes import Decision, Scheme

class Spy(Scheme):
    '''Serves its two users on a fixed resolved, and shows the weights' ratio as a power.'''
    def decide(self, view, inbox):
        shown = min(view.weight[1] / view.weight[0] * 1e-3, 0.1)
        return Decision(np.array([int(view.slot % 3 == 0), 0]), np.array([0.5, shown]))
"""
BLIND = """
import numpy as np
from intercell.schemes import Decision, Scheme

class Blind(Scheme):
    '''Knows of no rate model.'''
    def decide(self, view, inbox):
        p = self.setup.equal_power_w
        user = (view.weight[:, None] * np.log1p(view.gamma(0.0) * p)).argmax(0)
        return Decision(user, np.full(len(user), p))
"""


def static_cell(folder, snr_db, slots, subcarriers=2):
    """Return the keys of one cell whose users have these SNRs at equal power, in a band of 1 Hz."""
    gain = 10 ** (np.array(snr_db) / 10)[None, :, None, None] * subcarriers
    gain = gain * np.ones((slots, 1, 1, subcarriers))
    np.savez(folder / "static.npz", gain=gain, serving=[0] * len(snr_db))
    keys = {"channel.trace": folder / "static.npz", "radio.power_dbm": 30, "radio.noise_dbm": 30}
    return keys | FAIR | {"radio.subcarrier_bandwidth_hz": 1 / subcarriers}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("snr_db", [[42.3, 13, -13.3], [42.3, 13, -21.6], [60, 3, -3, -45]])
def test_static_users_who_can_receive_get_equal_turns_and_the_others_none(tmp_path, model, snr_db):
    keys = static_cell(tmp_path, snr_db, 132) | {"radio.rate_model": model, "warm_up_slots": 12}
    rates = np.array([MODELS[model](10 ** (snr / 10)) for snr in snr_db])
    found = run(keys | {"schemes": ["reuse-1"]}).table("users")["rate_bps"]
    assert found == pytest.approx(rates / np.count_nonzero(rates), rel=1e-9)


@pytest.mark.parametrize("model", ["shannon", "lte-cqi"])
@pytest.mark.parametrize("name", sorted({*BUILT_IN} - {"centralized-literal", "exhaustive"}))
def test_every_scheme_has_the_same_closed_form_alone_in_its_cell(tmp_path, name, model):
    """Left out: one that needs two cells, and one that beats turns by shifting power in a slot."""
    snr_db = [42.3, 20, -16]
    keys = static_cell(tmp_path, snr_db, 72) | {"radio.rate_model": model, "warm_up_slots": 36}
    rates = np.array([MODELS[model](10 ** (snr / 10)) for snr in snr_db])
    found = run(keys | {"schemes": [name]}).table("users")["rate_bps"]
    turns = len(rates) if name == "round-robin" else np.count_nonzero(rates)  # it skips nobody
    assert found == pytest.approx(rates / turns, rel=0.1)


def test_a_scheme_that_overrates_a_user_below_the_floor_wastes_next_to_nothing(tmp_path):
    (tmp_path / "blind.py").write_text(BLIND)
    keys = static_cell(tmp_path, [13, 13, -10.5], 400) | {"radio.rate_model": "lte-cqi"}
    results = run(keys | {"schemes": [tmp_path / "blind.py"]})
    assert results.schemes["blind"].sum_rate_bps > 0.97 * 3.9023


@pytest.mark.parametrize("window", [2, 7])
def test_a_weight_is_one_over_the_moving_average_of_the_set_window(tmp_path, window):
    (tmp_path / "spy.py").write_text(SPY)
    keys = static_cell(tmp_path, [10, 3], 40) | {"scheduler.window_slots": window}
    saved = run(keys | {"schemes": [tmp_path / "spy.py"]}, save_allocations=True).allocations("spy")
    average, expected = np.zeros(2), []
    for slot, (user, power) in enumerate(
        zip(saved["user"][:, 0], saved["power_w"][:, 0], strict=True)
    ):
        expected.append(average[0] / average[1] if slot > 8 else None)
        rate = np.log2(1 + 2 * np.array([10, 10**0.3])[user] * power)
        average += (np.bincount(user, rate, 2) - average) / min(slot + 1, window)
    assert saved["power_w"][9:, 0, 1] * 1e3 == pytest.approx(expected[9:], rel=1e-9)


def test_the_first_scored_slots_are_already_those_of_a_long_run():
    keys = {"network.layout": "hex", "network.sites": 1, "network.site_distance_m": 1732}
    keys |= FAIR | {"drops": 3, "slots": 20, "schemes": ["reuse-1"]}
    short, long = (run(keys | {"warm_up_slots": n}).schemes["reuse-1"] for n in (0, 200))
    assert (short.warm_up_slots, long.warm_up_slots, short.unserved_share) == (40, 200, 0)
    assert short.sum_rate_bps == pytest.approx(47.7e6, rel=0.01)
    assert short.sum_rate_bps == pytest.approx(long.sum_rate_bps, rel=0.01)


def test_users_below_the_lowest_cqi_do_not_drain_a_long_run():
    keys = {"network.layout": "hex", "network.sites": 1, "network.site_distance_m": 1732}
    keys |= FAIR | {"drops": 3, "slots": 200, "schemes": ["reuse-1"], "radio.rate_model": "lte-cqi"}
    assert run(keys).schemes["reuse-1"].sum_rate_bps == pytest.approx(49e6, rel=0.02)


def test_the_warm_up_is_two_windows():
    keys = FAIR | {"scheduler.window_slots": 6, "schemes": ["reuse-1"], "drops": 1}
    assert run(keys).schemes["reuse-1"].warm_up_slots == 12
