"""Layouts and propagation, as `open_channel` gives them."""

import numpy as np
import pytest

from intercell.radio.layouts import hexagonal
from intercell.radio.propagation import MODELS
from intercell.radio.source import open_channel
from intercell.scenario import load_scenario
from intercell.scenario.network import Network


def opened(network, **channel):
    return open_channel(
        load_scenario({"network": network, "channel": {"fading": "none"} | channel})
    )


def gain_db(drop):
    return 10 * np.log10(drop.gains(0, 1)[0, :, :, 0])


def explicit(cells, users, **channel):
    return opened({"layout": "explicit", "cells": cells, "users": users}, **channel).drop(0)


def at(x_m, y_m=0, **more):
    return {"x_m": x_m, "y_m": y_m, **more}


@pytest.mark.parametrize(("placement", "inner_m"), [("edge", 175), ("uniform", 35)])
def test_two_cell_users_fill_their_own_sector_evenly_and_stay_in_it(placement, inner_m):
    drop = opened({"users_per_cell": [3000, 2000], "placement": placement}).drop(0)
    assert drop.serving.tolist() == [0] * 3000 + [1] * 2000
    x, y = drop.user_xy_m.T
    path = np.where(drop.serving == 0, x, 500 - x) + 1j * y
    quarters = np.linspace(0, 1, 5)
    radii_m = np.sqrt(inner_m**2 + quarters * (250**2 - inner_m**2))
    assert np.quantile(np.abs(path), quarters) == pytest.approx(radii_m, abs=3)
    assert np.quantile(np.angle(path, deg=True), quarters) == pytest.approx(
        120 * quarters - 60, abs=3
    )


def test_two_cell_gains_are_the_case_1_link_budget_with_the_horizontal_pattern():
    drop = opened({}, shadowing=False).drop(0)
    x, y = drop.user_xy_m.T
    path = np.stack([x, 500 - x], axis=1) + 1j * y[:, None]
    antenna_dbi = 14 - 12 * (np.angle(path, deg=True) / 70) ** 2
    expected_db = antenna_dbi - 128.1 - 37.6 * np.log10(np.abs(path) / 1000) - 20
    assert gain_db(drop) == pytest.approx(expected_db)


def test_a_cell_may_be_empty():
    drop = opened({"users_per_cell": [0, 3]}, fading="etu").drop(0)
    assert drop.serving.tolist() == [1, 1, 1]
    assert drop.gains(0, 2).shape == (2, 3, 2, 50)


def test_case_1_shadowing_is_8_db_shared_by_sectors_and_half_correlated_between_sites():
    network = {"layout": "hex", "users_per_cell": 300}
    with_it, without = (gain_db(opened(network, shadowing=on).drop(0)) for on in (True, False))
    shadowing = with_it - without
    assert shadowing.mean() == pytest.approx(0, abs=0.25)
    assert shadowing.std() == pytest.approx(8, abs=0.15)
    assert np.corrcoef(shadowing.T)[0] == pytest.approx([1] * 3 + [0.5] * 18, abs=0.04)


@pytest.mark.parametrize(
    ("model", "distance_m", "spread_db"),
    [("uma", 15, 4), ("uma", 5000, 6), ("umi", 15, 4), ("umi", 5000, 7.82)],
)
def test_outdoor_urban_shadowing_follows_the_line_of_sight(model, distance_m, spread_db):
    cells, users = [at(-distance_m), at(distance_m)], [at(0)] * 4000
    with_it, without = (
        gain_db(explicit(cells, users, model=model, indoor_share=0, shadowing=on))
        for on in (True, False)
    )
    assert (with_it - without).std() == pytest.approx(spread_db, rel=0.03)
    assert abs(np.corrcoef((with_it - without).T)[0, 1]) < 0.05


