import numpy as np

from intercell.arrays import Indices
from intercell.schemes import (
    CAP,
    Decision,
    Inbox,
    Messages,
    Round,
    Scheme,
    View,
    caps_for,
    of_user,
)


class Distributed(Scheme):
    """The paper's distributed scheme: best users first, then one exchange of power caps.

    Hosseini Andargoli and Mohamed-pour 2013, subclass 2.
    """

    rounds = (Round("caps", {"cap": CAP}),)
    keeps_limit = True

    def choose(self, view: View) -> Indices:
        """Eq. 58: each subcarrier goes to the user with the best γ = g / (Γ(σ² + I))."""
        return view.best_user(view.gamma(self.setup.limit_w) * self.setup.equal_power_w)

    def send(self, view: View, inbox: Inbox) -> Messages:
        """A chosen user with cross gain x caps that neighbor's power at I/x, or I/(M·x) among M."""
        user, allowance = self.choose(view), self.setup.allowance_w(view.cell)
        return {
            neighbor: {"cap": caps_for(of_user(view.gain[:, neighbor], user), allowance)}
            for neighbor in view.neighbors
        }

    def decide(self, view: View, inbox: Inbox) -> Decision:
        """Eq. 54: water-fill under the smallest cap received."""
        user = self.choose(view)
        gamma = of_user(view.gamma(self.setup.limit_w), user)
        cap = np.minimum.reduce([message["cap"] for message in inbox.values()], initial=np.inf)
        given_w = view.caps_of(user) if self.setup.traffic else None
        return Decision(user, view.fill(gamma, view.weight_of(user), cap), neighbor_caps_w=given_w)
