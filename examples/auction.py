"""Each subcarrier goes to the one cell that bids the highest rate for it."""

import numpy as np

from intercell.schemes import Decision, Field, Round, Scheme, of_user, water_fill


class Auction(Scheme):
    # One round: every station sends each neighbor one bid per subcarrier, in 6 bits.
    rounds = (Round("bids", {"bid": Field(scale="linear")}, bits=6),)

    def send(self, view, inbox):
        # view.gamma(0) is each user's SINR per watt with no interference: [user, subcarrier].
        bid = view.rate(view.gamma(0.0) * self.setup.equal_power_w).max(axis=0)
        return {neighbor: {"bid": bid} for neighbor in view.neighbors}

    def decide(self, view, inbox):
        won = np.ones(self.setup.subcarriers, dtype=bool)
        turn, cells = np.arange(self.setup.subcarriers), self.setup.cells
        for neighbor, message in inbox.items():
            # Compare our bid as the neighbor decoded it, so that both reach the same verdict.
            ours, theirs = inbox.sent(neighbor)["bid"], message["bid"]
            # Cells take turns by subcarrier to win a tie, or one would win all of a flat channel.
            first = (view.cell - turn) % cells < (neighbor - turn) % cells
            won &= np.where(first, ours >= theirs, ours > theirs)

        gamma = view.gamma(0.0)
        user = view.best_user(gamma * self.setup.equal_power_w)
        power = water_fill(
            of_user(gamma, user) * won, self.setup.power_w, weight=view.weight_of(user)
        )
        return Decision(np.where(won, user, -1), power)
