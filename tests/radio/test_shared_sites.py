"""Antennas some meters apart are one site."""

import numpy as np
import pytest

import intercell
from intercell.radio.propagation import MODELS
from intercell.radio.sites import explicit
from intercell.radio.source import open_channel

every_model = pytest.mark.parametrize("model", MODELS)


def three_sites(aside_m=0.0, step_m=0.0, degrees=False):
    """Each sector's antenna is `aside_m` from its site's center, and `step_m` above the last."""
    cells = []
    for center in 0, 500, 250 + 433j:
        for sector, boresight in enumerate((30, 150, 270)):
            at = center + aside_m * np.exp(1j * np.radians(boresight))
            place = {"x_m": at.real, "y_m": at.imag}
            if degrees:
                place = {"latitude": 45 + at.imag / 111_132, "longitude": 7 + at.real / 78_847}
            cells.append(place | {"boresight_deg": boresight, "height_m": 30 + step_m * sector})
    return cells


def channel(cells, model, **keys):
    network = {"cells": cells} | keys
    still = {"radio.subcarriers": 1, "channel.fading": "none", "channel.model": model}
    return open_channel(intercell.load_scenario({"network": network} | still))


def gains_db(found):
    return 10 * np.log10(found.drop(0).gains(0, 1)[0, :, :, 0])


def sites_of(cells):
    network = intercell.load_scenario({"network.cells": cells}).network
    return explicit(network, MODELS["uma"], None).stations.site.tolist()


@every_model
@pytest.mark.parametrize(
    ("moved", "within_db"),
    [({"step_m": 0.01}, 0.1), ({"aside_m": 0.01}, 0.1), ({"step_m": 1, "aside_m": 3}, 3)],
)
def test_antennas_that_move_a_little_change_the_gains_a_little(model, moved, within_db):
    exact, apart = (channel(cells, model) for cells in (three_sites(), three_sites(**moved)))
    assert np.percentile(abs(gains_db(apart) - gains_db(exact)), 90) < within_db


@every_model
def test_users_are_placed_around_the_center_and_cells_keep_their_positions(model):
    cells = three_sites(aside_m=12)
    exact, apart = channel(three_sites(), model), channel(cells, model)
    assert apart.drop(0).user_xy_m == pytest.approx(exact.drop(0).user_xy_m)
    assert apart.cell_xy_m.tolist() == [[cell["x_m"], cell["y_m"]] for cell in cells]


def test_a_list_in_degrees_has_the_same_sites():
    assert sites_of(three_sites(aside_m=12, step_m=5, degrees=True)) == [0, 0, 0, 1, 1, 1, 2, 2, 2]


@every_model
def test_each_cell_of_a_site_has_the_path_of_its_own_position_and_height(model):
    def mean_gains_db(cells):
        keys = {"channel.shadowing": False, "channel.indoor_share": 0, "channel.model": model}
        keys |= {"network": {"cells": cells, "users": [{"x_m": 14, "y_m": 5}]}}
        return gains_db(open_channel(intercell.load_scenario(keys | {"channel.fading": "none"})))[0]

    low = {"x_m": 0, "y_m": 0, "height_m": 12, "boresight_deg": 0}
    high = {"x_m": 3, "y_m": 4, "height_m": 40, "boresight_deg": 10}
    alone = [*mean_gains_db([low]), *mean_gains_db([high])]
    assert mean_gains_db([low, high]) == pytest.approx(alone)


@pytest.mark.parametrize(
    ("macros_m", "picos_m", "sites"),
    [
        ([0, 500, 25], [], [0, 1, 0]),
        ([0, 26], [], [0, 1]),
        ([0, 15, 40], [], [0, 0, 1]),
        ([40, 15, 0], [], [0, 1, 1]),
        ([0], [0, 10, 21], [0, 1, 1, 2]),
    ],
)
def test_a_site_is_of_one_kind_and_no_wider_than_a_roof(macros_m, picos_m, sites):
    cells = [{"x_m": x, "y_m": 0} for x in macros_m]
    assert sites_of(cells + [{"x_m": x, "y_m": 0, "kind": "pico"} for x in picos_m]) == sites
