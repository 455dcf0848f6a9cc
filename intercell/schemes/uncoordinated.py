from intercell.arrays import Floats
from intercell.schemes import BatchScheme, Decision, Inboxes, Views, of_user


class Uncoordinated(BatchScheme):
    """Best-gain users and water-filling, as if the cell were alone."""

    table_note = (
        "it picks users blind to interference; reuse-1 picks them by SINR, also for no bytes"
    )

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        return fill_against(views, views.gamma(0.0))


def fill_against(views: Views, gamma: Floats) -> Decision:
    """Return the best user per subcarrier and their water-filling, for γ [row, subcarrier]."""
    user = views.best_user(gamma * views.per_row(views.equal_power_w))
    return Decision(user, views.fill(of_user(gamma, user), views.weight_of(user)))
