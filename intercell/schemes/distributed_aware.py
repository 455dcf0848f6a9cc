"""The same caps and guarantee as `distributed`, from users who cost the neighbors little.

A station knows nothing of its neighbors' users, so it takes them to be like its own: as strong as
its chosen users, and capped as it caps others. The rule is ours, and has no fitted constant.
"""

import numpy as np

from intercell.arrays import Indices
from intercell.schemes import View, caps_for, of_user
from intercell.schemes.distributed import Distributed
from intercell.solvers.waterfilling import fill_to_level


class DistributedAware(Distributed):
    _last: tuple[View, Indices] | None = None

    def choose(self, view: View) -> Indices:
        if self._last is None or self._last[0] is not view:
            self._last = view, self._weigh(view) if view.neighbors else super().choose(view)
        return self._last[1]

    def _weigh(self, view: View) -> Indices:
        """Maximize the user's own rate plus the rates that its caps leave to the neighbors."""
        setup = self.setup
        gamma = view.gamma(setup.limit_w)
        cap = caps_for(view.gain[:, view.neighbors], setup.allowance_w(view.cell))
        tightest = cap.min(1)
        wanted = setup.equal_power_w
        # Start from the mirror image: a neighbor whose user and cap equal the candidate's.
        user = view.best_user(gamma * np.minimum(tightest, wanted))
        for _ in range(2):
            like_gamma, like_cap = of_user(gamma, user), of_user(tightest, user)
            like_weight = view.weight_of(user)
            power, level = fill_to_level(like_gamma, setup.power_w, like_cap, like_weight)
            price = 1 / level
            weight = 1.0 if like_weight is None else like_weight.mean()
            typical_gamma = np.median(like_gamma)
            wanted = min(max(weight * level - 1 / max(typical_gamma, 1e-100), 0.0), setup.power_w)
            left = np.minimum(cap, wanted)
            theirs = weight * np.log1p(typical_gamma * left) - price * left
            user = (view.rate(gamma * power.mean()) + theirs.sum(1)).argmax(0)
        return user
