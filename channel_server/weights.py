"""User weights. Each depends on that user's own past alone, so its station could keep it too."""

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.nodes.cells import centered
from intercell.protocol.setup import Setup
from intercell.radio.rates import interference_at_users
from intercell.scenario import Scenario
from intercell.solvers.rate_models import shannon

# A starved user's weight stays finite: its mean counts as at least these shares of
_OF_GUESS = 1e-6  # its first guess,
_OF_LOWEST_RATE = 0.25  # and of an equal turn at the lowest rate; it then wins whenever it can
_BENEFIT_OF_DOUBT = 1e-4  # of an equal turn: it lets a user whose subcarriers all failed try again


class Weights:
    """Equal (None), fixed, or proportional-fair.

    The fair weight is w = s/R (Kelly 1997, for s = 1). R is the user's mean rate in bit/s/Hz of the
    band, and s the share of its subcarriers that carried any bits. Without s, a scheme that
    overrates a user below the rate model's floor would give it every slot.

    Means are plain over the first window, and then forget with its time constant, so they have no
    starting value. Until a user is first served, a guess that halves in every slot stands in for R.
    """

    def __init__(self, scenario: Scenario, setup: Setup, serving: Indices, gain: Floats) -> None:
        """gain: [user, cell, subcarrier] of the first slot."""
        given = scenario.scheduler.weights
        self.adaptive = given == "proportional-fair"
        self._subcarriers = setup.subcarriers
        self._band_hz = scenario.radio.subcarrier_bandwidth_hz * setup.subcarriers
        self._window, self._slots = scenario.scheduler.window_slots, 0
        self._means = np.zeros((3, len(serving)))  # rate; share of the band given; share useful
        self.current: Floats | None = centered(np.array(given)) if isinstance(given, list) else None
        if self.adaptive:
            self._turn = 1 / np.bincount(serving)[serving]
            self._guess = self._turn * _efficiency_at_equal_power(gain, serving, setup)
            lowest = setup.rates.efficiency(np.array([setup.rates.floor * (1 + 1e-9)]))
            self._least = np.maximum(_OF_GUESS * self._guess, _OF_LOWEST_RATE * lowest * self._turn)
            self.current = 1 / np.maximum(self._guess, self._least)

    def update(self, user: Indices, power_w: Floats, rate_bps: Floats, aim_bps: Floats) -> None:
        """Take in one slot: users, watts, achieved rates, and the rates that the scheme maximizes.

        All are [cell, subcarrier]. A scheme that keeps the limit maximizes guaranteed rates, and
        would underrate weak users if their means were of achieved ones.
        """
        on, users = power_w > 0, len(self._guess)
        arrived = rate_bps[on] > 0
        parts = (aim_bps[on] * arrived / self._band_hz, None, arrived)
        slot = np.array([np.bincount(user[on], part, users) for part in parts], np.float64)
        slot[1:] /= self._subcarriers
        self._slots += 1
        self._means += (slot - self._means) / min(self._slots, self._window)
        rate, given, useful = self._means
        least = np.maximum(self._guess * 0.5**self._slots, self._least)
        doubt = _BENEFIT_OF_DOUBT * self._turn
        self.current = (useful + doubt) / (given + doubt) / np.maximum(rate, least)


def _efficiency_at_equal_power(gain: Floats, serving: Indices, setup: Setup) -> Floats:
    """Return the Shannon bit/s/Hz [user] under `reuse-1`, or 1 for a user with no gain."""
    power_w = np.full(gain.shape[1:], setup.equal_power_w)
    disturbance_w = setup.noise_w + interference_at_users(gain, serving, power_w)
    sinr = gain[np.arange(len(gain)), serving] * setup.equal_power_w / (setup.gap * disturbance_w)
    efficiency: Floats = shannon(sinr).mean(1)
    return np.where(efficiency > 1e-30, efficiency, 1.0)
