"""What schemes expect of the interference where messages and reports come late."""

import math

import numpy as np
import pytest

from channel_server.slot_loop import SlotLoop
from intercell import load_scenario
from intercell.schemes import Inbox, Inboxes, View, Views, of_user
from intercell.schemes.trust import Trust
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine
from tests.protocol.test_codec import setup
from tests.reference import interference, run
from tests.schemes.test_gradient import SECTORS
from tests.schemes.test_small_cells import PAIR


def trust_after(slots, ages, idle=()):
    """One user is busy all the time. The neighbor's message has each of `ages` in turn."""
    trust = Trust(1, 2)
    for slot in range(slots):
        inbox = Inbox(1, None)
        inbox[1], inbox.age[1], inbox.idle = {}, ages[slot % len(ages)], set(idle)
        view = View(setup(), 0, slot, np.ones((2, 2, 50)), backlog_bits=np.array([1.0, 0.0]))
        trust.update(Views.of(view), Inboxes.of(view, inbox))
    return trust


def test_trust_falls_with_the_age_over_a_busy_spell():
    assert trust_after(30, [5]).chance == pytest.approx(math.exp(-4 * 5 / (30 + 10)))
    assert trust_after(30, [0]).chance == 1


def test_a_standing_message_is_not_taken_for_a_fresh_one():
    assert trust_after(3, [30, 31, 32], idle=[1]).age == 30


@pytest.mark.slow
def test_messages_that_outlive_their_files_do_no_harm():
    keys = {"traffic": {"model": "ftp", "file_bytes": 40_000, "offered_mbps": 4}, "slots": 600}
    keys |= {"radio.rate_model": "lte-cqi", "link.adaptation": "olla", "drops": 4}
    keys |= {"schemes": ["reuse-1", "gradient", "benefit", "pricing"], "backhaul.delay_ms": 30}
    plain, *late = run(SECTORS | keys).schemes.values()
    for scheme in late:
        assert scheme.files.mean_rate_bps > 0.97 * plain.files.mean_rate_bps


def played(keys):
    """Yield each scored slot's users and watts [cell, subcarrier], the stations and true gains."""
    resolved = ResolvedScenario(load_scenario(keys))
    drop, engine = resolved.channel.drop(0), InlineEngine()
    loop = SlotLoop([resolved.drop_run(keys["schemes"][0], 0, drop)])
    loop.warm_up(engine)
    for result in loop.play(engine, keys["slots"]):
        yield result.user[0], result.power_w[0], engine.stations, drop.gains(result.slot, 1)[0]


def expected_w(stations):
    """Return the interference [cell, subcarrier] that the scheme states for its chosen users."""
    everyone = np.ones(len(stations.reports.views.station), bool)
    decision = stations.rule.decide(stations.reports, everyone).decision
    if decision.interference_w is None:
        return None
    stated_w = of_user(decision.interference_w, decision.user) * (decision.user >= 0)
    return stated_w[stations.reports.views.station.argsort()]


@pytest.mark.parametrize("name", ["joint", "wmmse"])
def test_a_grant_tells_the_interference_that_the_chosen_users_then_get(name):
    keys = {"schemes": [name], "slots": 2, "radio.subcarriers": 4, "network.layout": "hex"}
    keys |= {"network.sites": 1, "network.users_per_cell": 2, "link.adaptation": "olla"}
    for user, power_w, stations, gain in played(keys | {"link.target_bler": 0.5}):
        true_w, on = interference(gain, user, power_w), power_w > 0
        noise_w = stations.ports.config.setup.noise_w
        assert expected_w(stations)[on] == pytest.approx(true_w[on], rel=1e-3, abs=1e-3 * noise_w)


def test_under_traffic_a_late_grant_leaves_the_interference_to_the_reports():
    keys = {"schemes": ["wmmse@iterations=1"], "slots": 1, "radio.subcarriers": 2}
    keys |= {"traffic": {"model": "ftp", "file_bytes": 100_000, "offered_mbps": 500}}
    keys |= {"csi.step_db": 1, "warm_up_slots": 10}
    for delay_ms in (0, 2):
        ((_, _, stations, _),) = played(keys | {"backhaul.delay_ms": delay_ms})
        assert (expected_w(stations) is None) == bool(delay_ms)


def test_abs_does_not_go_by_a_report_from_a_blank_subframe():
    users = [{"x_m": 60, "y_m": 0, "serving": 0}, {"x_m": 165, "y_m": 0, "serving": 1}]
    keys = {"network.cells": PAIR, "network.users": users, "channel.fading": "none"}
    keys |= {"schemes": ["abs@share=0.3"], "csi.delay_slots": 2, "link.adaptation": "olla"}
    # So much that both cells are always busy.
    keys |= {"traffic": {"model": "ftp", "file_bytes": 100_000, "offered_mbps": 500}, "slots": 80}
    blank = 0
    for user, power_w, stations, gain in played(keys | {"warm_up_slots": 40}):
        true_w = interference(gain, user, power_w)[1]
        assert expected_w(stations)[1] == pytest.approx(true_w, rel=1e-6, abs=0)
        blank += not true_w.any()
    assert blank == 24


@pytest.mark.parametrize("name", ["reuse-1", "reuse-soft", "reuse-hard"])
def test_a_fixed_plan_expects_this_slot_s_interference_and_not_the_last_report(name):
    keys = {"schemes": [name], "slots": 2, "radio.subcarriers": 4, "channel.fading": "iid"}
    keys |= {"link.adaptation": "olla", "link.target_bler": 0.5}
    for user, power_w, stations, gain in played(keys):
        true_w = interference(gain, user, power_w)
        assert expected_w(stations) == pytest.approx(true_w, rel=1e-9, abs=0)


def test_rntp_keeps_the_promise_that_each_neighbor_holds_on_links_of_unlike_delay():
    keys = {"schemes": ["rntp"], "network.layout": "hex", "network.sites": 1, "slots": 30}
    keys |= {"channel.speed_kmh": 60, "backhaul.links": [{"between": [0, 1], "delay_ms": 5}]}
    promises = 0
    for _, power_w, stations, _ in played(keys | {"network.users_per_cell": 2}):
        views = stations.reports.views
        promised = ~stations.rule.inboxes(views.station)["high"]
        promises += promised.sum()
        assert not power_w[views.neighbors][promised].any()
    assert promises > 100


def test_a_woken_benefit_station_does_not_wait_for_its_message_to_arrive():
    keys = {"schemes": ["benefit"], "slots": 400, "radio.subcarriers": 6, "backhaul.delay_ms": 3}
    keys |= {"traffic": {"model": "ftp", "file_bytes": 30_000, "offered_mbps": 3}}
    keys |= {"network.placement": "uniform", "warm_up_slots": 20}
    was_idle, woken = [False, False], []
    for _, power_w, stations, _ in played(keys):
        idle = [cell not in stations.reports.views.station for cell in range(2)]
        for cell in range(2):
            if was_idle[cell] and not (idle[cell] or was_idle[1 - cell]):
                woken.append(power_w[cell].any())
        was_idle = idle
    assert len(woken) >= 3
    assert all(woken)
