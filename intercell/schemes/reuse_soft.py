from typing import Any

import pydantic

from intercell import schemes
from intercell.schemes import Decision, Inbox, Scheme, Setup, View
from intercell.schemes.bands import reuse_plan_w
from intercell.units import from_db


class ReuseSoft(Scheme):
    """Soft frequency reuse: high power on its own part of the band, low power on the rest."""

    class Options(schemes.Options):
        """The keys of `[options.reuse-soft]`."""

        low_power_db: float = pydantic.Field(-6.0, ge=-100, le=0)  # relative to the high power

    def __init__(self, setup: Setup, options: Any) -> None:
        super().__init__(setup, options)
        self.plan_w = reuse_plan_w(setup, from_db(options.low_power_db))

    def decide(self, view: View, inbox: Inbox) -> Decision:
        power, expected_w = self.plan_w[view.cell], view.expected(self.plan_w, ())
        return Decision(view.best_user(view.gamma(expected_w) * power), power, expected_w)
