from intercell.schemes import BatchScheme, Decision, Inboxes, Views
from intercell.schemes.batch import equal_powers


class Reuse1(BatchScheme):
    """Equal power, and the user with the best SINR if all other cells send at equal power."""

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        decision = equal_powers(views)
        decision.interference_w = views.unless_idle(views.interference())
        return decision
