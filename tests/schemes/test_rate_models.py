"""Schemes and the bound under the ceiling and floor of the rate model that scores them."""

import numpy as np
import pytest

from intercell.schemes.registry import BUILT_IN
from intercell.solvers.rate_models import RATE_MODELS
from tests.reference import run

BOUNDED = [name for name in RATE_MODELS if name != "shannon"]


@pytest.mark.parametrize("model", ["lte-cqi", "attenuated-shannon"])
def test_joint_and_benefit_are_above_reuse_1_and_near_each_other(model):
    keys = {"radio.rate_model": model, "drops": 10, "slots": 1}
    plain, benefit, joint = run(
        keys | {"schemes": ["reuse-1", "benefit", "joint"]}
    ).schemes.values()
    assert joint.sum_rate_bps > 1.02 * plain.sum_rate_bps
    assert benefit.sum_rate_bps > max(1.02 * plain.sum_rate_bps, 0.98 * joint.sum_rate_bps)


@pytest.mark.parametrize("model", BOUNDED)
def test_no_scheme_passes_the_bound_nor_the_bound_the_ceiling(model):
    keys = {"radio.rate_model": model, "slots": 1, "bound": True, "radio.subcarriers": 10}
    schemes = run(keys | {"schemes": ["reuse-1", "benefit", "joint"]}).schemes
    assert all(scheme.bound_share <= 1 for scheme in schemes.values())
    assert schemes["joint"].bound_share > 0.98
    bound_bps = schemes["joint"].sum_rate_bps / schemes["joint"].bound_share
    assert bound_bps <= 2 * 10 * 180e3 * RATE_MODELS[model].highest * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["equal", "proportional-fair", [1, 5, 2, 1, 3, 9]], ids=str)
@pytest.mark.parametrize("model", RATE_MODELS)
@pytest.mark.parametrize("cells", [2, 3])
def test_joint_is_never_below_another_scheme(model, weights, cells):
    keys = {"network": {"layout": "symmetric", "cells": cells, "users_per_cell": 6 // cells}}
    keys |= {"radio": {"rate_model": model, "subcarriers": 8}, "scheduler.weights": weights}
    keys |= {"schemes": sorted({*BUILT_IN} - {"exhaustive", "centralized-literal"})}
    fair = weights == "proportional-fair"
    users = run(keys | {"drops": 3, "slots": 60 if fair else 3}).table("users")

    def merit(name):
        rates = users["rate_bps"][users["scheme"] == name].reshape(3, 6)
        if fair:
            return np.exp(np.log(rates + 1e3).mean())
        return (rates * (1 if weights == "equal" else weights)).sum()

    assert merit("joint") >= 0.99 * max(map(merit, keys["schemes"]))


@pytest.mark.parametrize("name", ["uncoordinated", "distributed", "centralized", "benefit"])
def test_no_power_is_spent_past_the_ceiling(tmp_path, name):
    gain = np.where(np.eye(2)[None, :, :, None], 1e-8, 1e-30) * np.ones((1, 1, 1, 3))
    np.savez(tmp_path / "near.npz", gain=gain, serving=[0, 1])
    keys = {"channel.trace": tmp_path / "near.npz", "drops": 1, "slots": 1, "schemes": [name]}
    results = run(keys | {"radio.rate_model": "lte-cqi"}, save_allocations=True)
    assert results.schemes[name].sum_rate_bps == pytest.approx(6 * 5.5547 * 180e3)
    assert results.allocations(name)["power_w"].max() < 1e-3


@pytest.mark.parametrize("name", ["wmmse", "pricing", "gradient"])
def test_traces_of_power_under_the_floor_starve_nobody(name):
    keys = {"radio.rate_model": "lte-cqi", "scheduler.weights": "proportional-fair"}
    keys |= {"radio.subcarriers": 4, "network.users_per_cell": 2, "drops": 3, "slots": 30}
    plain, own = run(keys | {"schemes": ["reuse-1", name]}).schemes.values()
    assert own.unserved_share == plain.unserved_share == 0
    assert own.geomean_rate_bps > plain.geomean_rate_bps
