"""`autonomous`: what it does alone, beside one rival, and in a loaded network."""

import numpy as np
import pytest

from intercell import allocate
from intercell.schemes import Inbox, Setup, View
from intercell.schemes.autonomous import Autonomous
from tests.reference import rates, run

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RADIO = {"power_w": 2.0, "noise_w": 1.0}
FAIR = {"scheduler.weights": "proportional-fair"}
HEX = {"seed": 101, "network.layout": "hex", "network.sites": 7, "network.users_per_cell": 10}
HEX |= {"radio.subcarriers": 24, "radio.subcarrier_bandwidth_hz": 375e3}
REAL = {"slot_ms": 2.5, "radio.rate_model": "lte-cqi", "radio.snr_gap_db": 2}
REAL |= {"csi": {"period_slots": 2, "delay_slots": 2, "subband": 3, "step_db": 2}}
REAL |= {"link": {"adaptation": "olla", "ack_delay_slots": 2, "overhead": 0.25}}
FILES = {"traffic.model": "ftp", "traffic.file_bytes": 50_000, "traffic.offered_mbps": 6}
DOWNLOADS = HEX | FAIR | REAL | FILES | {"drops": 1, "warm_up_slots": 100, "traffic.tail_s": 0.1}


def file_geomean_bps(results, scheme):
    return np.exp(np.log(results.table("files", scheme)["rate_bps"].clip(5e4)).mean())


def station(traffic, exact=True, slot_ms=1.0, **options):
    setup = Setup(
        **RADIO,
        subcarriers=4,
        limit_w=1.0,
        gap=1.0,
        users=(2, 2),
        neighbors=((1,), (0,)),
        bands=(0, 1),
        traffic=traffic,
        exact=exact,
        slot_ms=slot_ms,
    )
    return Autonomous(setup, Autonomous.Options(**options))


def settled(scheme, gain, others_level, weight=None, slots=range(300)):
    """Return its last decision, while the other cell stays at that share of equal power."""
    for slot in slots:
        measured_w = gain[:, 1] * others_level * scheme.setup.equal_power_w
        view = View(scheme.setup, 0, slot, gain, weight, measured_w)
        decision = scheme.decide(view, Inbox(0, None))
    return decision


def gains(own, cross):
    fading = np.random.default_rng(0).exponential(size=(2, 2, 4))
    return fading * np.array([own, cross])[:, None]


@pytest.mark.parametrize("traffic", [False, True])
@pytest.mark.parametrize("own", [0.05, 3.0, 1e4])
@pytest.mark.parametrize("weight", [None, np.array([1.0, 1.5])])
def test_alone_it_meets_the_optimality_conditions_from_the_first_slot(traffic, own, weight):
    gain = gains(own, 0.0)
    found = settled(station(traffic), gain, 1.0, weight, range(1))
    chosen, on = gain[found.user, 0, range(4)], found.power_w > 0
    slope = (1 if weight is None else weight[found.user]) * chosen / (1 + chosen * found.power_w)
    assert found.power_w.sum() == pytest.approx(2.0)
    assert slope[on] == pytest.approx(slope.max())


def test_two_like_cells_come_near_the_best_of_a_search_over_their_powers():
    gain = np.array([[[900.0, 900.0], [500.0, 500.0]], [[500.0, 500.0], [900.0, 900.0]]])
    user, steps = np.array([[0, 0], [1, 1]]), np.linspace(0, 2, 21)
    best = max(
        rates(gain, user, np.array([[a, 2 - a], [b, 2 - b]]), 1.0).sum()
        for a in steps
        for b in steps
    )
    found = allocate(gain, [0, 1], "autonomous", **RADIO)
    assert rates(gain, user, np.ones((2, 2)), 1.0).sum() < 0.3 * best
    assert rates(gain, found.user, found.power_w, 1.0).sum() > 0.9 * best


def test_under_traffic_it_spends_less_the_busier_the_others_are_and_the_higher_its_price():
    def spent_w(others_level, price=1.0):
        scheme = station(True, price=price, inertia=0)
        return settled(scheme, gains(1e4, 100.0), others_level).power_w.sum()

    assert spent_w(0.0) == pytest.approx(2.0) == spent_w(1.0, price=0.0)
    assert spent_w(0.0) > 1.2 * spent_w(0.1)
    assert spent_w(0.1) > spent_w(1.0) > 1.5 * spent_w(1.0, price=2.0) > 0


def test_fairness_gives_power_to_a_cell_of_weak_users_and_takes_it_from_one_of_strong_users():
    def spent_w(own, fairness):
        scheme = station(True, price=4, inertia=0, fairness=fairness)
        return settled(scheme, gains(own, 100.0), 1.0).power_w.sum()

    assert spent_w(100.0, fairness=1) > 1.2 * spent_w(100.0, fairness=0)
    assert spent_w(1e5, fairness=1) < 0.8 * spent_w(1e5, fairness=0)


