"""The yardstick: the coordinator searches for the greatest achieved rate, with no limit."""

from intercell.arrays import Floats, Indices
from intercell.schemes.bands import reuse_plan_w
from intercell.schemes.granting import Granting
from intercell.schemes.interface import Values
from intercell.solvers.joint import maximize


class Joint(Granting):
    reports_all_cells = True

    def solve(self, reports: list[Values]) -> tuple[Indices, Floats]:
        network = self.problem(reports)
        power = maximize(network, reuse_plan_w(self.setup) / self.share)
        return network.best_users(power)[0], power
