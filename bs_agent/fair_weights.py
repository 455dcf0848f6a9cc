"""Proportional fairness: the weights that a station gives its own users."""

import numpy as np

from bs_agent.handing_on import Schedule
from intercell.arrays import Floats, Indices
from intercell.schemes import Views
from intercell.schemes.rows import Rows
from intercell.schemes.trust import LONG_AGO
from intercell.solvers.rate_models import SHANNON

# A starved user's weight stays finite: its mean counts as at least these shares of
_OF_GUESS = 1e-6  # its first guess,
_OF_LOWEST_RATE = 0.25  # and of an equal turn at the lowest rate; it then wins whenever it can
_BENEFIT_OF_DOUBT = 1e-4  # of an equal turn: it lets a user whose subcarriers all failed try again


class FairWeights:
    """The weights w = s/R of each station's users; for s = 1, the gradient of Σ log R.

    R is the user's mean rate in bit/s/Hz of the band, and s the share of its subcarriers that
    carried any bits. Without s, a scheme that overrates a user below the rate model's floor would
    give it every slot.

    Means are plain over the first window, and then forget with its time constant, so they have no
    starting value. Until a user is first served, a guess that halves in every slot stands in for R.
    """

    def __init__(self, users: int, window_slots: int) -> None:
        self._window = window_slots
        self._last_active = np.full(users, LONG_AGO)
        # R; the share of the band given; that which carried bits.
        self._means = np.zeros((3, users))
        self._slots, self._guess, self._least, self._turn = np.ones((4, users))
        self._turns: tuple[Rows, Schedule] | None = None  # of the slot before

    def weights(self, views: Views) -> Floats:
        """Return w [row]. A user's means start anew whenever it has something to receive again."""
        user, active = views.user, np.ones(len(views.user), bool)
        if (new := self._last_active[user] != views.slot - 1).any():
            if views.backlog_bits is None:  # all but the stand-in user of an empty cell
                active = ~new | views.per_row(views.max(np.any(views.gain, (1, 2))))
            self._start_anew(views, (new & active).nonzero()[0])
        self._last_active[user[active]] = views.slot
        rate, given, useful = self._means[:, user]
        least = np.maximum(self._guess[user] * 0.5 ** self._slots[user], self._least[user])
        doubt = _BENEFIT_OF_DOUBT * self._turn[user]
        return np.where(active, (useful + doubt) / (given + doubt) / np.maximum(rate, least), 1.0)

    def _start_anew(self, views: Views, row: Indices) -> None:
        user, station = views.user[row], views.rows.owner[row]
        sinr = views.gamma(views.interference())[row] * views.equal_power_w[station]
        turn = 1 / views.rows.count[station]
        shared = SHANNON.efficiency(sinr).mean(1)
        self._means[:, user], self._slots[user], self._turn[user] = 0.0, 0, turn
        guess = self._guess[user] = turn * np.where(shared > 1e-30, shared, 1.0)
        lowest = _OF_LOWEST_RATE * views.setup.rates.lowest * turn
        self._least[user] = np.maximum(_OF_GUESS * guess, lowest)

    def note_turns(self, rows: Rows, aimed: Schedule) -> None:
        """Take what was scheduled, with the bit/s/Hz aimed at. It counts at the next `update`."""
        self._turns = rows, aimed

    def update(self, delivered: Floats | None) -> None:
        """Take in the slot before: mean ← mean + (new − mean) / min(slots so far, window).

        `delivered` [station, subcarrier] is in bit/s/Hz, where the stations are told.
        """
        if self._turns is None:
            return
        (rows, (row, power_w, efficiency)), self._turns = self._turns, None
        assert efficiency is not None
        if delivered is not None:
            delivered = delivered[rows.station]
            efficiency = np.where((efficiency > 0) & (delivered > 0), efficiency, delivered)
        user, given = rows.user, (power_w > 0) & (row >= 0)
        row, efficiency = row[given], efficiency[given]
        parts = (efficiency, None, efficiency > 0)
        slot = np.divide([np.bincount(row, part, len(rows)) for part in parts], given.shape[1])
        slots = self._slots[user] = np.minimum(self._slots[user] + 1, self._window + 1000)
        self._means[:, user] += (slot - self._means[:, user]) / np.minimum(slots, self._window)
