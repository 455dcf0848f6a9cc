"""The environment as PettingZoo, Gymnasium and their users call it."""

import copy
import pickle
import subprocess
import sys
from functools import partial
from itertools import islice

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import parallel_api_test, parallel_seed_test

import intercell
from intercell import InputError, RunError
from intercell.scenario import limits
from intercell.schemes import Policy
from tests.learning.episodes import (
    FAIR,
    FILES,
    LATE,
    OLLA,
    REPORTS,
    UNEVEN,
    act,
    episode,
    small_env,
    steps,
    trace,
)

BUSY = UNEVEN | LATE | FILES | FAIR | REPORTS | {"slots": 8}
both = pytest.mark.parametrize(
    "make",
    [intercell.parallel_env, pytest.param(partial(small_env, BUSY), marks=pytest.mark.slow)],
    ids=["default", "busy"],
)
same = partial(data_equivalence, exact=True)


@both
@pytest.mark.filterwarnings("error")
def test_pettingzoos_api_and_seed_tests_pass(make):
    with pytest.warns(UserWarning, match="unknown option 'options'"):
        parallel_api_test(make())
    parallel_seed_test(make)


@both
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_passes(make):
    check_env(make().single_agent(), skip_render_check=True)


def test_a_seed_fixes_the_drops_that_follow_and_no_run_has_them():
    def drops(env, seed):
        return [env.reset(seed=first)[1]["station_0"]["drop"] for first in (seed, None, None)]

    env = small_env()
    first, second = drops(env, 1), drops(env, np.int64(2))
    assert first == drops(small_env(), 1) == drops(env, 1)
    assert len({*first, *second}) == 6
    assert min(first + second) >= limits.DROPS
    drawn = list(steps(env, env.reset(seed=1)[0]))
    assert same(drawn, episode(small_env(), drop=first[0]))  # with the infos, so they hold no time


def test_a_trace_gives_only_its_own_drops(tmp_path):
    gain = np.random.default_rng(0).exponential(1e-12, (3, 2, 2, 2, 7))
    axes = {"channel.trace_format.axes": "drop,slot,user,cell,subcarrier"}
    env = small_env(trace(tmp_path, gain, [0, 1]) | axes)
    assert {env.reset(seed=seed)[1]["station_0"]["drop"] for seed in range(12)} == {0, 1, 2}
    with pytest.raises(InputError, match="drop: must be an integer from 0 to 2, not 3"):
        env.reset(options={"drop": 3})


def test_an_episode_is_truncated_and_its_last_observation_is_of_the_next_slot():
    short, long = (episode(small_env({"slots": slots})) for slots in (3, 4))
    assert [step[3]["station_1"] for step in short] == [False] * (len(short) - 1) + [True]
    assert not any(step[2]["station_1"] for step in short)
    assert same(short[-1][0], long[-2][0])


@pytest.mark.parametrize("kind", ["plain", pytest.param("busy", marks=pytest.mark.slow), "trace"])
def test_a_pickle_or_a_copy_goes_on_from_the_middle_of_an_episode(tmp_path, kind):
    gain = np.random.default_rng(0).exponential(1e-12, (12, 3, 2, 7))
    unused = {"schemes": [type("Local", (Policy,), {})]}  # which pickle cannot find by its name
    keys = {"plain": unused, "busy": BUSY | OLLA, "trace": trace(tmp_path, gain, [0, 1, 1])}[kind]
    env = pickle.loads(pickle.dumps(small_env(keys, reward="fair")))
    *_, (seen, *_) = islice(steps(env, env.reset(seed=3)[0]), 35 if kind == "busy" else 5)
    twins = pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    rest, following = list(steps(env, seen)), env.reset()
    assert len(rest) > 5
    for twin in twins:
        assert same(list(steps(twin, seen)), rest)
        assert same(twin.reset(), following)


@pytest.mark.parametrize("others", [None, act], ids=["equal power", "policy"])
def test_the_single_agent_view_is_one_station_of_the_parallel_environment(others):
    env = small_env(LATE, shared_reward=False, byte_price=0.01)
    seen, _ = env.reset(options={"drop": 1})
    view = env.single_agent(1, others)
    own, info = view.reset(options={"drop": 1})
    assert info == {"drop": 1, "cell": 1}
    view = pickle.loads(pickle.dumps(view))
    while env.agents:
        theirs = others(seen["station_0"]) if others else [1, 1, 1, 0, 0, 0]
        expected = env.step({"station_0": theirs, "station_1": act(seen["station_1"])})
        got = view.step(act(own))
        assert same(got, tuple(part["station_1"] for part in expected))
        seen, own = expected[0], got[0]


