"""Steps of the learning environments. Times are of the CPU."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import intercell
from benchmarks.timing import Finding, call_us, in_turn

COPIES = 64
TURNS = 31  # many short ones, since the machine's speed drifts


def environment() -> Iterator[Finding]:
    scenario = {"slots": 100_000}
    for values in (0, 6):
        one = intercell.parallel_env(scenario, message_values=values).single_agent()
        many = intercell.vector_env(scenario, COPIES, message_values=values)
        timers = []
        for env, calls in ((one, 30), (many, 5)):
            env.reset(seed=0)
            step = partial(env.step, np.ones(env.action_space.shape, np.float32))
            timers.append(call_us(step, calls, time.process_time))
        single_us, batch_us = in_turn(*timers, turns=TURNS)
        ratio = COPIES * single_us / batch_us
        talk = "with messages" if values else "silent"
        yield Finding(
            f"`vector_env`, {COPIES} copies on two cells, {talk}",
            f"{COPIES * 1e6 / batch_us:,.0f} steps a second",
            f"{ratio:.1f}× those of one environment",
        )
