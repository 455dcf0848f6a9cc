"""Copies of an environment play different drops, unless it has a seed."""

import copy
import multiprocessing
import pickle

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from tests.learning.episodes import small_env


def next_drop(env):
    info = env.reset()[1]
    return info.get("station_0", info)["drop"]


def in_a_fork(env):
    context = multiprocessing.get_context("fork")
    drop = context.Value("q", -1)
    child = context.Process(target=lambda: setattr(drop, "value", next_drop(env)))
    child.start()
    child.join()
    assert child.exitcode == 0
    return drop.value


COPIES = {
    "deepcopy": lambda env: next_drop(copy.deepcopy(env)),
    "pickle": lambda env: next_drop(pickle.loads(pickle.dumps(env))),
    "fork": in_a_fork,
}
every_copy = pytest.mark.parametrize("drop_of_copy", COPIES.values(), ids=COPIES)


@pytest.fixture(params=["parallel", "single agent"])
def env(request):
    return small_env() if request.param == "parallel" else small_env().single_agent()


@every_copy
@pytest.mark.parametrize("resets", [0, 1])
def test_unseeded_copies_play_different_drops(env, drop_of_copy, resets):
    for _ in range(resets):
        env.reset()
    assert len({drop_of_copy(env), drop_of_copy(env), next_drop(env)}) == 3


@every_copy
def test_seeded_copies_play_the_same_drops(env, drop_of_copy):
    env.reset(seed=0)
    env.reset()
    assert drop_of_copy(env) == drop_of_copy(env) == next_drop(env)


def test_an_unseeded_copy_finishes_the_episode_as_the_original_does():
    env, action = small_env().single_agent(), np.ones(6)
    env.reset()
    env.step(action)
    twin = copy.deepcopy(env)
    assert data_equivalence(twin.step(action), env.step(action), exact=True)


def test_a_generator_that_the_caller_sets_counts_as_a_seed():
    first, second = small_env().single_agent(), small_env().single_agent()
    first.np_random, second.np_random = np.random.default_rng(4), np.random.default_rng(4)
    assert [next_drop(first), next_drop(first)] == [next_drop(second), next_drop(second)]
