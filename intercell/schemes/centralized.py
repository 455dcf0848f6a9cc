from typing import Any

from intercell.arrays import Floats, Indices
from intercell.errors import InputError
from intercell.scenario import limits
from intercell.schemes import Decision, Inbox, Setup, View, caps_for
from intercell.schemes.granting import Granting, reported_weight
from intercell.schemes.interface import Values
from intercell.solvers.limited import LimitedCell, Solution
from intercell.solvers.pairing import centralize


class Centralized(Granting):
    """The paper's centralized scheme: the coordinator picks all users and powers under the limit.

    Hosseini Andargoli and Mohamed-pour 2013, subclass 3, with the pair rule of solvers/pairing.py.
    """

    keeps_limit = True
    prunes = True  # at equal weights, it leaves out the users that others beat

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        if setup.neighbors == ((1,), (0,)) and (setup.weighted or not self.prunes):
            pairs = max(setup.users) ** 2 * setup.subcarriers
            if pairs > limits.USER_PAIRS:
                raise InputError(
                    f"it would weigh {pairs:,} pairs of users over the subcarriers, and stops at "
                    f"{limits.USER_PAIRS:,}; lower network.users_per_cell or radio.subcarriers"
                )
            self.working_bytes += 56.0 * pairs

    def search(self, cells: list[LimitedCell]) -> Solution:
        return centralize(cells, self.setup.power_w)

    def decide(self, view: View, inbox: Inbox) -> Decision:
        decision = super().decide(view, inbox)
        if self.setup.traffic:
            decision.neighbor_caps_w = view.caps_of(decision.user)
        return decision

    def solve(self, reports: list[Values]) -> tuple[Indices, Floats]:
        setup = self.setup
        cells = [
            LimitedCell(
                gamma=report["own"]
                * self.share[cell]
                / (setup.gap * (setup.noise_w + setup.limit_w)),
                cap=caps_for(
                    report["cross"] * self.share[list(setup.neighbors[cell])],
                    setup.allowance_w(cell),
                ),
                neighbors=setup.neighbors[cell],
                weight=reported_weight(report),
                rates=setup.rates,
            )
            for cell, report in enumerate(reports)
        ]
        solution = self.search(cells)
        return solution.user, solution.power
