"""The learning environment (docs/learning.md). Only its modules import Gymnasium and PettingZoo."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from intercell.errors import InputError
from intercell.scenario.reader import ScenarioSource, load_scenario
from intercell.scenario.section import validate
from intercell.schemes.policy import Observation, Policy, Sizes
from testbed.learning.rewards import RewardRule

if TYPE_CHECKING:
    from testbed.learning.parallel import NetworkEnv
    from testbed.learning.vector import StationEnvs


def parallel_env(
    scenario: ScenarioSource = None,
    *,
    subbands: int | None = Policy.subbands,
    users: int = Policy.users,
    neighbors: int | None = Policy.neighbors,
    message_values: int = Policy.message_values,
    reward: str = "sum-rate",
    shared_reward: bool = True,
    byte_price: float = 0.0,
    user_rates: bool = True,
    render_mode: None = None,
) -> "NetworkEnv":
    """Return a PettingZoo parallel environment: an agent is a station, and a step is a slot.

    `scenario` is anything that `load_scenario` takes; its schemes play no part. An agent sets a
    power for each of `subbands`, sees up to `users` users and `neighbors` neighbors, and may send
    each neighbor `message_values` numbers. `reward` is "sum-rate" or "fair", less `byte_price` for
    each wire byte, of the whole network or, without `shared_reward`, of its own cell. Without
    `user_rates`, infos leave out `user_rate_bps`, whose length may differ between cells and drops.
    PettingZoo's callers pass `render_mode`; there is nothing to render.
    """
    if render_mode is not None:
        raise InputError(f"render_mode: nothing is drawn, so it must be None, not {render_mode!r}")
    if not isinstance(user_rates, bool):
        raise InputError(f"user_rates: must be a boolean, not {user_rates!r:.60}")
    if missing := [name for name in ("gymnasium", "pettingzoo") if not find_spec(name)]:
        raise InputError(
            f"parallel_env needs {' and '.join(missing)}: pip install 'intercell[learn]'"
        )
    from testbed.learning.parallel import NetworkEnv

    sizes = {"subbands": subbands, "users": users, "neighbors": neighbors}
    rule = {"reward": reward, "shared_reward": shared_reward, "byte_price": byte_price}
    return NetworkEnv(
        load_scenario(scenario),
        validate(Sizes, sizes | {"message_values": message_values}),
        validate(RewardRule, rule),
        user_rates,
    )


def vector_env(
    scenario: ScenarioSource = None,
    copies: int = 64,
    *,
    cell: int | None = None,
    others: Callable[[Observation], ArrayLike] | None = None,
    **arguments: Any,
) -> "StationEnvs":
    """Return a Gymnasium vector environment, in which a step plays a slot of many drops at once.

    Each copy equals `parallel_env(scenario, **arguments).single_agent(cell, others)`.
    """
    network = parallel_env(scenario, **arguments)
    from testbed.learning.vector import StationEnvs

    return StationEnvs(network, network.checked_copies(copies), cell, others)
