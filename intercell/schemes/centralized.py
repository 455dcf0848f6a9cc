"""The paper's centralized scheme: the coordinator picks all users and powers under the limit.

Hosseini Andargoli and Mohamed-pour 2013, subclass 3, with the pair rule of solvers/pairing.py.
"""

from intercell.arrays import Floats, Indices
from intercell.protocol.codec import Values
from intercell.schemes import caps_for
from intercell.schemes.granting import Granting, reported_weight
from intercell.solvers.limited import Cell, Solution
from intercell.solvers.pairing import centralize


class Centralized(Granting):
    keeps_limit = True

    def search(self, cells: list[Cell]) -> Solution:
        return centralize(cells, self.setup.power_w)

    def solve(self, reports: list[Values]) -> tuple[Indices, Floats]:
        setup = self.setup
        cells = [
            Cell(
                gamma=report["own"] / (setup.gap * (setup.noise_w + setup.limit_w)),
                cap=caps_for(report["cross"], setup.allowance_w(cell)),
                neighbors=setup.neighbors[cell],
                weight=reported_weight(report),
                rates=setup.rates,
            )
            for cell, report in enumerate(reports)
        ]
        solution = self.search(cells)
        return solution.user, solution.power
