"""What an agent sees, what it cannot see, and what becomes of its messages."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import intercell
from testbed.planning.resolved import ResolvedScenario
from tests.learning.episodes import (
    FAIR,
    FILES,
    OLLA,
    REPORTS,
    UNEVEN,
    episode,
    scenario,
    small_env,
    trace,
)

SILENT = [1, 1, 1, 0, 0, 0]


def level(decades):
    return 10.0 ** decades.astype(float) - 1


def test_an_observation_holds_the_documented_levels_of_cells_that_differ():
    keys = UNEVEN | {"scheduler.weights": [1.0, 30.0, 900.0] * 3, "channel.fading": "iid"}
    channel, noise_w = ResolvedScenario(scenario(keys)).channel, scenario(keys).radio.noise_w
    drop, env = channel.drop(0), small_env(keys, message_values=0)
    counts = np.bincount(drop.serving, minlength=6)
    assert counts.min() == 0 < 2 < counts.max()
    assert len({*map(len, channel.neighbors)}) > 1
    assert len({*channel.budgets_w}) > 1

    env.reset(options={"drop": 0})
    shares = np.random.default_rng(0).uniform(0, 0.2, (6, 3))  # too little to be scaled down
    seen, *_ = env.step(dict(zip(env.agents, shares, strict=True)))
    before, now = drop.gains(-1, 2)
    budget_w, subbands = np.array(channel.budgets_w)[:, None], [[0, 1], [2, 3], [4, 5, 6]]
    sent_w = shares[:, [0, 0, 1, 1, 2, 2, 2]] * budget_w / 2 * (counts > 0)[:, None]
    equal, measured = (
        np.stack([received_w[..., own].mean(-1) / noise_w for own in subbands], -1)
        for received_w in (now * budget_w / 7, before * sent_w)
    )
    for cell, got in enumerate(seen.values()):
        near, others = list(channel.neighbors[cell]), [c for c in range(6) if c != cell]
        weight = np.array(keys["scheduler.weights"])
        merit = weight * np.log1p(equal[:, cell] / (1 + equal[:, others].sum(1))).sum(1)
        users = sorted(np.flatnonzero(drop.serving == cell), key=lambda user: -merit[user])[:2]
        expected = {
            "snr": equal[users, cell],
            "inr": equal[users][:, near].swapaxes(0, 1),
            "far_inr": equal[users][:, sorted({*others} - {*near})].sum(1),
            "measured_inr": measured[users][:, others].sum(1),
            "weight": weight[users] / 3,  # fixed weights are centered on 10
        }
        for name, values in expected.items():
            padded = np.zeros(got[name].shape)
            padded[tuple(map(slice, values.shape))] = values
            np.testing.assert_allclose(level(got[name]), padded, rtol=1e-5, atol=1e-12)
        assert got["neighbor"].tolist() == [row < len(near) for row in range(len(got["inr"]))]
        assert got["band"].argmax() == channel.bands[cell]


def test_every_observation_is_in_its_space_whatever_the_drop():
    env = small_env(UNEVEN | FILES | FAIR | {"slots": 10})
    for drop in range(2):
        for seen, *_ in episode(env, drop=drop):
            assert all(part in env.observation_space(agent) for agent, part in seen.items())
            assert list(seen["station_0"]) == list(env.observation_space("station_0").spaces)


def test_backlog_shows_and_an_idle_user_does_not():
    history = episode(small_env(FILES), lambda _: SILENT)
    seen = [step[0]["station_0"] for step in history]
    assert {np.count_nonzero(own["weight"]) for own in seen} >= {0, 1}
    for own, (*_, infos) in zip(seen, history[1:], strict=False):
        assert ((own["weight"] > 0) == (own["backlog"] > 0)).all()
        assert ((own["weight"] > 0) == own["snr"].any(1)).all()
        assert own["weight"].any() == any(infos["station_0"]["user_rate_bps"])
    assert min(abs(level(own["backlog"]) - 16_000).min() for own in seen) < 0.1  # a new file


def first_stations(folder, gain, policy, keys):
    """Return what station 0 sees, where users 0 and 1 are its own."""
    env = small_env(keys | trace(folder, gain, [0, 0, 1, 1]))
    return [step[0]["station_0"] for step in episode(env, policy)]


@pytest.mark.parametrize("keys", [{}, FAIR | REPORTS | OLLA], ids=["exact", "reported"])
def test_a_station_learns_of_other_cells_users_only_by_a_message_that_arrives(tmp_path, keys):
    gain = np.random.default_rng(0).exponential(1e-12, (12, 4, 2, 7))
    other = gain * np.array([1, 1, 30, 0.1])[:, None, None]

    def alike(send, loss=0.0):
        def tell(seen):
            return [1, 1, 1, send, *seen["snr"][0, :2] / 10]

        lossy = keys | {"backhaul.loss": loss}
        pair = (first_stations(tmp_path, each, tell, lossy) for each in (gain, other))
        return data_equivalence(*pair, exact=True)

    assert alike(send=0)
    assert alike(send=1, loss=1.0)
    assert not alike(send=1)


@pytest.mark.parametrize("delay", [0, 3])
def test_a_station_sees_no_gain_before_its_report_is_due(tmp_path, delay):
    gain = np.random.default_rng(0).exponential(1e-12, (14, 4, 2, 7))
    other = gain * np.where(np.arange(14) < 8, 1, 2)[:, None, None, None]
    keys = {"csi.delay_slots": delay}
    pair = (first_stations(tmp_path, each, lambda _: SILENT, keys) for each in (gain, other))
    same = [data_equivalence(*both, exact=True) for both in zip(*pair, strict=True)]
    assert same.index(False) + 1 == 8 + delay  # step t returns the observation of slot t + 1


def test_writing_to_an_observation_or_an_action_changes_nothing_and_no_array_leads_elsewhere():
    def scribble(seen):
        action = np.array([1, 0.2, 0, 1, *seen["snr"][0, :2] / 10])
        for part in seen.values():
            assert (part if part.base is None else part.base).size <= 4 * 2 * 3  # its own rows
            part[...] = 7
        return action

    env, clean = small_env(), small_env()
    env.reset(options={"drop": 0})
    seen, _ = clean.reset(options={"drop": 0})
    while env.agents:
        actions = {agent: scribble(seen[agent]) for agent in seen}
        expected = clean.step({agent: action.copy() for agent, action in actions.items()})
        got = env.step(actions)
        assert data_equivalence(got, expected, exact=True)
        for action in actions.values():
            action[...] = 0
        seen = got[0]


def conversation(keys, talks=lambda slot: True):
    """Station 0 says the slot's number. Return by slot what station 1 has, and 0's bytes."""
    env = small_env({"warm_up_slots": 10, "slots": 20} | keys)
    env.reset(options={"drop": 0})
    heard, cost = {}, {}
    for slot in range(-10, 20):
        said = [1, 1, 1, talks(slot), (slot + 10) / 40, 0.9]
        seen, *_, infos = env.step({"station_0": said, "station_1": SILENT})
        assert infos["station_0"]["slot"] == slot
        assert infos["station_1"]["wire_bytes"] == seen["station_0"]["heard"][0] == 0
        own, cost[slot] = seen["station_1"], infos["station_0"]["wire_bytes"]
        if own["heard"][0]:
            heard[slot + 1] = round(own["message"][0, 0] * 40 - 10), round(level(own["age"])[0])
        else:
            assert not own["message"].any()
    return heard, cost


@pytest.mark.parametrize("delay", [0, 3])
def test_a_message_leaves_in_the_next_slot_and_then_takes_the_backhauls_delay(delay):
    heard, cost = conversation({"backhaul.delay_ms": delay})
    assert heard == {slot: (slot - 1 - delay, delay) for slot in range(-9 + delay, 21)}
    # Two values, two bytes of range and two of stamp, msgpack's three and ZeroMQ's two.
    assert cost == {-10: 0} | dict.fromkeys(range(-9, 20), 11)


def test_only_the_last_message_of_a_period_goes():
    heard, cost = conversation({"signaling.period": 5})
    assert [slot for slot in cost if cost[slot]] == [-5, 0, 5, 10, 15]
    assert heard == {slot: (slot - slot % 5 - 1, slot % 5) for slot in range(-5, 21)}


def test_silence_is_free_and_the_last_message_serves_until_it_is_overdue():
    heard, cost = conversation({"backhaul.max_age_slots": 3}, lambda slot: slot == 4)
    assert [slot for slot in cost if cost[slot]] == [5]
    assert heard == {slot: (4, slot - 5) for slot in range(5, 10)}


def test_a_lost_message_costs_its_bytes():
    heard, cost = conversation({"backhaul.loss": 0.5, "backhaul.max_age_slots": 0})
    assert 7 < sum(age == 0 for _, age in heard.values()) < 23
    assert sum(cost.values()) == 29 * 11


@pytest.mark.parametrize("bits", [1, 3, None])
def test_values_arrive_in_so_many_bits(bits):
    env = small_env({"signaling.bits": bits}, message_values=400)
    env.reset(seed=0)
    values = np.linspace(0, 1, 400)
    actions = dict.fromkeys(env.agents, np.append([1, 1, 1, 1], values))
    message = env.step(actions)[0]["station_1"]["message"][0]
    steps = 2 ** (bits or 8)
    assert 0.85 * steps <= len(set(message)) <= steps
    assert abs(message - values).max() < 0.6 / steps
    assert 0 < env.step(actions)[4]["station_0"]["wire_bytes"] - 50 * (bits or 8) < 20


def test_each_neighbor_gets_its_own_message_in_the_senders_row():
    graph = ResolvedScenario(scenario(UNEVEN)).channel.neighbors
    env = small_env(UNEVEN, neighbors=7)
    env.reset(seed=0)
    actions = np.ones((6, 8, 3))
    for cell, near in enumerate(graph):
        actions[cell, 1 : 1 + len(near)] = [[1, cell / 10, other / 10] for other in near]
    seen, *_ = env.step(dict(zip(env.agents, actions.reshape(6, -1), strict=True)))
    for cell, (near, own) in enumerate(zip(graph, seen.values(), strict=True)):
        expected = [[other, cell] for other in near] + [[0, 0]] * (7 - len(near))
        assert (own["message"] * 10).round().tolist() == expected


@pytest.mark.parametrize("period", [1, 2])
def test_a_station_that_said_it_was_idle_says_that_it_woke_even_if_it_has_fallen_silent(period):
    env = small_env(FILES | {"slots": 100, "signaling.period": period})
    seen, _ = env.reset(options={"drop": 0})
    told, busy = False, []
    while env.agents:
        seen, *_ = env.step({"station_0": [1, 1, 1, not told, 0, 0], "station_1": SILENT})
        told |= bool(seen["station_1"]["idle"][0])
        if told:
            busy.append((seen["station_0"]["weight"].any(), seen["station_1"]["idle"][0]))
    assert not busy[0][0]
    assert any(working for working, _ in busy)
    assert not busy[-1][1]
    assert sum(working and idle for working, idle in busy) < period


def test_a_lone_cell_with_one_subcarrier_has_spaces_too():
    keys = {"network": {"layout": "symmetric", "cells": 1}, "radio.subcarriers": 1}
    env = intercell.parallel_env(scenario(keys), message_values=1)
    seen, rewards, *_ = episode(env, lambda _: [1, 1, 1])[-1]
    assert seen["station_0"] in env.observation_space("station_0")
    assert rewards["station_0"] > 0
