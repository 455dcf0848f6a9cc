"""What `open_channel` promises for every layout: repeatable drops, and clear refusals."""

import json
import subprocess
import sys

import numpy as np
import pytest

from intercell.errors import InputError
from intercell.radio.source import open_channel
from intercell.scenario import load_scenario

SPOT = {"x_m": 0, "y_m": 0}
EXPLICIT = {"layout": "explicit", "cells": [SPOT, {"x_m": 400, "y_m": 9}], "users": [SPOT]}
HEX = {"layout": "hex", "sites": 1}
SYMMETRIC = {"layout": "symmetric"}
each_layout = pytest.mark.parametrize(
    "network", [{"layout": "two-cell"}, SYMMETRIC, HEX, EXPLICIT], ids=lambda n: n["layout"]
)


def gains(scenario, changes=None, drop=0):
    return open_channel(load_scenario(scenario, changes or {})).drop(drop).gains(0, 2)


@each_layout
def test_a_dumped_scenario_gives_the_same_channel(network):
    scenario = load_scenario({"network": network})
    assert np.array_equal(gains(json.loads(scenario.model_dump_json())), gains(scenario))


@each_layout
def test_a_drop_can_be_drawn_alone_and_differs_from_every_other(network):
    table = {"network": network}
    channel = open_channel(load_scenario(table))
    drops = [channel.drop(number).gains(0, 2) for number in (-1, 0, 1)]
    assert np.array_equal(drops[2], gains(table, drop=1))
    assert len({gain.tobytes() for gain in [*drops, gains(table, {"seed": 2})]}) == 4


@pytest.mark.parametrize(
    "change",
    [{"channel.speed_kmh": 90}, {"radio.power_dbm": 20}, {"channel.fading": "iid"}],
    ids=str,
)
def test_speed_power_and_fading_move_neither_users_nor_shadowing(change):
    table = {"network": HEX, "channel": {"speed_kmh": 60}}
    a, b = (open_channel(load_scenario(table, c)).drop(3) for c in ({}, change))
    assert np.array_equal(a.user_xy_m, b.user_xy_m)
    assert np.array_equal(a.serving, b.serving)
    ratio = a.gains(0, 400).mean(axis=(0, 3)) / b.gains(0, 400).mean(axis=(0, 3))
    assert np.abs(10 * np.log10(ratio)).max() < 2  # shadowing drawn anew would give 11 dB RMS


def test_a_change_of_layout_brings_that_layouts_defaults():
    changed = load_scenario(load_scenario(), {"network.layout": "hex"})
    assert changed.model_dump()["network"]["placement"] == "uniform"
    spelled_out = {"network": {"placement": "edge"}, "channel": {"fading": "etu"}}
    assert gains(spelled_out, {"network.layout": "symmetric"}).shape == (2, 16, 2, 50)


