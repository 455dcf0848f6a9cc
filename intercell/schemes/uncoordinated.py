from intercell.arrays import Floats
from intercell.schemes import Decision, Inbox, Scheme, View, of_user


class Uncoordinated(Scheme):
    """Best-gain users and water-filling, as if the cell were alone."""

    _note = "it picks users blind to interference; reuse-1 picks them by SINR, also for no bytes"

    def decide(self, view: View, inbox: Inbox) -> Decision:
        return fill_against(view, view.gamma(0.0))


def fill_against(view: View, gamma: Floats) -> Decision:
    """Return the best user per subcarrier and their water-filling, for γ [user, subcarrier]."""
    user = view.best_user(gamma * view.setup.equal_power_w)
    return Decision(user, view.fill(of_user(gamma, user), view.weight_of(user)))
