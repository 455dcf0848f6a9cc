import math
from typing import Any

from intercell.errors import InputError
from intercell.schemes import Setup
from intercell.schemes.centralized import Centralized
from intercell.solvers.limited import LimitedCell, Solution, search_all

MOST_ASSIGNMENTS = 600_000  # a few seconds a slot


class Exhaustive(Centralized):
    """The optimum under the limit, by trying every assignment. For tiny networks only."""

    def __init__(self, setup: Setup, options: Any) -> None:
        digits = setup.subcarriers * sum(map(math.log10, setup.users))
        if digits > math.log10(MOST_ASSIGNMENTS):
            count = (
                f"{10**digits:,.0f}" if digits < 12 else f"{10 ** (digits % 1):.1f}e{int(digits)}"
            )
            raise InputError(
                f"it would try {count} assignments in every slot, and stops at "
                f"{MOST_ASSIGNMENTS:,}; lower radio.subcarriers or network.users_per_cell"
            )
        super().__init__(setup, options)

    def search(self, cells: list[LimitedCell]) -> Solution:
        return search_all(cells, self.setup.power_w)
