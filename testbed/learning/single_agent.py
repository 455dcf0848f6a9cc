"""The Gymnasium view of the parallel environment: one station among others that follow a rule."""

import copy
import math
import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from intercell.errors import InputError
from intercell.schemes.policy import Observation

if TYPE_CHECKING:
    from testbed.learning.parallel import NetworkEnv

_ASSIGNED = -1  # Gymnasium's `np_random_seed` once the caller has set `np_random`


def whole_number(name: str, value: object, end: float = math.inf) -> int:
    """Return `value` as an int from 0 to below `end`, or raise an InputError."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 0 <= value < end:
        span = "of at least 0" if end == math.inf else f"from 0 to {end - 1}"
        raise InputError(f"{name}: must be an integer {span}, not {value!r}")
    return int(value)


class StationEnv(gymnasium.Env[Observation, ArrayLike]):
    """One station, not one agent for all: that would know what no message told it."""

    def __init__(
        self,
        network: "NetworkEnv",
        subbands: int,
        cell: int | None,
        others: Callable[[Observation], ArrayLike] | None,
    ) -> None:
        agents = network.possible_agents
        if others is not None and not callable(others):
            raise InputError(f"others: must be a function of an observation, not {others!r:.60}")
        self._cell = None if cell is None else whole_number("cell", cell, len(agents))
        self._network = copy.copy(network)
        self._others = others
        self._agent = agents[0]
        self._network.close()
        self.observation_space = copy.deepcopy(network.observation_space(self._agent))
        self.action_space = space = copy.deepcopy(network.action_space(self._agent))
        self.equal_power = np.arange(space.shape[0]) < subbands
        self._seen: dict[str, Observation] = {}
        self._seeded = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        drop_seed, cell = self.draw(seed)
        self._seen, infos = self._network.reset(drop_seed, options)
        self._agent = self._network.possible_agents[cell]
        return self._seen.pop(self._agent), {"drop": infos[self._agent]["drop"], "cell": cell}

    def draw(self, seed: int | None) -> tuple[int, int]:
        """Return the seed of the next episode's drop, and the agent's cell in it."""
        if seed is not None:
            super().reset(seed=whole_number("seed", seed))
            self._seeded = True
        elif not self._seeded and self.np_random_seed != _ASSIGNED:
            # Anew for each episode, since copies and forks inherit the generator of the last.
            super().reset(seed=secrets.randbits(63))
        drop_seed = int(self.np_random.integers(2**63))
        cells = len(self._network.possible_agents)
        return drop_seed, int(self.np_random.integers(cells)) if self._cell is None else self._cell

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        me, others = self._agent, self._others
        actions = {
            agent: self.equal_power if others is None else others(observation)
            for agent, observation in self._seen.items()
        }
        self._seen, rewards, _, truncations, infos = self._network.step(actions | {me: action})
        return self._seen.pop(me), rewards[me], False, truncations[me], infos[me]

    def close(self) -> None:
        self._network.close()
