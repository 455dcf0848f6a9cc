import numpy as np

from intercell.schemes import Decision, Inbox, Scheme, View


class Reuse1(Scheme):
    """Equal power, and the user with the best SINR if all other cells send at equal power."""

    def decide(self, view: View, inbox: Inbox) -> Decision:
        return equal_power(view)


def equal_power(view: View) -> Decision:
    """Return this scheme's decision, which is also the fallback of every other."""
    power = view.setup.equal_power_w
    user = view.best_user(view.gamma(view.interference()) * power)
    return Decision(user, np.full(len(user), power))
