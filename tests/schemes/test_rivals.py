"""The schemes that ours are compared with are at their best, and no cell is starved by a rule."""

from pathlib import Path

import numpy as np
import pytest

from intercell import allocate
from tests.reference import RADIO, random_network, run

AUCTION = str(Path(__file__).parents[2] / "examples" / "auction.py")
FLAT = {"network.layout": "symmetric", "channel.fading": "none", "drops": 1, "slots": 1}
HEX = {"network.layout": "hex", "network.sites": 1}


def sum_rates(names, keys):
    return [scheme.sum_rate_bps for scheme in run({**keys, "schemes": names}).schemes.values()]


def split_rate(cells, subcarriers):
    """Return the bit/s of equal cells at 20 dB, each alone on its share of the subcarriers."""
    return subcarriers * 180e3 * np.log2(1 + 100 * cells)


def test_pricing_gains_from_slot_to_slot_what_more_rounds_would_give():
    keys = {"channel.speed_kmh": 0, "options.pricing.settling_slots": 0, "drops": 1}
    slots, rounds = (
        run({**keys, "schemes": ["pricing"], "slots": 24 // count, "options.pricing.rounds": count})
        for count in (2, 24)
    )
    climb = slots.table("slots")["sum_rate_bps"]
    assert climb[-1] > 1.01 * climb[0]
    assert climb[-1] == pytest.approx(rounds.schemes["pricing"].sum_rate_bps, rel=0.005)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel.fading": "iid"},
        {"channel.fading": "none"},
        {"backhaul.delay_ms": 3},
        {"backhaul.loss": 0.2},
        {"signaling.period": 5},
        {"options.pricing.rounds": 1},
        HEX,
        {**HEX, "channel.fading": "iid"},
        {**HEX, "backhaul.delay_ms": 3},
        {**HEX, "network.bands": 1},
    ],
    ids=str,
)
def test_pricing_stays_above_reuse_1_in_the_long_run(keys):
    keys = {**keys, "options.pricing.settling_slots": 80, "slots": 10}
    pricing, reuse_1 = sum_rates(["pricing", "reuse-1"], keys)
    assert pricing > 1.01 * reuse_1


def test_pricing_takes_up_a_muted_subcarrier_once_it_is_good(tmp_path):
    gain = np.zeros((9, 2, 1, 2))  # user 0 never has any
    gain[:8, 1, 0], gain[8, 1, 0] = [1e-9, 0], [0, 1e-9]
    np.savez(tmp_path / "t.npz", gain=gain, serving=[0, 0])
    keys = {"channel.trace": tmp_path / "t.npz", "schemes": ["pricing"], "radio.power_dbm": 30}
    power = run(keys, save_allocations=True).allocations("pricing")["power_w"]
    assert power[-2:, 0] == pytest.approx(np.eye(2))


@pytest.mark.parametrize(
    ("keys", "share"), [({}, 0.97), (HEX, 0.98), ({"scheduler.weights": [1] * 8 + [9] * 8}, 0.97)]
)
def test_wmmse_comes_near_joint(keys, share):
    wmmse, joint = sum_rates(["wmmse", "joint"], {**keys, "drops": 5, "slots": 1})
    assert wmmse >= share * joint


def test_wmmse_splits_the_band_among_more_tied_cells_than_bands():
    keys = {**FLAT, "network.cells": 4, "network.sir_db": 0, "radio.subcarriers": 12}
    assert sum_rates(["wmmse"], keys) == pytest.approx([split_rate(4, 12)], rel=1e-3)


@pytest.mark.parametrize("group", [2, 20, 50])
def test_a_group_across_two_bands_does_not_mute_wmmse(group):
    wmmse, reuse_1 = sum_rates(["wmmse", "reuse-1"], {**FLAT, "signaling.group": group})
    assert wmmse >= 0.999 * reuse_1


@pytest.mark.parametrize("group", [1, 2, 12])
@pytest.mark.parametrize(
    ("name", "cells"),
    [("benefit", 2), ("benefit", 3), (AUCTION, 2), (AUCTION, 3), (AUCTION, 4)],
    ids=lambda value: Path(str(value)).stem,
)
def test_tied_cells_split_the_band_evenly(name, cells, group):
    keys = {"network.cells": cells, "radio.subcarriers": 12, "signaling.group": group}
    keys |= {"network.sir_db": 10 if cells == 2 else 0, "schemes": [name]}
    users = run({**FLAT, **keys}).table("users")
    share = np.bincount(users["cell"], users["rate_bps"])
    assert share == pytest.approx([split_rate(cells, 12) / cells] * cells, rel=1e-3)


def test_ties_in_a_ring_leave_every_second_cell_on(tmp_path):
    gain = sum(np.roll(np.eye(6), step, 1) for step in (-1, 0, 1))
    np.savez(tmp_path / "t.npz", gain=np.tile(gain[None, :, :, None], 8) / 1e9, serving=range(6))
    keys = {"channel.trace": tmp_path / "t.npz", "network.neighbors": 2, "schemes": ["benefit"]}
    on = run(keys, save_allocations=True).allocations("benefit")["power_w"][0] > 0
    assert (on.sum(1) == 4).all()
    assert not (on & np.roll(on, 1, 0)).any()


def test_allocate_splits_the_band_in_three_for_any_number_of_cells():
    gain = np.eye(6) + 0.01 + 0.3 * (np.arange(6)[:, None] % 2 == np.arange(6) % 2)
    on = allocate(np.tile(gain[:, :, None], 12), range(6), "reuse-hard", **RADIO).power_w > 0
    assert (on.sum(1) == 4).all()
    assert (on[::2].sum(0) == 1).all()


@pytest.mark.parametrize("name", ["reuse-hard", "reuse-soft", "rntp"])
@pytest.mark.parametrize(("cells", "subcarriers"), [(2, 1), (3, 1), (3, 2), (5, 2)])
def test_fewer_subcarriers_than_bands_starve_no_cell(name, cells, subcarriers):
    network = random_network(np.random.default_rng(0), [2] * cells, subcarriers)
    power = allocate(*network, name, **RADIO).power_w
    assert power.sum(1) == pytest.approx([RADIO["power_w"]] * cells)


def test_a_scheme_that_must_settle_runs_on_a_trace_of_one_slot_as_in_allocate(tmp_path):
    gain, serving = random_network(np.random.default_rng(8), [2, 2], 4)
    np.savez(tmp_path / "t.npz", gain=gain[None], serving=serving)
    keys = {"channel.trace": tmp_path / "t.npz", "radio.noise_dbm": -110, "radio.power_dbm": 40}
    results = run(keys | {"schemes": ["pricing"]}, save_allocations=True)
    expected = allocate(gain, serving, "pricing", **RADIO).power_w
    assert results.allocations("pricing")["power_w"][0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["joint", "wmmse"])
def test_a_grant_for_the_whole_band_is_no_silence(name):
    plain, grouped = run({"schemes": ["uncoordinated", f"{name}@group=50"]}).schemes.values()
    assert grouped.sum_rate_bps > 0.7 * plain.sum_rate_bps
