"""A scheme as users write them: water-filling against the mean of the last two reports."""

from intercell.schemes import Decision, Inbox, Scheme, View, of_user


class Smoothed(Scheme):
    measures = True
    before_w = None

    def decide(self, view: View, inbox: Inbox) -> Decision:
        now_w = view.interference() if view.interference_w is None else view.interference_w
        expected_w = now_w if self.before_w is None else (now_w + self.before_w) / 2
        self.before_w, gamma = now_w, view.gamma(expected_w)
        user = view.best_user(gamma * self.setup.equal_power_w)
        return Decision(user, view.fill(of_user(gamma, user), view.weight_of(user)), expected_w)
