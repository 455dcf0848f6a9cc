"""The neighbor graph and the reuse plan."""

from itertools import product

import numpy as np
import pytest

from intercell import InputError
from intercell.radio.neighbors import neighbor_graph, reuse_bands
from intercell.radio.source import open_channel
from intercell.scenario import load_scenario


def opened(seed=1, **network):
    return open_channel(load_scenario({"seed": seed, "network": network}))


def line(cells, occupied, neighbors):
    return opened(
        layout="explicit",
        cells=[{"x_m": 500 * cell, "y_m": 0} for cell in range(cells)],
        users=[{"x_m": 500 * cell, "y_m": 100} for cell in occupied],
        neighbors=neighbors,
    )


def test_two_cells_are_neighbors_unless_told_otherwise_and_never_share_a_band():
    assert opened().neighbors == opened(users_per_cell=[0, 1]).neighbors == ((1,), (0,))
    assert opened(neighbors=0).neighbors == ((), ())
    assert opened().bands == opened(neighbors=0).bands == (0, 1)


@pytest.mark.parametrize("sites", [7, 19])
@pytest.mark.parametrize("model", ["case-1", "uma", "umi"])
def test_every_wrapped_sector_has_six_neighbors_among_them_all_that_share_an_edge(sites, model):
    network = {"layout": "hex", "sites": sites}
    channel = open_channel(load_scenario({"network": network, "channel": {"model": model}}))
    assert {len(others) for others in channel.neighbors} == {6}
    assert {1, 2, 4, 8} <= set(channel.neighbors[0])
    assert channel.bands == (0, 1, 2) * sites


@pytest.mark.parametrize("most", [1, 3, 30])
def test_the_graph_is_symmetric_and_the_same_for_every_seed(most):
    graph = opened(layout="hex", wrap_around=False, neighbors=most).neighbors
    assert graph == opened(seed=2, layout="hex", wrap_around=False, neighbors=most).neighbors
    for cell, others in enumerate(graph):
        assert len(others) >= min(most, 20)
        assert list(others) == sorted(set(others) - {cell})
        assert all(cell in graph[other] for other in others)


def test_a_line_with_an_empty_cell_links_each_cell_to_the_next():
    channel = line(4, occupied=[0, 1, 2], neighbors=1)
    assert channel.neighbors == ((1,), (0, 2), (1, 3), (2,))
    assert channel.bands == (0, 1, 0, 1)


def test_a_listed_neighbor_lists_back_and_a_cell_may_be_isolated():
    channel = line(4, occupied=[0], neighbors=[[2, 1], [2], [], []])
    assert channel.neighbors == ((1, 2), (0, 2), (0, 1), ())
    assert channel.bands == (0, 1, 2, 0)


def test_equal_cells_form_a_ring_and_not_a_star():
    graph = opened(layout="symmetric", cells=5, neighbors=2).neighbors
    assert graph == ((1, 4), (0, 2), (1, 3), (2, 4), (0, 3))


def test_a_trace_takes_its_neighbors_from_its_mean_gains(tmp_path):
    mean = np.array([[1, 0.01, 0.5, 0], [0.01, 1, 0.2, 0], [0.5, 0.2, 1, 0], [0, 0, 0, 1]]) * 1e-9
    gain = np.tile(mean[None, :, :, None], (3, 1, 1, 5))
    np.savez(tmp_path / "gains.npz", gain=gain, serving=np.arange(4))
    changes = {"channel.trace": tmp_path / "gains.npz", "network.neighbors": 1}
    channel = open_channel(load_scenario(None, changes))
    assert channel.neighbors == ((2,), (2,), (0, 1), ())
    assert (channel.cells, channel.subcarriers, channel.trace_slots) == (4, 5, 3)
    assert np.array_equal(channel.drop(0).gains(1, 2), gain[1:])


def test_seven_listed_cells_get_the_textbook_plan_of_three_bands():
    spots = [0, *(500 * np.exp(1j * np.pi / 3 * k) for k in (0, 3, 1, 5, 2, 4))]
    cells = [{"x_m": float(spot.real), "y_m": float(spot.imag)} for spot in spots]
    users = [{**cell, "y_m": cell["y_m"] + step} for cell in cells for step in (-100, 100)]
    assert opened(layout="explicit", cells=cells, users=users).bands == (0, 1, 2, 2, 2, 1, 1)


@pytest.mark.parametrize("wanted", [None, 2, 4])
def test_a_plan_leaves_nearly_as_little_coupling_within_bands_as_the_best_of_all(wanted):
    rng, bands, excess = np.random.default_rng(0), wanted or 3, []
    plans = np.array(list(product(range(bands), repeat=7)))
    together = plans[:, :, None] == plans[:, None]
    for _ in range(20):
        spot = rng.random(7) + 1j * rng.random(7)
        strength = (0.2 + abs(spot[:, None] - spot)) ** -3 * (1 - np.eye(7))
        plan = np.array(reuse_bands(wanted, neighbor_graph(6, strength), strength, 50))
        assert set(plan) == set(range(bands))
        least = (together * strength).sum((1, 2)).min()
        excess.append(strength[plan[:, None] == plan].sum() / least)
    assert np.mean(excess) < 1.01


@pytest.mark.parametrize("neighbors", [0, 6, 11])
def test_equal_cells_share_three_bands_evenly(neighbors):
    bands = opened(layout="symmetric", cells=12, neighbors=neighbors).bands
    assert np.bincount(bands).tolist() == [4, 4, 4]


def test_a_trace_keeps_its_coupled_cells_apart(tmp_path):
    mean = np.eye(6) + 0.01 + 0.3 * (np.arange(6)[:, None] % 2 == np.arange(6) % 2)
    np.savez(tmp_path / "t.npz", gain=np.tile(mean[None, :, :, None], 8) / 1e9, serving=range(6))
    bands = open_channel(load_scenario(None, {"channel.trace": tmp_path / "t.npz"})).bands
    assert set(bands[::2]) == set(bands[1::2]) == {0, 1, 2}


def test_the_users_own_bands_hold_in_any_layout():
    assert opened(bands=1).bands == (0, 0)
    assert opened(layout="symmetric", cells=4, bands=[1, 1, 0, 2]).bands == (1, 1, 0, 2)
    assert opened(layout="symmetric", cells=7, bands=7).bands == tuple(range(7))
    assert opened(layout="hex", bands=3).bands == (0, 1, 2) * 7
    assert set(opened(layout="hex", bands=4).bands) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("bands", "message"),
    [
        (0, "greater than or equal to 1"),
        (True, "integer"),
        (5, "5 bands need as many cells, not 4"),
        (4, "4 bands need as many subcarriers, not 3"),
        ([], "each of the 4 cells, not 0"),
        ([0, 1, 2, -1], "greater than or equal to 0"),
        ([1, 2, 1, 2], "no cell has band 0"),
    ],
)
def test_unfit_bands_are_refused_by_name(bands, message):
    network = {"layout": "symmetric", "cells": 4, "bands": bands}
    with pytest.raises(InputError, match=rf"network\.bands.*{message}"):
        open_channel(load_scenario({"network": network, "radio": {"subcarriers": 3}}))
