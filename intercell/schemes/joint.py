from intercell.arrays import Floats, Indices
from intercell.schemes.bands import reuse_plan_w
from intercell.schemes.granting import Granting
from intercell.schemes.interface import Values
from intercell.solvers.joint import maximize


class Joint(Granting):
    """The yardstick: the coordinator searches for the greatest achieved rate, with no limit."""

    reports_all_cells = True
    last_w: Floats | None = None  # the channel and the weights change little from slot to slot

    def solve(self, reports: list[Values]) -> tuple[Indices, Floats]:
        network = self.problem(reports)
        power = self.last_w = maximize(network, reuse_plan_w(self.setup) / self.share, self.last_w)
        return network.best_users(power)[0], power
