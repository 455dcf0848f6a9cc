from typing import Any

from intercell.arrays import Floats, Indices
from intercell.schemes import Setup
from intercell.schemes.granting import Optimizing
from intercell.solvers.achieved import RateProblem
from intercell.solvers.joint import maximize


class Joint(Optimizing):
    """The yardstick: the coordinator searches for the greatest achieved rate, with no limit."""

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.last_w: Floats | None = None  # the channel and the weights change little in a slot

    def search(self, problem: RateProblem, plan_w: Floats, cells: Indices) -> Floats:
        power = maximize(problem, plan_w, None if self.last_w is None else self.last_w[cells])
        self.last_w = self.setup.equal_powers_w / self.share
        self.last_w[cells] = power
        return power
