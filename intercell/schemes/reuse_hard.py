from typing import Any

import numpy as np

from intercell.schemes import Decision, Inbox, Scheme, Setup, View
from intercell.schemes.bands import reuse_plan_w
from intercell.schemes.uncoordinated import fill_against


class ReuseHard(Scheme):
    """Hard frequency reuse: each cell water-fills its whole budget on its own part of the band."""

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.plan_w = reuse_plan_w(setup)

    def decide(self, view: View, inbox: Inbox) -> Decision:
        mine, expected_w = self.plan_w[view.cell] > 0, view.expected(self.plan_w, ())
        decision = fill_against(view, view.gamma(expected_w) * mine)
        return Decision(np.where(mine, decision.user, -1), decision.power_w, expected_w)
