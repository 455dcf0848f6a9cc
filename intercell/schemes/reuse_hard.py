"""Hard frequency reuse: each cell water-fills its whole budget on its own part of the band."""

from typing import Any

import numpy as np

from intercell.schemes import Decision, Inbox, Scheme, Setup, View
from intercell.schemes.bands import own_bands
from intercell.schemes.uncoordinated import fill_against


class ReuseHard(Scheme):
    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.band = own_bands(setup)
        self.plan_w = self.band * setup.power_w / np.maximum(self.band.sum(1, keepdims=True), 1)

    def decide(self, view: View, inbox: Inbox) -> Decision:
        mine = self.band[view.cell]
        decision = fill_against(view, view.gamma(view.interference(self.plan_w)) * mine)
        return Decision(np.where(mine, decision.user, -1), decision.power_w)
