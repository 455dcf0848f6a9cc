from intercell.schemes import BatchScheme, Decision, Inboxes, Views
from intercell.schemes.uncoordinated import fill_against


class IterativeWaterfilling(BatchScheme):
    """Water-filling on the interference that the users measured in the slot before.

    Yu, Ginis and Cioffi 2002, with one update a slot and all cells updating at once.
    """

    measures = True
    settling_slots = 5

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        return fill_against_measured(views)


def fill_against_measured(views: Views) -> Decision:
    measured_w = 0.0 if views.interference_w is None else views.interference_w
    return fill_against(views, views.gamma(measured_w))
