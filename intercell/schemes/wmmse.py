import pydantic

from intercell import schemes
from intercell.arrays import Floats, Indices
from intercell.schemes.bands import reuse_plan_w
from intercell.schemes.granting import Granting
from intercell.schemes.interface import Values
from intercell.solvers.wmmse import wmmse


class Wmmse(Granting):
    """WMMSE at the coordinator, with user selection: a local optimum of the achieved rate."""

    reports_all_cells = True

    class Options(schemes.Options):
        """The keys of `[options.wmmse]`."""

        iterations: int = pydantic.Field(200, ge=1, le=100_000)  # from each start

    def solve(self, reports: list[Values]) -> tuple[Indices, Floats]:
        network = self.problem(reports)
        power = wmmse(network, reuse_plan_w(self.setup) / self.share, self.options.iterations)
        return network.best_users(power)[0], power