@pytest.mark.parametrize(("fairness", "lead", "winner"), [(0, 1.1, 1), (1, 4.2, 0), (1, 4.25, 1)])
def test_with_fairness_a_user_who_has_waited_outweighs_a_newcomer(fairness, lead, winner):
    # After 50 slots, 2 spells in 52 + 10 busy slots: (1 + 50 · 2 / 62)^1.5 = 4.22.
    scheme, gain = station(True, fairness=fairness), np.full((2, 2, 4), 100.0)
    for slot in range(51):
        backlog_bits = np.array([1e6, 1e6 * (slot == 50)])
        view = View(scheme.setup, 0, slot, gain, np.array([1.0, lead]), gain[:, 1], backlog_bits)
        decision = scheme.decide(view, Inbox(0, None))
    assert decision.user.tolist() == [winner] * 4


def test_its_power_rises_as_fast_in_time_whatever_the_slot():
    def share_after_8_ms(slot_ms):
        scheme, gain = station(True, False, slot_ms), gains(1e4, 100.0)
        slots = [*range(300), *range(305, 305 + round(8 / slot_ms))]  # each with a new report
        spent_w = [settled(scheme, gain, 1 - 1e-6 * n, slots=[n]).power_w.sum() for n in slots]
        return spent_w[-1] / spent_w[299]

    assert 0.5 < share_after_8_ms(2.0) < 0.9
    assert share_after_8_ms(0.5) == pytest.approx(share_after_8_ms(2.0), rel=0.1)


def test_a_gain_in_file_rate_asks_for_the_fair_rival_until_that_has_run():
    keys = {"traffic": {"model": "ftp", "file_bytes": 5000, "offered_mbps": 30}, "slots": 30}
    keys |= FAIR | {"drops": 2, "radio.subcarriers": 12, "radio.subcarrier_bandwidth_hz": 750e3}
    advice, weak = "try autonomous@fairness=1", {"options.autonomous.price": 4}
    unused = {"variants.fair": {"scheme": "autonomous", "options": {"fairness": 1}}}
    unfair = unused | {"schemes": ["autonomous", "autonomous@fairness=0", "joint"]}
    assert advice in " ".join(str(run(keys | weak | unfair)).split())
    for fair in (
        {"schemes": ["autonomous", "joint"], "options.autonomous.fairness": 1},
        {"schemes": ["autonomous", "autonomous@fairness=1", "joint"]},
        {"schemes": ["autonomous", "fair", "joint"], **unused},
    ):
        printed = " ".join(str(run(keys | weak | fair)).split())
        assert "Before you credit" in printed
        assert advice not in printed


def test_no_price_silences_a_cell_with_a_queue():
    flat = np.ones((2, 2, 4)) * np.array([10.0, 100.0])[:, None]
    assert settled(station(True, price=4.0), flat, 1.0).power_w.all()


@pytest.mark.parametrize("traffic", [False, True])
def test_the_scale_of_the_weights_changes_nothing(traffic):
    small, large = (
        settled(station(traffic), gains(1e3, 300.0), 0.5, scale * np.array([1.0, 2.0])).power_w
        for scale in (1e-4, 1e4)
    )
    assert small == pytest.approx(large)


@pytest.mark.parametrize(("exact", "least", "most"), [(False, 0.0, 0.3), (True, 0.9, 1.1)])
def test_after_a_pause_its_power_rises_gradually_unless_reports_are_exact(exact, least, most):
    scheme, gain = station(True, exact), gains(1e4, 100.0)
    steady_w = settled(scheme, gain, 1.0).power_w.sum()
    assert least < settled(scheme, gain, 0.9, slots=[305]).power_w.sum() / steady_w < most


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("lte-cqi", {}),
        ("nr-cqi", FAIR | {"csi.delay_slots": 2}),
        ("shannon", FILES),
        ("attenuated-shannon", FILES | FAIR | REAL),
    ],
)
def test_it_sends_nothing_and_serves_users_beside_an_empty_cell(model, keys):
    network = {"layout": "symmetric", "cells": 3, "users_per_cell": [2, 0, 3]}
    keys = keys | {"network": network, "radio.subcarriers": 6, "radio.rate_model": model}
    keys |= {"radio.subcarrier_bandwidth_hz": 1.5e6, "drops": 1, "slots": 40, "warm_up_slots": 20}
    scheme = run(keys | {"schemes": ["autonomous"]}).schemes["autonomous"]
    assert scheme.sum_rate_bps > 0
    assert scheme.signaling.messages == scheme.fallback_rate == 0


@pytest.mark.slow
def test_it_beats_iterative_waterfilling_on_a_loaded_network():
    results = run(DOWNLOADS | {"schemes": ["iterative-waterfilling", "autonomous"], "slots": 150})
    plain, priced = (file_geomean_bps(results, scheme) for scheme in results.schemes)
    assert priced > 1.1 * plain


@pytest.mark.slow
def test_it_beats_both_reuse_plans_on_the_default_scenario():
    keys = {"schemes": ["reuse-1", "reuse-hard", "autonomous"], "drops": 50, "slots": 20}
    *plans, own = (scheme.sum_rate_bps for scheme in run(keys).schemes.values())
    assert own > max(plans)


@pytest.mark.slow
def test_it_beats_iterative_waterfilling_with_full_buffers_and_fair_weights():
    keys = HEX | FAIR | {"schemes": ["iterative-waterfilling", "autonomous"], "slots": 30}
    plain, priced = (scheme.geomean_rate_bps for scheme in run(keys).schemes.values())
    assert priced > 1.02 * plain
