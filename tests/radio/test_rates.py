import numpy as np
import pytest

from intercell.solvers.rate_models import RATE_MODELS
from tests.reference import run


def two_links(tmp_path, own_m, other_m, **changes):
    own, other = ((3e8 / (4 * np.pi * 2120e6 * d)) ** 2 for d in (own_m, other_m))
    gain = np.broadcast_to(np.array([[own, other], [other, own]])[None, :, :, None], (1, 2, 2, 25))
    np.savez(tmp_path / "trace.npz", gain=gain, serving=[0, 1])
    keys = {"channel.trace": tmp_path / "trace.npz", "radio.power_dbm": 30, "schemes": ["reuse-1"]}
    return run(keys | changes).schemes["reuse-1"].sum_rate_bps / (2 * 25 * 180e3)


@pytest.mark.parametrize(
    ("own_m", "other_m", "sinr", "efficiency"),
    [
        (50, 50, 0.999997, 0.239828),
        (50, 200, 15.999282, 1.961072),
        (3000, 6000, 3.844681, 0.761558),
    ],
)
def test_a_run_gives_the_values_of_the_ns3_interference_test(
    tmp_path, own_m, other_m, sinr, efficiency
):
    assert 2 ** two_links(tmp_path, own_m, other_m) - 1 == pytest.approx(sinr, abs=2e-6)
    gap = {"radio.snr_gap_db": 10 * np.log10(5.5293664)}
    assert two_links(tmp_path, own_m, other_m, **gap) == pytest.approx(efficiency, abs=1e-6)


def test_a_run_is_scored_by_the_chosen_rate_model(tmp_path):
    assert two_links(tmp_path, 50, 200, **{"radio.rate_model": "lte-cqi"}) == pytest.approx(3.9023)
    attenuated = two_links(tmp_path, 50, 200, **{"radio.rate_model": "attenuated-shannon"})
    assert attenuated == pytest.approx(0.6 * np.log2(16.999282))


def test_attenuated_shannon_has_its_floor_and_its_ceiling():
    assert RATE_MODELS["attenuated-shannon"].efficiency(
        np.array([0.099, 0.1, 3, 1e4])
    ) == pytest.approx([0, 0.0825, 1.2, 4.4], abs=1e-4)


def test_cqi_takes_the_highest_entry_below_shannon():
    sinr = 2 ** np.array([0, 0.15, 0.16, 2.4, 2.41, 9]) - 1
    lte, nr = (RATE_MODELS[name].efficiency(sinr).tolist() for name in ("lte-cqi", "nr-cqi"))
    assert lte == [0, 0, 0.1523, 1.9141, 2.4063, 5.5547]
    assert nr == [0, 0, 0.1523, 1.9141, 2.4063, 7.4063]