@pytest.mark.parametrize(
    ("network", "channel", "message"),
    [
        ({"layout": "hexagon"}, {}, "network.layout: .* did you mean 'hex'"),
        ({"layout": "hex", "sites": 3}, {}, "network.sites: must be 1, 7 or 19"),
        ({"sites": 19}, {}, "network.sites: has no effect in layout 'two-cell'.* hex"),
        (HEX | {"snr_db": 3}, {}, "network.snr_db: has no effect"),
        (SYMMETRIC | {"placement": "uniform"}, {}, "network.placement: has no effect"),
        (EXPLICIT | {"users_per_cell": 3}, {}, "network.users_per_cell: has no effect"),
        ({"users_per_cell": [1, 2, 3]}, {}, "network.users_per_cell: .* 2 cells, not 3"),
        ({"users_per_cell": [1, -2]}, {}, r"network.users_per_cell\[1\]: "),
        ({"users_per_cell": 0}, {}, "network.users_per_cell: must make 1 to"),
        ({"users_per_cell": 15_000}, {}, "network.users_per_cell: .* not 30000"),
        ({"site_distance_m": 20}, {}, "network.site_distance_m: .* 100"),
        (SYMMETRIC | {"cells": 257}, {}, "network.cells: .* 256"),
        (SYMMETRIC | {"cells": 256, "users_per_cell": 20}, {}, "network.users_per_cell: .* gains"),
        (SYMMETRIC | {"cells": [SPOT]}, {}, "network.cells: must be a count"),
        ({"layout": "explicit"}, {}, "network.cells: .* needs a list"),
        ({**EXPLICIT, "users_per_cell": 3}, {}, "network.users_per_cell: has no effect"),
        (EXPLICIT | {"cells": [{"x_m": 0}]}, {}, r"network.cells\[0\].y_m: is missing"),
        (EXPLICIT | {"cells": [SPOT | {"height": 9}]}, {}, r"network.cells\[0\].height: unknown"),
        (EXPLICIT | {"users": [SPOT | {"serving": 2}]}, {}, r"network.users\[0\].serving: there"),
        ({"neighbors": [[1]]}, {}, "network.neighbors: .* 2 cells, not 1"),
        ({"neighbors": [[2], []]}, {}, r"network.neighbors\[0\]: there is no cell 2"),
        ({"neighbors": [[], [1]]}, {}, r"network.neighbors\[1\]: .* its own neighbor"),
        ({"neighbors": -1}, {}, "network.neighbors: "),
        ({}, {"fading": "tdla"}, "channel.fading: .* did you mean 'tdl-a'"),
        ({}, {"delay_spread_ns": 30}, "channel.delay_spread_ns: has no effect"),
        ({}, {"trace_format": {"unit": "db"}}, "channel.trace_format: has no effect"),
        (SYMMETRIC, {"model": "uma"}, "channel.model: 'uma' has no effect"),
        (SYMMETRIC, {"fading": "epa"}, "channel.fading: 'epa' has no effect"),
        (
            {"layout": "hex", "sites": 19, "users_per_cell": 300},
            {"fading": "tdl-a"},
            "channel.fading: 'tdl-a' takes at most",
        ),
    ],
)
def test_bad_input_is_refused_by_its_key(network, channel, message):
    with pytest.raises(InputError, match=f"^{message}"):
        open_channel(load_scenario({"network": network, "channel": channel}))


def test_drawing_a_channel_imports_no_large_library():
    code = (
        "import sys; from intercell.radio.source import open_channel;"
        "from intercell.scenario import load_scenario;"
        "open_channel(load_scenario()).drop(0).gains(0, 1);"
        "assert not {'scipy', 'matplotlib', 'h5py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)


@pytest.mark.parametrize(("layout", "default"), [("two-cell", "placed"), ("hex", "strongest")])
def test_users_attach_as_asked_and_keep_their_gains(layout, default):
    table = {"network": {"layout": layout}, "channel": {"fading": "none"}}
    drops = {
        attach: open_channel(load_scenario(table, {"network.attach": attach})).drop(0)
        for attach in (None, "placed", "strongest")
    }
    gain = drops[None].gains(0, 1)[0, :, :, 0]
    assert np.array_equal(drops["strongest"].serving, gain.argmax(1))
    assert np.array_equal(drops["placed"].serving, np.arange(len(gain)) // 8)
    assert not np.array_equal(drops["placed"].serving, drops["strongest"].serving)
    assert np.array_equal(drops[None].serving, drops[default].serving)
    assert all(np.array_equal(drop.gains(0, 1)[0, :, :, 0], gain) for drop in drops.values())


@pytest.mark.parametrize(
    "change",
    [
        {"network.layout": "symmetric"},
        {f"network.{key}": value for key, value in EXPLICIT.items()},
        {"channel.trace": "t.npz"},
    ],
    ids=str,
)
def test_attach_is_refused_where_it_has_no_effect(change):
    with pytest.raises(InputError, match=r"network\.attach: has no effect"):
        open_channel(load_scenario(None, {"network.attach": "placed", **change}))
