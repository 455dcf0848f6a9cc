import numpy as np

from intercell.schemes import Decision, Inbox, Scheme, View


class Reuse1(Scheme):
    """Equal power, and the user with the best SINR if all other cells send at equal power."""

    def decide(self, view: View, inbox: Inbox) -> Decision:
        return equal_power(view)


def equal_power(view: View) -> Decision:
    """Return this scheme's decision, which is also the fallback of every other."""
    power = view.setup.equal_power_w
    setup = view.setup
    expected_w = view.expected(setup.equal_powers_w, ()) if setup.traffic else view.interference()
    user = view.best_user(view.gamma(expected_w) * power)
    return Decision(user, np.full(len(user), power))
