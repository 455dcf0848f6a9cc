from typing import Any

import pydantic

from intercell import schemes
from intercell.schemes import BatchScheme, Decision, Inboxes, Setup, Views
from intercell.schemes.bands import reuse_plan_w
from intercell.units import from_db


class ReuseSoft(BatchScheme):
    """Soft frequency reuse: high power on its own part of the band, low power on the rest."""

    class Options(schemes.Options):
        """The keys of `[options.reuse-soft]`."""

        low_power_db: float = pydantic.Field(-6.0, ge=-100, le=0)  # relative to the high power

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.plan_w = reuse_plan_w(setup, from_db(options.low_power_db))

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        power_w = self.plan_w[views.cell]
        expected_w = views.unless_idle(views.interference(self.plan_w))
        user = views.best_user(views.gamma(expected_w) * views.per_row(power_w))
        return Decision(user, power_w, expected_w)
