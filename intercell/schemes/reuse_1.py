from intercell.schemes import Decision, Inbox, Scheme, View
from intercell.schemes.interface import at_equal_power_w, equal_power


class Reuse1(Scheme):
    """Equal power, and the user with the best SINR if all other cells send at equal power."""

    def decide(self, view: View, inbox: Inbox) -> Decision:
        decision = equal_power(view)
        if not self.setup.exact:
            decision.interference_w = at_equal_power_w(view)
        return decision
