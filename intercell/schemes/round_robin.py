import numpy as np

from intercell.arrays import Indices
from intercell.schemes import BatchScheme, Decision, Inboxes, Views
from intercell.schemes.trust import LONG_AGO


class RoundRobin(BatchScheme):
    """Equal power, and the whole band to one user a slot, in turn, whatever their channels.

    It is the scheduler of 3GPP's calibration (TR 36.814), and ignores the users' weights.
    """

    def start(self, cells: Indices, users: int) -> None:
        self.served = np.full(users, LONG_AGO)  # the slot of each user's last turn

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        row = views.argmax(-self.served[views.user, None].astype(np.float64))
        self.served[views.user[row]] = views.slot
        subcarriers = views.setup.subcarriers
        expected_w = views.unless_idle(views.interference())
        return Decision(
            row.repeat(subcarriers, 1), views.equal_power_w.repeat(subcarriers, 1), expected_w
        )
