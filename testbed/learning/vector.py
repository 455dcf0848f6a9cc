"""Many copies of the Gymnasium environment, whose drops the inline engine plays as one batch."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import vector
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from intercell.arrays import Floats
from intercell.errors import InputError, RunError
from intercell.schemes.policy import Observation
from testbed.learning.episode import Episode
from testbed.learning.parallel import TRUNCATED, NetworkEnv
from testbed.learning.single_agent import whole_number

Step = tuple[Observation, Floats, NDArray[np.bool_], NDArray[np.bool_], dict[str, Any]]


class StationEnvs(vector.VectorEnv[Observation, ArrayLike, Any]):
    """Each copy is a `single_agent` environment. All have episodes of one length, and end together.

    The step after an episode's last starts the next, and ignores its actions.
    """

    def __init__(
        self,
        network: NetworkEnv,
        copies: int,
        cell: int | None,
        others: Callable[[Observation], ArrayLike] | None,
    ) -> None:
        first = network.single_agent(cell, others)
        self._copies = [copy.copy(first) for _ in range(copies)]  # each keeps its own generator
        self._network, self._others, self._equal_power = network, others, first.equal_power
        self.num_envs = copies
        self._cells = len(network.possible_agents)
        self.single_observation_space = first.observation_space
        self.single_action_space = first.action_space
        self.observation_space = batch_space(first.observation_space, copies)
        self.action_space = batch_space(first.action_space, copies)
        # Gymnasium 1.0 has no name for the one mode that it knows.
        modes = getattr(vector, "AutoresetMode", None)
        self.metadata = {
            "render_modes": [],
            **({"autoreset_mode": modes.NEXT_STEP} if modes else {}),
        }
        self._episode: Episode | None = None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Seed copy i with `seed` + i, or with the i-th of a list. `options` go to every copy."""
        seeds: Sequence[int | None] = [None] * self.num_envs
        if isinstance(seed, Sequence | np.ndarray):
            if len(seeds := list(seed)) != self.num_envs:
                raise InputError(f"seed: {len(seeds)} seeds for {self.num_envs} copies")
        elif seed is not None:
            super().reset(seed=(first := whole_number("seed", seed)))
            seeds = range(first, first + self.num_envs)
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            if not np.all(options.pop("reset_mask")):
                raise InputError("reset_mask: the copies play in step, so all must reset together")
        drawn = [own.draw(own_seed) for own, own_seed in zip(self._copies, seeds, strict=True)]
        drops = [self._network.choose_drop(np.random.default_rng(own), options) for own, _ in drawn]
        cell = np.array([cell for _, cell in drawn])
        self._episode = self._network.episode(drops)
        self._drop = np.array(drops)
        self._station = np.arange(self.num_envs) * self._cells + cell
        return self._observe(self._episode), self._infos(drop=self._drop.copy(), cell=cell)

    def step(self, actions: ArrayLike) -> Step:
        """Play one slot. After an InputError nothing has changed, and the step can be repeated."""
        episode, copies = self._episode, self.num_envs
        if episode is None:
            raise RunError("step: no episode is under way; call reset() first")
        if episode.over:
            seen, infos = self.reset()
            return seen, np.zeros(copies), np.zeros(copies, bool), np.zeros(copies, bool), infos
        outcome = episode.step(self._all_actions(actions))
        reward = outcome.reward[self._station]
        truncated = np.full(copies, outcome.last)
        infos = self._infos(
            drop=self._drop.copy(),
            slot=np.full(copies, outcome.slot),
            scored=np.full(copies, outcome.scored),
            wire_bytes=outcome.wire_bytes[self._station],
            **{TRUNCATED: truncated.copy()},
        )
        if self._network.user_rates:
            rates = (outcome.user_rate_bps[own] for own in self._station.tolist())
            infos |= self._infos(user_rate_bps=np.fromiter(rates, object, copies))
        return self._observe(episode), reward, np.zeros(copies, bool), truncated, infos

    def close_extras(self, **options: Any) -> None:
        self._episode = None

    def _observe(self, episode: Episode) -> Observation:
        self._seen = episode.observations()
        return {name: part[self._station] for name, part in self._seen.items()}

    def _all_actions(self, actions: ArrayLike) -> Floats:
        """Return the checked actions [station, action] of the agents and of all other stations."""
        checked = self._network.adapter.checked
        own = checked(actions, self.num_envs)
        everyone = np.tile(self._equal_power, (self.num_envs * self._cells, 1)).astype(np.float64)
        if self._others:
            for station in np.delete(np.arange(len(everyone)), self._station).tolist():
                seen = {name: part[station].copy() for name, part in self._seen.items()}
                try:
                    everyone[station] = checked(self._others(seen))
                except InputError as error:
                    raise InputError(f"others: {error}") from None
        everyone[self._station] = own
        return everyone

    def _infos(self, **parts: NDArray[Any]) -> dict[str, Any]:
        """Gymnasium marks beside each key which copies have it."""
        return parts | {f"_{name}": np.ones(self.num_envs, bool) for name in parts}
