"""Listed sites and picos: positions, the area served, path loss, tilt and attachment."""

import numpy as np
import pytest

import intercell
from intercell.radio.geometry import local_xy_m
from intercell.radio.source import open_channel
from tests.reference import run

STILL = {"channel.fading": "none", "channel.shadowing": False, "radio.subcarriers": 3}
HETNET = {"network": {"layout": "hex", "sites": 1, "picos_per_cell": 2, "users_per_cell": 6}}


def channel(keys):
    return open_channel(intercell.load_scenario(None, STILL | keys))


def gain_db(cell, x_m):
    listed = {"cells": [{"x_m": 0, "y_m": 0, **cell}], "users": [{"x_m": x_m, "y_m": 0}]}
    return 10 * np.log10(channel({"network": listed}).drop(0).gains(0, 1)[0, 0, 0, 0])


@pytest.mark.parametrize(
    ("latitude", "east_m", "north_m"), [(0, 111_320, 110_574), (45, 78_847, 111_132)]
)
@pytest.mark.parametrize("longitude", [10, 179.995])
def test_a_degree_has_its_published_length(latitude, east_m, north_m, longitude):
    east = (longitude + np.array([0, 0.01, 0]) + 180) % 360 - 180
    xy_m = local_xy_m(latitude + np.array([0, 0, 0.01]), east)
    assert xy_m == pytest.approx(np.array([[0, 0], [east_m, 0], [0, north_m]]) / 100, abs=0.1)


def test_a_pico_has_its_own_path_loss_and_antenna():
    assert gain_db({"kind": "pico"}, 100) == pytest.approx(5 - (140.7 - 36.7) - 20)
    assert gain_db({"kind": "pico"}, 3) == pytest.approx(5 - (140.7 - 2 * 36.7) - 20)


def test_a_sector_tilted_at_a_user_gives_its_peak_gain():
    at_user = np.degrees(np.arctan2(32 - 1.5, 250))
    aimed, above = (gain_db({"boresight_deg": 0, "tilt_deg": at_user - off}, 250) for off in (0, 5))
    assert (aimed, above) == pytest.approx((14 - 105.463 - 20, 11 - 105.463 - 20), abs=1e-3)


@pytest.mark.parametrize(("bias_db", "serving"), [(0, 0), (3, 0), (4, 1)])
def test_users_attach_by_received_power_and_bias(bias_db, serving):
    """The macro cell arrives at 46 − 105.46 dBm, and the pico at 30 + 5 − 98.23."""
    cells = [{"x_m": 0, "y_m": 0}, {"x_m": 319.6, "y_m": 0, "kind": "pico", "bias_db": bias_db}]
    found = channel({"network": {"cells": cells, "users": [{"x_m": 250, "y_m": 0}]}})
    assert found.drop(0).serving.tolist() == [serving]
    assert found.budgets_w == pytest.approx((10**1.6, 1.0))


def test_users_are_drawn_anew_over_what_each_sector_serves():
    cells = [{"x_m": x, "y_m": 0, "boresight_deg": b} for x in (0, 600) for b in (0, 120, 240)]
    found = channel({"network": {"cells": cells, "users_per_cell": 400, "attach": "placed"}})
    first, second = found.drop(0), found.drop(1)
    assert not np.isin(first.user_xy_m, second.user_xy_m).any()
    path = (first.user_xy_m - found.cell_xy_m[first.serving]) @ [1, 1j]
    off_deg = np.angle(path / np.exp(1j * np.radians(found.boresight_deg[first.serving])), deg=True)
    assert abs(off_deg).max() == pytest.approx(60, abs=0.5)
    assert (abs(path).min(), abs(path).max()) == pytest.approx((35, 600 / 3**0.5), abs=4)
    assert np.array_equal(first.user_xy_m[:, 0] > 300, first.serving >= 3)
    outward = abs(path[first.serving == 1]) ** 2  # uniform in area
    assert outward.mean() == pytest.approx((35**2 + 600**2 / 3) / 2, rel=0.08)


def test_picos_keep_their_distances_and_have_two_thirds_of_the_users():
    found = channel(HETNET | {"network.sites": 7, "network.attach": "placed"})
    xy, drop = found.cell_xy_m @ [1, 1j], found.drop(0)
    assert found.kinds == ("macro",) * 21 + ("pico",) * 42
    apart_m = abs(xy[21:, None] - xy)
    assert apart_m[:, :21].min() >= 75
    assert np.sort(apart_m[:, 21:], 1)[:, 1].min() >= 40
    assert np.bincount(drop.serving).tolist() == [2] * 63
    from_pico_m = abs(drop.user_xy_m @ [1, 1j] - xy[drop.serving])[drop.serving >= 21]
    assert 10 <= from_pico_m.min() < from_pico_m.max() <= 40


def test_range_expansion_moves_users_to_the_picos():
    keys = HETNET | {"channel.shadowing": True, "network.users_per_cell": 60}
    plain, biased = (channel(keys | {"network.pico_bias_db": b}).drop(0).serving for b in (0, 9))
    assert (biased >= 3).sum() > (plain >= 3).sum()
    assert (biased[plain >= 3] >= 3).all()


def test_a_run_on_a_site_list_has_intervals_and_repeats_without_the_file(tmp_path):
    (tmp_path / "sites.csv").write_text(
        "Cell,Lat,Lon,Azimuth,Power (dBm)\n01,48.1,11.5,90,43\n02,48.1,11.506,270,\n"
    )
    first = run({"network.cells": tmp_path / "sites.csv", "schemes": ["reuse-1"]})
    (tmp_path / "sites.csv").unlink()
    assert first.schemes["reuse-1"].sum_rate_ci95_bps > 0
    cells = first.table("cells")
    assert (cells["label"].tolist(), cells["power_dbm"].tolist()) == (["01", "02"], [43, 46])
    again = run(first.scenario.model_dump(exclude_unset=True))
    assert again.schemes["reuse-1"].sum_rate_bps == first.schemes["reuse-1"].sum_rate_bps


@pytest.mark.parametrize(
    ("network", "words"),
    [
        ({"picos_per_cell": 1}, "picos_per_cell: has no effect in layout 'two-cell'"),
        ({"layout": "hex", "pico_bias_db": 6}, "pico_bias_db: has no effect with no picos"),
        ({"layout": "hex", "sites": 19, "picos_per_cell": 4}, "picos_per_cell: makes 285 cells"),
        ({"layout": "hex", "picos_per_cell": 1, "site_distance_m": 100}, "has no room"),
        ({"cells": [{"x_m": 0, "y_m": 0}, {"latitude": 1, "longitude": 1}]}, "all in degrees"),
        ({"cells": [{"x_m": 0, "y_m": 0, "band": 1}, {"x_m": 9, "y_m": 0}]}, r"cells\[1\].band"),
    ],
)
def test_what_cannot_be_is_refused_by_its_key(network, words):
    with pytest.raises(intercell.InputError, match=words):
        channel({"network": network})
