"""The yardstick: the coordinator searches for the greatest achieved rate, with no limit."""

from intercell.arrays import Floats, Indices
from intercell.protocol.codec import Values
from intercell.schemes.bands import hard_reuse_w
from intercell.schemes.granting import Granting, reported_network
from intercell.solvers.joint import maximize


class Joint(Granting):
    reports_all_cells = True

    def solve(self, reports: list[Values]) -> tuple[Indices, Floats]:
        network = reported_network(reports, self.setup)
        power = maximize(network, hard_reuse_w(self.setup))
        return network.best_users(power)[0], power
