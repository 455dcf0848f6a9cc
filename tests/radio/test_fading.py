"""Fast fading, tested by its distribution."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

from intercell.radio.fading import delay_profile
from intercell.radio.source import open_channel
from intercell.scenario import load_scenario
from intercell.scenario.channel import FADINGS


def draw(changes, number=0):
    return open_channel(load_scenario(None, changes)).drop(number)


def fading(name, users, subcarriers, slots=1, **changes):
    """Return gains over their means, [slot, link, subcarrier]."""
    changes |= {"network.users_per_cell": users // 2, "radio.subcarriers": subcarriers}
    gain = draw(changes | {"channel.fading": name}).gains(0, slots)
    changes.pop("channel.delay_spread_ns", None)
    mean = draw(changes | {"channel.fading": "none"}).gains(0, 1)
    return (gain / mean).reshape(slots, -1, subcarriers)


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.mark.parametrize(
    ("name", "spread_ns"),
    {"epa": 43.13, "eva": 356.65, "etu": 990.94, "itu-pedb": 633.42, "itu-veha": 370.39}.items(),
)
def test_fixed_profiles_have_their_known_rms_delay_spreads(name, spread_ns):
    delay_s, power = delay_profile(name, 300)
    assert np.sqrt(np.cov(delay_s * 1e9, aweights=power, ddof=0)) == pytest.approx(
        spread_ns, abs=0.01
    )


@pytest.mark.parametrize("name", ["tdl-a", "tdl-b", "tdl-c"])
def test_tdl_profiles_have_the_wanted_rms_delay_spread(name):
    delay_s, power = delay_profile(name, 123)
    assert np.sqrt(np.cov(delay_s * 1e9, aweights=power, ddof=0)) == pytest.approx(123, rel=1e-3)


@pytest.mark.parametrize("subcarriers", [16, 50, 256, 2048])
@pytest.mark.parametrize("name", ["etu", "tdl-a"])
def test_mean_power_is_one_for_any_number_of_subcarriers(name, subcarriers):
    users = max(200, 100_000 // subcarriers)
    power = fading(name, users, subcarriers, slots=8, slot_ms=500)  # long slots are independent
    assert power.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", sorted(set(FADINGS) - {"none"}))
def test_amplitudes_are_rayleigh(name):
    power = fading(name, 20_000, 2)[..., 1].ravel()
    assert stats.kstest(power, "expon").statistic < 0.012
    assert np.mean(power < 0.01) == pytest.approx(0.01, abs=0.002)


@pytest.mark.parametrize(("carrier_ghz", "slot_ms"), [(2, 1), (6, 0.25)])
def test_power_is_correlated_over_time_as_j0_squared(carrier_ghz, slot_ms):
    changes = {"channel.speed_kmh": 54, "radio.carrier_ghz": carrier_ghz, "slot_ms": slot_ms}
    power = fading("etu", 10_000, 1, slots=16, **changes)
    expected = special.j0(2 * np.pi * 50 * carrier_ghz * np.arange(16) * slot_ms / 1000) ** 2
    assert [correlation(power[0], later) for later in power] == pytest.approx(expected, abs=0.035)


def test_one_link_alone_averages_to_unit_power_over_time():
    power = fading("etu", 4, 1, slots=20_000, **{"channel.speed_kmh": 120})
    assert power.mean(axis=0) == pytest.approx(1, abs=0.15)


def test_power_is_correlated_over_frequency_as_the_profile_says():
    delay_s = np.array([0, 310, 710, 1090, 1730, 2510]) * 1e-9  # ITU Vehicular A
    share = 10 ** (np.array([0, -1, -9, -10, -15, -20]) / 10)
    rotation = np.exp(2j * np.pi * np.outer(180e3 * np.arange(24), delay_s))
    expected = np.abs(rotation @ share / share.sum()) ** 2
    power = fading("itu-veha", 10_000, 24)[0].T
    assert [correlation(power[0], other) for other in power] == pytest.approx(expected, abs=0.035)


def test_a_tdl_profile_without_delay_spread_is_flat():
    power = fading("tdl-b", 4, 30, **{"channel.delay_spread_ns": 0})
    assert power / power[..., :1] == pytest.approx(1)


def test_iid_fading_is_independent_along_every_axis():
    power = fading("iid", 20, 40, slots=40)
    for axis in range(3):
        assert abs(correlation(power, np.roll(power, 1, axis))) < 0.02


def test_links_fade_independently():
    power = fading("etu", 10_000, 1).ravel()
    assert abs(correlation(power[1:], power[:-1])) < 0.03


def test_a_user_at_rest_keeps_its_gains():
    drop = draw({"channel.speed_kmh": 0})
    assert np.array_equal(drop.gains(0, 1), drop.gains(10**6, 1))


@pytest.mark.parametrize("first", [-12, 0, 10**9])
@pytest.mark.parametrize("name", ["none", "iid", "etu", "tdl-c"])
@pytest.mark.parametrize(("users", "subcarriers"), [([1, 0], 1), (8, 50), (90, 7)])
def test_a_slot_has_the_same_bits_however_the_range_is_cut(name, first, users, subcarriers):
    changes = {"network.users_per_cell": users, "radio.subcarriers": subcarriers}
    changes["channel.fading"] = name
    whole, again = draw(changes).gains(first, 23), draw(changes)
    for start, count in [(22, 1), (0, 1), (5, 18), (11, 2), (3, 0)]:
        assert np.array_equal(again.gains(first + start, count), whole[start : start + count])
    assert whole.dtype == np.float64
    assert whole.flags.c_contiguous or name == "none"


@pytest.mark.parametrize("first", [-1, 10**9])
def test_fading_is_smooth_across_slot_zero_and_in_far_slots(first):
    gain_db = 10 * np.log10(draw({}).gains(first, 2))
    assert 0.01 < np.median(np.abs(gain_db[1] - gain_db[0])) < 0.3


def test_57_cells_take_little_memory_and_keep_none_per_slot():
    tracemalloc.start()
    try:
        drop = draw({"network.layout": "hex", "network.sites": 19, "network.users_per_cell": 10})
        drop.gains(-1, 1)  # the fading is drawn at its first use
        before, _ = tracemalloc.get_traced_memory()
        for slot in range(3):
            assert drop.gains(slot, 1).shape == (1, 570, 57, 50)
        after, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100e6
    assert after - before < 1e5
