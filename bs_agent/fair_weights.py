"""Proportional fairness: the weights that a station gives its own users."""

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.schemes import View
from intercell.solvers.rate_models import shannon

# A starved user's weight stays finite: its mean counts as at least these shares of
_OF_GUESS = 1e-6  # its first guess,
_OF_LOWEST_RATE = 0.25  # and of an equal turn at the lowest rate; it then wins whenever it can
_BENEFIT_OF_DOUBT = 1e-4  # of an equal turn: it lets a user whose subcarriers all failed try again


class FairWeights:
    """The weights w = s/R of one cell's users; for s = 1, the gradient of Σ log R.

    R is the user's mean rate in bit/s/Hz of the band, and s the share of its subcarriers that
    carried any bits. Without s, a scheme that overrates a user below the rate model's floor would
    give it every slot.

    Means are plain over the first window, and then forget with its time constant, so they have no
    starting value. Until a user is first served, a guess that halves in every slot stands in for R.
    """

    def __init__(self, view: View, window_slots: int) -> None:
        rates, users = view.setup.rates, len(view.gain)
        self._window, self._slots, self._turn = window_slots, 0, 1 / users
        self._means = np.zeros(
            (3, users)
        )  # R; the share of the band given; that which carried bits
        shared = shannon(view.gamma(view.interference()) * view.setup.equal_power_w).mean(1)
        self._guess = self._turn * np.where(shared > 1e-30, shared, 1.0)
        lowest = rates.efficiency(np.array([rates.floor * (1 + 1e-9)]))
        self._least = np.maximum(_OF_GUESS * self._guess, _OF_LOWEST_RATE * lowest * self._turn)
        self.current: Floats = 1 / np.maximum(self._guess, self._least)

    def update(self, user: Indices, powered: Flags, efficiency: Floats) -> None:
        """Take in one slot: mean ← mean + (new − mean) / min(slots so far, window).

        All are [subcarrier], and the efficiency is in bit/s/Hz.
        """
        served, users = user * powered, len(self._guess)
        slot = [np.bincount(served, part, users) for part in (efficiency, powered, efficiency > 0)]
        self._slots += 1
        self._means += (np.divide(slot, len(user)) - self._means) / min(self._slots, self._window)
        rate, given, useful = self._means
        least = np.maximum(self._guess * 0.5**self._slots, self._least)
        doubt = _BENEFIT_OF_DOUBT * self._turn
        self.current = (useful + doubt) / (given + doubt) / np.maximum(rate, least)