@pytest.mark.parametrize(("model", "distance_m", "least_m"), [("uma", 500, 35), ("umi", 200, 10)])
def test_hex_users_fill_the_grid_evenly_and_join_the_strongest_sector(model, distance_m, least_m):
    channel = opened({"layout": "hex", "sites": 19, "users_per_cell": 100}, model=model)
    drop, sites = channel.drop(0), channel.cell_xy_m[::3]
    spacing_m = np.sort(np.linalg.norm(sites[:, None] - sites, axis=-1))[:, 1:4]
    assert spacing_m == pytest.approx(distance_m)
    nearest_m = np.linalg.norm(drop.user_xy_m[:, None] - sites, axis=-1).min(axis=1)
    assert least_m <= nearest_m.min() < nearest_m.max() <= distance_m / np.sqrt(3)
    hole = np.pi * least_m**2
    in_circle = (np.pi * distance_m**2 / 4 - hole) / (np.sqrt(3) / 2 * distance_m**2 - hole)
    assert np.mean(nearest_m < distance_m / 2) == pytest.approx(in_circle, abs=0.015)
    assert np.array_equal(drop.serving, gain_db(drop).argmax(axis=1))
    assert channel.boresight_deg.tolist() == [30, 150, 270] * 19


def test_hex_edge_users_keep_away_from_every_site():
    channel = opened({"layout": "hex", "placement": "edge", "site_distance_m": 1000})
    paths = channel.drop(0).user_xy_m[:, None] - channel.cell_xy_m
    assert np.linalg.norm(paths, axis=-1).min(axis=1) == pytest.approx(425, abs=75)


@pytest.mark.parametrize("sites", [7, 19])
@pytest.mark.parametrize("wrap_around", [True, False])
def test_only_with_wrap_around_does_every_site_have_the_surroundings_of_the_center(
    sites, wrap_around
):
    network = Network(layout="hex", sites=sites, wrap_around=wrap_around)
    stations = hexagonal(network, MODELS["uma"], np.random.default_rng(0)).stations
    for offset_m in np.random.default_rng(1).uniform(-170, 170, (20, 2)):
        for seen in stations.paths(stations.site_xy_m + offset_m):  # distances, then azimuths
            assert np.allclose(np.sort(seen), np.sort(seen[0])) == wrap_around


def test_wrap_around_adds_interference_in_a_drop():
    wrapped, bounded = (
        gain_db(opened({"layout": "hex", "wrap_around": on}, shadowing=False).drop(0))
        for on in (True, False)
    )
    assert wrapped.mean() > bounded.mean() + 2


def test_explicit_cells_have_their_own_antennas_and_heights():
    tilted_m = 1.5 + 100 * np.tan(np.radians(15))
    cells = [at(0), at(100, -100, boresight_deg=90, height_m=tilted_m), at(200, boresight_deg=0)]
    drop = explicit(cells, [at(100), at(100, serving=2)], shadowing=False, indoor_share=0)
    assert gain_db(drop)[0] == pytest.approx([-90.5, -90.5 + 14, -90.5 - 11])
    assert drop.serving.tolist() == [1, 2]


@pytest.mark.parametrize("model", ["case-1", "uma", "umi"])
def test_a_user_at_the_foot_of_a_low_mast_has_a_finite_loss(model):
    cells = [at(0, height_m=2, boresight_deg=0), at(300, height_m=2)]
    loss_db = -gain_db(explicit(cells, [at(0)] * 500, model=model, shadowing=False))
    assert 30 < loss_db.min() < loss_db.max() < 250


def test_the_symmetric_layout_has_the_stated_snr_and_sir():
    network = {"layout": "symmetric", "cells": 3, "snr_db": 30, "sir_db": 10}
    table = {"network": network | {"users_per_cell": [1, 0, 1]}}
    table["radio"] = {"power_dbm": 30, "noise_dbm": -100, "subcarriers": 100}
    snr = np.array([[1000, 100, 100], [100, 100, 1000]])
    steady = open_channel(load_scenario(table, {"channel.fading": "none"})).drop(0).gains(0, 2)
    assert steady[1, :, :, 7] * 0.01 / 1e-13 == pytest.approx(snr)
    faded = open_channel(load_scenario(table)).drop(0).gains(0, 200) * 0.01 / 1e-13
    assert faded.mean(axis=(0, 3)) == pytest.approx(snr, rel=0.03)
    assert faded.std(axis=0).mean(axis=2) == pytest.approx(snr, rel=0.05)