def test_the_view_takes_every_cell_in_time_and_works_in_a_vector_environment():
    keys = {"network.attach": "strongest", "network.users_per_cell": [1, 3], "slots": 1}
    make = small_env(keys).single_agent
    vector = gymnasium.vector.SyncVectorEnv([make] * 6)
    assert set(vector.reset(seed=0)[1]["cell"]) == {0, 1}
    ended = [vector.step(vector.action_space.sample())[3].all() for _ in range(5)]
    assert ended == [False, False, True, False, False]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"subbands": 0}, "subbands: must be greater than or equal to 1"),
        ({"subbands": 8}, "subbands: there are only 7 subcarriers"),
        ({"users": None}, "users: must be an integer"),
        ({"neighbors": 1}, "neighbors: a cell has 3, which 1 rows"),
        ({"message_values": True}, "message_values: must be an integer"),
        ({"reward": "sumrate"}, "reward: .* did you mean 'sum-rate'"),
        ({"shared_reward": "no"}, "shared_reward: must be a boolean"),
        ({"user_rates": "no"}, "user_rates: must be a boolean"),
        ({"render_mode": "human"}, "render_mode: nothing is drawn, so it must be None"),
        ({"byte_price": -1}, "byte_price: must be greater"),
        ({"byte_price": float("nan")}, "byte_price: must be a finite"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        small_env(UNEVEN, **arguments)


def test_a_caller_may_ask_for_no_rendering():
    assert small_env(render_mode=None).render_mode is None


def test_a_bad_action_is_named_and_leaves_the_episode_as_it_was():
    env, good = small_env(users=np.int64(2)), np.ones(6)
    seen, _ = env.reset(options={"drop": 0})
    for action, words in [
        ([1, 1, 1], r"station_1: .* shape \(6,\), not \(3,\): 3 subbands, then 1 × \(1 \+ 2\)"),
        ([good], r"not \(1, 6\)"),
        ([1, 1, 1, 1, np.nan, 1], "station_1: an action holds nan at index 4"),
        (good * np.inf, "holds inf at index 0"),
        (good * 1j, "real numbers"),
        (None, "real numbers, not None"),
        ([[1, 1, 1], [1, 1]], "one array of numbers"),
    ]:
        with pytest.raises(InputError, match=words):
            env.step({"station_0": good, "station_1": action})
    for actions, words in [
        ({"station_0": good}, "station_1 has no action"),
        ({"station_0": good, "station_1": good, 2: good}, "unknown agent 2"),
        ([good, good], "a dict by agent, not list"),
    ]:
        with pytest.raises(InputError, match=words):
            env.step(actions)
    assert same(list(steps(env, seen)), episode(env))


def test_other_misuse_is_named():
    env = small_env()
    for stepper in (env, env.single_agent()):
        with pytest.raises(RunError, match=r"no episode is under way; call reset\(\)"):
            stepper.step({})
        with pytest.raises(InputError, match="seed: must be an integer of at least 0, not -1"):
            stepper.reset(seed=-1)
    episode(env)
    with pytest.raises(RunError, match=r"the episode is over; call reset\(\)"):
        env.step({})
    for call, words in [
        (partial(env.reset, options={"drop": 0.5}), "drop: must be an integer"),
        (partial(env.reset, options=[3]), "options: must be a dict"),
        (partial(env.action_space, 0), "unknown agent 0; they are 'station_0' to 'station_1'"),
        (partial(env.single_agent, 2), "cell: must be an integer from 0 to 1, not 2"),
        (partial(env.single_agent, others="reuse-1"), "others: must be a function"),
    ]:
        with pytest.raises(InputError, match=words):
            call()


@pytest.mark.slow
def test_without_the_extra_a_policy_still_loads_and_the_environment_says_what_to_install():
    code = (
        "import sys; sys.modules.update(gymnasium=None, pettingzoo=None)\n"
        "from intercell.schemes import Policy\n"
        "from intercell import *\n"
        "parallel_env()"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stderr.endswith("needs gymnasium and pettingzoo: pip install 'intercell[learn]'\n")
