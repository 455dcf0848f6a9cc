"""Path loss, antennas and buildings against values worked out elsewhere."""

import numpy as np
import pytest

from intercell.radio import antennas, buildings
from intercell.radio.path_loss import UMA, UMI, case_1_db

STREET = np.array(1.5)


def test_case_1_path_loss_has_the_standards_values():
    loss_db = case_1_db(np.array([35.0, 100, 250]), 2.0)
    assert loss_db == pytest.approx([73.357, 90.500, 105.463], abs=1e-3)


# From ns-3's three-gpp propagation tests, at 5 GHz.
@pytest.mark.parametrize(
    ("model", "station_m", "los", "expected_db"),
    [
        (UMA, 25, True, [72.9380, 86.2362, 109.7252, 137.6794]),
        (UMA, 25, False, [82.5131, 106.1356, 144.7641, 172.0753]),
        (UMI, 10, True, [69.8591, 88.4122, 119.3114, 147.2696]),
        (UMI, 10, False, [76.7563, 107.9432, 143.1886, 167.8617]),
    ],
)
def test_urban_path_loss_agrees_with_ns3(model, station_m, los, expected_db):
    ground_m = np.array([10.0, 100, 1000, 5000])
    loss_db = model.loss_db(ground_m, station_m, STREET, 1.0, los, 5.0)
    assert loss_db == pytest.approx(expected_db, abs=1e-3)


def test_line_of_sight_is_sure_nearby_and_likelier_from_a_high_floor_in_uma_only():
    distance_m, high = np.array([-5.0, 18, 100]), np.array(22.5)
    assert UMA.los_probability(distance_m, STREET) == pytest.approx([1, 1, 0.3477], abs=1e-4)
    assert UMA.los_probability(distance_m, high) == pytest.approx([1, 1, 0.5543], abs=1e-4)
    assert UMI.los_probability(distance_m, high) == pytest.approx([1, 1, 0.2310], abs=1e-4)


def test_the_environment_height_is_one_meter_or_a_floor_below_the_user():
    ground_m, rng = np.full(20_000, 100.0), np.random.default_rng(1)
    heights = UMA.environment_height_m(ground_m, np.array(22.5), rng)
    assert set(heights) == {1, 12, 15, 18, 21}
    assert np.mean(heights == 1) == pytest.approx(1 / 1.5942, abs=0.015)
    assert set(UMA.environment_height_m(ground_m, np.array(10.5), rng)) == {1}


def test_the_case_1_antenna_has_the_standards_values():
    flat_dbi = antennas.case_1_dbi(np.array([0.0, 35, -60, 180]), None)
    assert flat_dbi == pytest.approx([14, 11, 14 - 8.816, -11], abs=1e-3)
    tilted_dbi = antennas.case_1_dbi(np.array([0.0, 0, 0, 60]), np.array([15.0, 10, 90, 90]))
    assert tilted_dbi == pytest.approx([14, 11, -6, -11])


def test_the_calibration_antenna_is_the_sum_of_ten_steered_elements():
    depression_deg = np.array([-20.0, 0, 5, 12, 30, 60])
    step = np.pi * (np.cos(np.radians(90 + depression_deg)) - np.cos(np.radians(102)))
    column = np.abs(np.exp(1j * np.outer(step, np.arange(10))).sum(axis=1)) ** 2 / 10
    expected_dbi = 8 - 3 - 12 * (depression_deg / 65) ** 2 + 10 * np.log10(column)
    assert antennas.calibration_dbi(np.array(32.5), depression_deg) == pytest.approx(expected_dbi)


def test_indoor_users_have_the_standards_floors_depths_and_losses():
    around = buildings.urban_surroundings(np.zeros((50_000, 1)), 0.8, 6.0, np.random.default_rng(1))
    inside = around.indoor
    assert buildings.wall_losses_db(6.0) == pytest.approx((13.40, 30.69), abs=0.01)
    assert inside.mean() == pytest.approx(0.8, abs=0.01)
    assert set(around.height_m[inside]) == {1.5 + 3 * floor for floor in range(8)}
    assert around.height_m[inside].mean() == pytest.approx(9.0, abs=0.1)
    assert around.loss_db[inside].mean() == pytest.approx(22.05 + 25 / 6, abs=0.15)
    assert around.scatter_db[inside].std() == pytest.approx(5.55, abs=0.1)
    assert set(around.height_m[~inside]) == {1.5}
    assert not (around.loss_db + around.scatter_db)[~inside].any()
