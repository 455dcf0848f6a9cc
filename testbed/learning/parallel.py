"""The PettingZoo parallel environment."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from intercell.arrays import Floats
from intercell.errors import InputError, RunError
from intercell.scenario import Scenario
from intercell.schemes.policy import Observation, PolicyAdapter, Sizes
from testbed.learning.episode import DropSource, Episode, Outcome
from testbed.learning.rewards import RewardRule
from testbed.learning.single_agent import StationEnv, whole_number
from testbed.planning.memory import Need, check_memory

Infos = dict[str, dict[str, Any]]

# Stable-Baselines3 tells truncation from termination by this key alone, and SuperSuit adds none.
TRUNCATED = "TimeLimit.truncated"


class NetworkEnv(ParallelEnv):  # type: ignore[misc]
    """Every station of a scenario as an agent. An episode is a drop, and a step is a slot."""

    metadata = {"name": "intercell_v0", "render_modes": [], "is_parallelizable": True}  # noqa: RUF012
    render_mode = None

    def __init__(
        self, scenario: Scenario, sizes: Sizes, rule: RewardRule, user_rates: bool
    ) -> None:
        self._source = DropSource(scenario, sizes)
        self._rule = rule
        self.user_rates = user_rates
        setup = self._source.run(0).config.setup
        self.adapter = adapter = PolicyAdapter(setup, sizes)
        self.possible_agents = [f"station_{cell}" for cell in range(setup.cells)]
        self.agents: list[str] = []
        # Each agent has spaces of its own, since a space holds the generator of its samples.
        self.observation_spaces = {
            agent: spaces.Dict(
                {name: spaces.Box(0, most, shape) for name, (shape, most) in adapter.bounds.items()}
            )
            for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: spaces.Box(0, 1, (adapter.action_size,)) for agent in self.possible_agents
        }
        self._seeded: np.random.Generator | None = None
        self._episode: Episode | None = None
        self._ending: Outcome | None = None  # of the last step, if that ended an episode

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[self._known(agent)]

    def single_agent(
        self, cell: int | None = None, others: Callable[[Observation], ArrayLike] | None = None
    ) -> StationEnv:
        """Return a Gymnasium environment of one station: `cell`, or one drawn for each episode.

        Each other station acts by `others` on its own observation; left out, at equal power and
        in silence. It has episodes of its own, and leaves this environment's alone.
        """
        return StationEnv(self, self.adapter.subbands, cell, others)

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Observation], Infos]:
        """Start `options["drop"]` of the scenario's runs, or else a drop drawn by `seed`.

        Drawn drops are numbered past those of any run, so that a run tests on unseen ones.
        """
        if seed is not None:
            self._seeded = np.random.default_rng(whole_number("seed", seed))
        # With no seed, no generator is kept: copies and forks would all draw the same from it.
        drop = self.choose_drop(self._seeded or np.random.default_rng(), options)
        self._episode, self.agents = self.episode([drop]), self.possible_agents.copy()
        # TorchRL takes the keys of all infos from these. SuperSuit resets with no seed after an
        # episode's last step, and lays these infos over that step's, so they must repeat them.
        ending, self._ending = self._ending if seed is None else None, None
        infos = self._infos(drop, ending or self._episode.nothing_yet())
        return self._observations(self._episode), infos

    def choose_drop(self, random: np.random.Generator, options: Mapping[str, Any] | None) -> int:
        """Return the drop that the options of a `reset` name, or else draw one."""
        options, drawn = options or {}, self._source.drawn
        if not isinstance(options, Mapping):
            raise InputError(f"options: must be a dict, such as {{'drop': 0}}, not {options!r:.60}")
        for key in options.keys() - {"drop"}:  # PettingZoo's own test demands that they pass
            warnings.warn(f"reset: unknown option {key!r}; there is only 'drop'", stacklevel=3)
        if options.get("drop") is None:
            return int(random.integers(drawn.start, drawn.stop))
        return whole_number("drop", options["drop"], drawn.stop)

    def checked_copies(self, copies: int) -> int:
        """Return the number of drops to play at once, or raise an InputError."""
        if isinstance(copies, bool) or not isinstance(copies, int | np.integer) or copies < 1:
            raise InputError(f"copies: must be an integer of at least 1, not {copies!r}")
        resolved = self._source.resolved
        drop_bytes = sum(need.size for need in resolved.needs_of_drop(resolved.users))
        check_memory([Need(copies * drop_bytes, "copies", f"the drops of {copies:,} copies")])
        return int(copies)

    def episode(self, drops: Sequence[int]) -> Episode:
        return Episode(self._source, drops, self._rule)

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one slot. After an InputError nothing has changed, and the step can be repeated."""
        episode, agents = self._episode, self.possible_agents
        if episode is None or episode.over:
            state = "no episode is under way" if episode is None else "the episode is over"
            raise RunError(f"step: {state}; call reset() first")
        outcome = episode.step(np.array(self._checked(actions)))
        if outcome.last:
            self.agents, self._ending = [], outcome
        return (
            self._observations(episode),
            dict(zip(agents, outcome.reward.tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, outcome.last),
            self._infos(episode.drops[0], outcome),
        )

    def _infos(self, drop: int, outcome: Outcome) -> Infos:
        common = {"drop": drop, "slot": outcome.slot, "scored": outcome.scored}
        return {
            agent: common
            | ({"user_rate_bps": outcome.user_rate_bps[cell]} if self.user_rates else {})
            | {"wire_bytes": int(outcome.wire_bytes[cell]), TRUNCATED: outcome.last}
            for cell, agent in enumerate(self.possible_agents)
        }

    def _observations(self, episode: Episode) -> dict[str, Observation]:
        """Return copies, so that no agent's arrays lead to another's."""
        seen = episode.observations()
        return {
            agent: {name: part[cell].copy() for name, part in seen.items()}
            for cell, agent in enumerate(self.possible_agents)
        }

    def close(self) -> None:
        self._episode, self._ending, self.agents = None, None, []

    def _known(self, agent: str) -> str:
        if agent not in self.action_spaces:
            last = self.possible_agents[-1]
            raise InputError(f"unknown agent {agent!r}; they are 'station_0' to '{last}'")
        return agent

    def _checked(self, actions: Mapping[str, ArrayLike]) -> list[Floats]:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by agent, not {type(actions).__name__}")
        if actions.keys() != self.action_spaces.keys():
            absent = self.action_spaces.keys() - map(self._known, actions)
            raise InputError(f"{min(absent)} has no action; every station needs one, even if idle")
        checked = []
        for agent in self.possible_agents:
            try:
                checked.append(self.adapter.checked(actions[agent]))
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        return checked
