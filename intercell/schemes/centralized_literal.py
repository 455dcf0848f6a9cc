from typing import Any

from intercell.errors import InputError
from intercell.schemes import Setup
from intercell.schemes.centralized import Centralized
from intercell.solvers.limited import LimitedCell, Solution
from intercell.solvers.pairing import centralize_literally


class CentralizedLiteral(Centralized):
    """`centralized` with the pair rule of the paper's eq. 80-81 as printed. Two cells only."""

    prunes = False

    def __init__(self, setup: Setup, options: Any) -> None:
        if setup.neighbors != ((1,), (0,)):
            raise InputError(f"it is defined for two neighboring cells, not {setup.cells} cells")
        super().__init__(setup, options)

    def search(self, cells: list[LimitedCell]) -> Solution:
        return centralize_literally(cells, self.setup.power_w)
