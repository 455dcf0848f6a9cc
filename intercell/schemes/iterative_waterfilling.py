from intercell.schemes import Decision, Inbox, Scheme, View
from intercell.schemes.uncoordinated import fill_against


class IterativeWaterfilling(Scheme):
    """Water-filling on the interference that the users measured in the slot before.

    Yu, Ginis and Cioffi 2002, with one update a slot and all cells updating at once.
    """

    measures = True
    settling_slots = 5

    def decide(self, view: View, inbox: Inbox) -> Decision:
        return fill_against_measured(view)


def fill_against_measured(view: View) -> Decision:
    measured = 0.0 if view.interference_w is None else view.interference_w
    return fill_against(view, view.gamma(measured))
