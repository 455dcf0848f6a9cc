import pydantic

from intercell import schemes
from intercell.arrays import Floats, Indices
from intercell.schemes.granting import Optimizing
from intercell.solvers.achieved import RateProblem
from intercell.solvers.wmmse import wmmse


class Wmmse(Optimizing):
    """WMMSE at the coordinator, with user selection: a local optimum of the achieved rate."""

    class Options(schemes.Options):
        """The keys of `[options.wmmse]`."""

        iterations: int = pydantic.Field(200, ge=1, le=100_000)  # from each start

    def search(self, problem: RateProblem, plan_w: Floats, cells: Indices) -> Floats:
        return wmmse(problem, plan_w, self.options.iterations)
