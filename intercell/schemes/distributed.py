import numpy as np

from intercell.arrays import Floats, Indices
from intercell.schemes import CAP, BatchScheme, Decision, Inboxes, Round, Views, of_user


class Distributed(BatchScheme):
    """The paper's distributed scheme: best users first, then one exchange of power caps.

    Hosseini Andargoli and Mohamed-pour 2013, subclass 2.
    """

    rounds = (Round("caps", {"cap": CAP}),)
    keeps_limit = True

    def choose(self, views: Views) -> Indices:
        """Eq. 58: each subcarrier goes to the user with the best γ = g / (Γ(σ² + I))."""
        return views.best_user(views.gamma(self.setup.limit_w) * views.per_row(views.equal_power_w))

    def send_all(self, views: Views) -> dict[str, Floats]:
        """A chosen user with cross gain x caps that neighbor's power at I/x, or I/(M·x) among M."""
        return {"cap": views.caps_of(self.choose(views))}

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        """Eq. 54: water-fill under the smallest cap received."""
        user = self.choose(views)
        gamma = of_user(views.gamma(self.setup.limit_w), user)
        cap = inboxes["cap"].min(1, where=inboxes.heard[..., None], initial=np.inf)
        given_w = views.caps_of(user) if self.setup.traffic else None
        power_w = views.fill(gamma, views.weight_of(user), cap)
        return Decision(user, power_w, neighbor_caps_w=given_w)
