"""ITU-R M.2135's urban models, and the calibration of throughput on them."""

from pathlib import Path

import numpy as np
import pytest

import intercell
from intercell.radio import antennas, buildings, path_loss
from intercell.radio.source import open_channel
from tests.reference import run

EXAMPLES = Path(__file__).parents[2] / "examples"


# From the formulas of table A1-2. The breakpoints are at 320 and 150 m.
@pytest.mark.parametrize(
    ("model", "station_m", "ghz", "ground_m", "los_db", "nlos_db"),
    [
        (path_loss.ITU_UMA, 25, 2.0, 100, 78.02, 97.74),
        (path_loss.ITU_UMA, 25, 2.0, 1000, 108.98, 136.82),
        (path_loss.ITU_UMI, 10, 2.5, 100, 79.96, 106.45),
        (path_loss.ITU_UMI, 10, 2.5, 1000, 116.84, 143.15),
    ],
)
def test_path_loss(model, station_m, ghz, ground_m, los_db, nlos_db):
    found = model.loss_db(*np.array([ground_m, station_m, 1.5, 1.0]), np.array([True, False]), ghz)
    assert found == pytest.approx([los_db, nlos_db], abs=0.01)


def test_line_of_sight_and_the_antenna():
    at_m = np.array([5.0, 18.0, 100.0])
    assert path_loss.ITU_UMA.los_probability(at_m, 1.5) == pytest.approx([1, 1, 0.3477], abs=1e-4)
    assert path_loss.ITU_UMI.los_probability(at_m, 1.5) == pytest.approx([1, 1, 0.2310], abs=1e-4)
    found = antennas.itu_dbi(np.array([0, 35, 0, 70, 180]), np.array([12, 12, 19.5, 27, 12]))
    assert found == pytest.approx([17, 14, 14, -3, -3])


def test_cars_and_buildings():
    rng, site_m = np.random.default_rng(0), np.tile([12.0, 300.0], (20_000, 1))
    cars = buildings.itu_uma_surroundings(site_m, 0.0, 2.0, rng)
    loss_db = cars.loss_db + cars.scatter_db
    assert (loss_db.mean(), loss_db.std()) == pytest.approx((9, 5), abs=0.1)
    assert np.array_equal(loss_db[:, 0], loss_db[:, 1])
    street = buildings.itu_umi_surroundings(site_m, 0.5, 2.5, rng)
    indoor = street.indoor[:, 0]
    assert street.loss_db[indoor].mean(0) == pytest.approx([23, 26.25], abs=0.1)
    assert not street.loss_db[~indoor].any()


def test_users_join_any_cell_within_the_handover_margin():
    keys = {"network.layout": "hex", "channel": {"model": "itu-umi", "fading": "none"}}
    drop = open_channel(intercell.load_scenario(keys | {"network.users_per_cell": 40})).drop(0)
    gain = drop.gains(0, 1)[0, :, :, 0]
    behind_db = 10 * np.log10(gain.max(1) / gain[np.arange(len(gain)), drop.serving])
    assert 0.8 < behind_db.max() <= 1


def test_round_robin_gives_each_user_the_whole_band_in_turn():
    keys = {"schemes": ["round-robin"], "network.users_per_cell": [3, 2], "drops": 1, "slots": 6}
    sent = run(keys, save_allocations=True).allocations("round-robin")
    assert (sent["user"] == sent["user"][:, :, :1]).all()
    assert sent["user"][:, :, 0].T.tolist() == [[0, 1, 2, 0, 1, 2], [3, 4, 3, 4, 3, 4]]
    assert np.ptp(sent["power_w"]) == 0


def test_the_micro_scenario_follows_the_recipe_of_the_macro_one():
    uma, umi = (intercell.load_scenario(EXAMPLES / f"itu-{n}.toml") for n in ("uma", "umi"))
    of_scenario = {"channel": {"model", "speed_kmh", "delay_spread_ns"}}
    of_scenario["radio"] = {"carrier_ghz", "power_dbm"}
    assert uma.model_dump(exclude=of_scenario) == umi.model_dump(exclude=of_scenario)


@pytest.mark.slow
def test_urban_macro_lies_within_the_range_of_the_winner_partners():
    scenario = intercell.load_scenario(EXAMPLES / "itu-uma.toml", {"drops": 1, "slots": 400})
    figures = intercell.run(scenario).schemes["round-robin"]
    assert 0.95 < figures.sum_rate_bps / 57 / 10e6 < 1.23
    assert 0.013 < figures.edge_rate_bps / 10e6 < 0.027
