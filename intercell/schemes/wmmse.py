"""WMMSE at the coordinator, with user selection: a local optimum of the achieved rate."""

from dataclasses import replace
from typing import Any

import pydantic

from intercell import schemes
from intercell.arrays import Floats, Indices
from intercell.protocol.codec import Values
from intercell.schemes import POWER, Decision, Inbox, Setup, View
from intercell.schemes.bands import hard_reuse_w
from intercell.schemes.granting import Granting, reported_network
from intercell.solvers.waterfilling import within_budget
from intercell.solvers.wmmse import wmmse


class Wmmse(Granting):
    reports_all_cells = True

    class Options(schemes.Options):
        iterations: int = pydantic.Field(200, ge=1, le=100_000)  # from each start

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        # A group gets its mean power: its least would mute both cells where their bands meet.
        report, grant = self.rounds
        fields = {**grant.fields, "power": replace(POWER, rounding="nearest")}
        self.rounds = (report, replace(grant, fields=fields))

    def decide(self, view: View, inbox: Inbox) -> Decision:
        granted = super().decide(view, inbox)
        return Decision(granted.user, within_budget(granted.power_w, self.setup.power_w))

    def solve(self, reports: list[Values]) -> tuple[Indices, Floats]:
        network = reported_network(reports, self.setup)
        power = wmmse(network, hard_reuse_w(self.setup), self.options.iterations)
        return network.best_users(power)[0], power
