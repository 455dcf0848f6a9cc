"""What the coordinator's schemes share: stations report gains, and transmit what is granted."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.schemes import (
    COORDINATOR,
    CROSS_GAIN,
    OWN_GAIN,
    POWER,
    USER,
    WEIGHT,
    Decision,
    Field,
    Inbox,
    Messages,
    Round,
    Scheme,
    Setup,
    View,
)
from intercell.schemes.bands import reuse_plan_w
from intercell.schemes.interface import Values
from intercell.solvers.achieved import RateProblem
from intercell.solvers.waterfilling import within_budget

_OVERWHELMING = 1e12  # interference over noise at equal power that stands in for an infinite gain
_INTERFERENCE = Field(range_db=(-20, 70), shown_as="times the noise")


class Granting(Scheme):
    """A scheme in which the coordinator decides. Subclasses give `solve`.

    Solvers take one budget, the greatest. A weaker cell's gains are scaled down by its `share` of
    that, and so are the powers found for it, which is the same problem.
    """

    reports_all_cells: ClassVar[bool] = False  # or only the neighbors' cross gains

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        report = {"own": OWN_GAIN, "cross": CROSS_GAIN}
        if self.reports_all_cells:
            report["cross"] = replace(CROSS_GAIN, axes=("user", "other-cell", "subcarrier"))
        if setup.weighted:
            report["weight"] = WEIGHT
        # With no limit to keep, a group gets its mean power: its least would mute whole bands.
        power = POWER if self.keeps_limit else replace(POWER, rounding="nearest")
        self.share = np.array(setup.budgets_w)[:, None] / max(setup.budgets_w)
        heard = setup.cells if self.reports_all_cells else max(map(len, setup.neighbors)) + 1
        self.working_bytes = 24.0 * setup.cells * max(setup.users) * heard * setup.subcarriers
        grant = {"user": USER, "power": power}
        if self.reports_all_cells and not setup.exact:
            grant["interference"] = _INTERFERENCE
        self.rounds = (
            Round("report", report, "to-coordinator"),
            Round("grant", grant, "from-coordinator"),
        )

    def solve(self, reports: list[Values]) -> tuple[Indices, Floats]:
        """Return users and scaled watts, both [cell, subcarrier], from each cell's report."""
        raise NotImplementedError

    def send(self, view: View, inbox: Inbox) -> Messages:
        if self.reports_all_cells:
            cross = np.delete(view.gain, view.cell, axis=1)
        else:
            cross = view.gain.take(view.neighbors, axis=1)
        report = {"own": view.own_gain, "cross": cross}
        return {COORDINATOR: report if view.weight is None else report | {"weight": view.weight}}

    def coordinate(self, inbox: Inbox) -> Messages:
        user, power = self.solve([inbox[cell] for cell in range(self.setup.cells)])
        return {
            cell: {"user": user[cell], "power": power[cell] * self.share[cell]} for cell in inbox
        }

    def decide(self, view: View, inbox: Inbox) -> Decision:
        grant = inbox[COORDINATOR]
        return Decision(grant["user"], within_budget(grant["power"], self.setup.power_w))


class Optimizing(Granting):
    """A scheme whose coordinator seeks the greatest achieved rate. Subclasses give `search`."""

    reports_all_cells = True

    def search(self, problem: RateProblem, plan_w: Floats, cells: Indices) -> Floats:
        """Return the watts [cell, subcarrier] of these cells, given a split of the band."""
        raise NotImplementedError

    def coordinate(self, inbox: Inbox) -> Messages:
        """Where stations choose rates beforehand, tell each what its chosen users will suffer."""
        grants = super().coordinate(inbox)
        if self.setup.exact:
            return grants
        power_w = np.array([grants[cell]["power"] for cell in range(self.setup.cells)])
        subcarrier, told = np.arange(self.setup.subcarriers), {}
        for cell, grant in grants.items():
            cross = inbox[cell]["cross"][np.asarray(grant["user"]), :, subcarrier]
            cross = np.minimum(cross, 1e100)  # an infinite one times no power is no number
            arriving_w = (cross * np.delete(power_w, cell, 0).T).sum(1)
            told[cell] = {**grant, "interference": arriving_w / self.setup.noise_w}
        return told

    def decide(self, view: View, inbox: Inbox) -> Decision:
        decision = super().decide(view, inbox)
        # A late grant knows nothing of the cells that have woken since, and the reports do.
        if not (self.setup.exact or (self.setup.traffic and inbox.age[COORDINATOR])):
            decision.interference_w = inbox[COORDINATOR]["interference"] * self.setup.noise_w
        return decision

    def solve(self, reports: list[Values]) -> tuple[Indices, Floats]:
        """Leave idle users and cells out of the problem, so that they cost no time."""
        setup, gains, weights = self.setup, [], []
        user = np.zeros((setup.cells, setup.subcarriers), np.int64)
        power = 0 * setup.equal_powers_w
        active = [np.flatnonzero(report["own"].any(1) | (not setup.traffic)) for report in reports]
        cells = np.flatnonzero([*map(len, active)])
        for cell in cells:
            report, users = reports[cell], active[cell]
            cross = report["cross"][users] / setup.noise_w
            cross[np.isinf(cross)] = _OVERWHELMING / setup.equal_power_w
            gain = np.insert(cross, cell, report["own"][users] / setup.noise_w, axis=1) * self.share
            gains.append(gain[:, cells])
            weight = reported_weight(report)
            weights.append(None if weight is None else weight[users])
        if len(cells):
            problem = RateProblem.of(gains, weights, setup.gap, setup.power_w, setup.rates)
            found = self.search(problem, (reuse_plan_w(setup) / self.share)[cells], cells)
            if setup.rates.bounded:
                # Power under the floor would count as a turn that failed, and starve its user.
                found = found * problem.rates(found, problem.disturbance(found)).any(1)
            power[cells] = found
            for cell, best in zip(cells, problem.best_users(power[cells])[0], strict=True):
                user[cell] = active[cell].take(best, mode="clip")
        return user, power


def reported_weight(report: Values) -> Floats | None:
    """Return the users' weights, kept above zero, by which solvers divide."""
    return np.maximum(report["weight"], 1e-30) if "weight" in report else None
