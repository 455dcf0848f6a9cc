from typing import Any

import numpy as np

from intercell.schemes import BatchScheme, Decision, Inboxes, Setup, Views
from intercell.schemes.bands import reuse_plan_w
from intercell.schemes.uncoordinated import fill_against


class ReuseHard(BatchScheme):
    """Hard frequency reuse: each cell water-fills its whole budget on its own part of the band."""

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.plan_w = reuse_plan_w(setup)

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        mine = self.plan_w[views.cell] > 0
        expected_w = views.unless_idle(views.interference(self.plan_w))
        decision = fill_against(views, views.gamma(expected_w) * views.per_row(mine))
        return Decision(np.where(mine, decision.user, -1), decision.power_w, expected_w)
