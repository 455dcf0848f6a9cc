import numpy as np

from intercell.arrays import Indices
from intercell.schemes import Views, caps_for
from intercell.schemes.distributed import Distributed


class DistributedAware(Distributed):
    """The same caps and guarantee as `distributed`, from users who cost the neighbors little.

    A station knows nothing of its neighbor's users, so it takes the neighbor for its mirror image:
    a user as strong as the candidate, under the cap that the candidate forces. While that cap
    binds, log(1 + γ·min(cap, P/N)) is then the candidate's own rate less the rate that its cap
    takes from the neighbor. The rule is ours, and has no constant to fit.
    """

    def choose(self, views: Views) -> Indices:
        strongest = views.cross_gain.max(1, initial=0.0)
        cap_w = caps_for(strongest, views.per_row(views.allowance_w))
        power_w = np.minimum(cap_w, views.per_row(views.equal_power_w))
        return views.best_user(views.gamma(self.setup.limit_w) * power_w)
