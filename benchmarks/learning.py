"""A step of the learning environment, against an inline slot. Times are of the CPU."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import intercell
from benchmarks.probes import BLOCK
from benchmarks.timing import Finding, call_us, in_turn
from channel_server.slot_loop import SlotLoop
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine

# It takes no time to act, so that nothing hides the environment's own work.
POLICY = """
import numpy as np
from intercell.schemes import Policy

class Constant(Policy):
    message_values, action = {values}, np.ones({size}, np.float32)

    def act(self, observation):
        return self.action
"""
NETWORK = {"network.layout": "hex", "network.users_per_cell": 10}
NETWORK |= {"scheduler.weights": "proportional-fair"}
MOST = 1.3
TURNS = 61  # many short ones, since the machine's speed drifts


def _inline(keys: dict[str, Any], scheme: str) -> Callable[[], object]:
    """Return a function that plays the next slot as a run does, but records nothing."""
    resolved = ResolvedScenario(intercell.load_scenario(None, keys | {"schemes": [scheme]}))
    (name,) = resolved.rivals
    loop = SlotLoop(resolved.drop_run(name, 0, resolved.channel.drop(0), 0.0))
    loop.warm_up(engine := InlineEngine())
    return loop.play(engine, resolved.scored_slots).__next__


def _finding(network: str, keys: dict[str, Any], values: int, slots: int) -> Finding:
    keys = keys | {"slots": 100_000}
    env = intercell.parallel_env(intercell.load_scenario(None, keys), message_values=values)
    env.reset(options={"drop": 0})
    action = np.ones(env.action_space("station_0").shape, np.float32)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "constant.py")
        file.write_text(POLICY.format(values=values, size=len(action)))
        rivals = _inline(keys, str(file)), _inline(keys, "reuse-1")
    advances = partial(env.step, dict.fromkeys(env.agents, action)), *rivals
    timers = (call_us(advance, slots, time.process_time) for advance in advances)
    step, slot, plain = in_turn(*timers, turns=TURNS)
    return Finding(
        f"Step of `parallel_env`: {network}, {f'messages of {values}' if values else 'silent'}",
        f"{1e6 / step:,.0f} a second; {step / slot:.2f}× an inline slot of the same policy, "
        f"{step / plain:.1f}× one of `reuse-1`",
        f"at most {MOST}× the first",
        step <= MOST * slot,
    )


def environment() -> Iterator[Finding]:
    for network, keys, slots in (("2 cells", {}, BLOCK), ("21 cells", NETWORK, 2)):
        for values in (0, 6):
            yield _finding(network, keys, values, slots)
