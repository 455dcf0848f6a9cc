"""Both stations report what muting would gain, and apply one rule to the same numbers.

The idea is that of the benefit metric in LTE's inter-eNB CoMP (TS 36.423); the rule is ours.
"""

import numpy as np

from intercell.schemes import (
    Decision,
    Field,
    Inbox,
    Messages,
    Round,
    Scheme,
    View,
)

RATES = Field(scale="linear", axes=(2, "subcarrier"))


class Benefit(Scheme):
    rounds = (Round("benefit", {"rates": RATES}, bits=4),)

    def send(self, view: View, inbox: Inbox) -> Messages:
        equal = self.setup.equal_power_w
        crowded = view.interference(equal)
        shared = view.rate(view.gamma(crowded) * equal).max(0)
        messages = {}
        for neighbor in view.neighbors:
            relieved = np.maximum(crowded - view.gain[:, neighbor] * equal, 0.0)
            alone = view.rate(view.gamma(relieved) * 2 * equal).max(0)
            messages[neighbor] = {"rates": np.array([shared, alone - shared])}
        return messages

    def decide(self, view: View, inbox: Inbox) -> Decision:
        raise NotImplementedError
