"""Infos as TorchRL, SuperSuit and Stable-Baselines3 use them. None of those is needed here."""

import numpy as np
import pytest

import intercell
from tests.learning.episodes import SMALL, UNEVEN, episode, small_env, steps

TRUNCATED = "TimeLimit.truncated"


def shapes(infos):
    return {agent: {key: np.shape(v) for key, v in info.items()} for agent, info in infos.items()}


@pytest.mark.parametrize(("keys", "user_rates"), [({}, True), (UNEVEN, False)])
def test_every_info_has_the_keys_and_shapes_of_the_first_reset(keys, user_rates):
    env = small_env(keys | {"slots": 2}, user_rates=user_rates)
    first = env.reset(seed=0)[1]
    assert ("user_rate_bps" in first["station_0"]) == user_rates
    for _ in range(3):
        seen, infos = env.reset()
        for later in infos, *(step[4] for step in steps(env, seen)):
            assert shapes(later) == shapes(first)


def test_the_last_step_says_that_it_truncates_even_under_the_infos_of_the_next_reset():
    env = small_env({"slots": 2})
    infos = [step[4]["station_1"] for step in episode(env)]
    assert [info[TRUNCATED] for info in infos] == [False] * (len(infos) - 1) + [True]
    merged = infos[-1] | env.reset()[1]["station_1"]  # as SuperSuit does
    assert merged | {"drop": 0} == infos[-1]


def test_any_other_reset_tells_of_no_step():
    env = small_env({"slots": 2})
    zeros = {"slot": 0, "scored": False, "user_rate_bps": (0, 0), "wire_bytes": 0, TRUNCATED: False}
    for seeds in [0], [None, None]:
        episode(env)
        info = [env.reset(seed, {"drop": 1})[1]["station_0"] for seed in seeds][-1]
        assert info == zeros | {"drop": 1}


@pytest.mark.parametrize("user_rates", [True, False])
def test_a_vector_environment_has_the_keys_of_a_single_one(user_rates):
    envs = intercell.vector_env(SMALL, 2, user_rates=user_rates)
    single = intercell.parallel_env(SMALL, user_rates=user_rates).single_agent()
    envs.reset(), single.reset()
    keys = {key.removeprefix("_") for key in envs.step(envs.action_space.sample())[4]}
    assert keys == single.step(single.action_space.sample())[4].keys()
