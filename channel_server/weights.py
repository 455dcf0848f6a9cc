"""User weights. Each depends on that user's own past alone, so its station could keep it too."""

import numpy as np

from intercell.arrays import Floats
from intercell.nodes.cells import centered
from intercell.scenario import Scenario

_LEAST_EFFICIENCY = 1e-4  # bit/s/Hz; it keeps a starved user's weight finite


class Weights:
    """Equal (None), fixed, or proportional-fair: 1 / the user's moving average in bit/s/Hz."""

    def __init__(self, scenario: Scenario, users: int, subcarriers: int) -> None:
        given = scenario.scheduler.weights
        self.adaptive = given == "proportional-fair"
        self._band_hz = scenario.radio.subcarrier_bandwidth_hz * subcarriers
        self._window, self._slots = scenario.scheduler.window_slots, 0
        self._average = np.ones(users)
        self.current: Floats | None = centered(np.array(given)) if isinstance(given, list) else None
        if self.adaptive:
            self.current = 1 / self._average

    def update(self, user_rate_bps: Floats) -> None:
        """Take in one slot. In the first window the average is a plain mean, to settle fast."""
        self._slots += 1
        memory = min(self._slots + 1, self._window)
        self._average += (user_rate_bps / self._band_hz - self._average) / memory
        self.current = 1 / np.maximum(self._average, _LEAST_EFFICIENCY)
