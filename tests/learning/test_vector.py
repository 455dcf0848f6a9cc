"""The vector environment against Gymnasium's own wrapper over single environments."""

import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv

import intercell

SMALL = {"radio.subcarriers": 6, "network.users_per_cell": [3, 2], "slots": 4}
BUSY = SMALL | {
    "network.layout": "symmetric",
    "network.cells": 3,
    "network.users_per_cell": [2, 0, 3],
    "traffic": {"model": "ftp", "file_bytes": 500, "offered_mbps": 2},
    "scheduler": {"weights": "proportional-fair", "window_slots": 2},
    "backhaul": {"delay_ms": 1, "loss": 0.2},
    "warm_up_slots": 2,
}
ARGUMENTS = {"message_values": 2, "byte_price": 0.01, "subbands": 3}


def echo(observation):
    """Another station's rule, which depends on all that it sees."""
    return np.full(9, 0.5 + 0.5 * np.sin(sum(part.sum() for part in observation.values())) ** 2)


@pytest.mark.parametrize(("keys", "others"), [(SMALL, None), (BUSY, echo)])
def test_each_copy_equals_a_single_environment(keys, others):
    ours = intercell.vector_env(keys, 3, others=others, **ARGUMENTS)
    single = intercell.parallel_env(keys, **ARGUMENTS).single_agent
    theirs = SyncVectorEnv([lambda: single(others=others)] * 3)
    assert ours.observation_space == theirs.observation_space
    assert ours.action_space == theirs.action_space
    np.testing.assert_equal(ours.reset(seed=7)[0], theirs.reset(seed=7)[0])
    ours.action_space.seed(0)
    ends, rewards = 0, []
    while ends < 2:
        actions = ours.action_space.sample()
        (*found, infos), (*expected, their_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(found, expected)
        np.testing.assert_equal(infos["drop"], their_infos["drop"])
        assert ours.observation_space.contains(found[0])
        ends += found[3].all()
        rewards.append(found[1])
    assert len(set(np.sum(rewards, 0))) == 3


def test_a_bad_action_is_refused_and_the_step_can_be_repeated():
    envs, twin = (intercell.vector_env(SMALL, 2) for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    actions = np.ones(envs.action_space.shape)
    for bad in (actions[:1], actions * np.nan):
        with pytest.raises(intercell.InputError, match="action"):
            envs.step(bad)
    np.testing.assert_equal(envs.step(actions)[:2], twin.step(actions)[:2])


@pytest.mark.parametrize("copies", [0, 2.5, 10**9])
def test_a_count_of_copies_that_cannot_run_is_refused(copies):
    with pytest.raises(intercell.InputError, match="copies"):
        intercell.vector_env(SMALL, copies)
