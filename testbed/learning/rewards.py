"""What a slot is worth to each agent."""

from typing import Annotated

import numpy as np
from pydantic import Field

from channel_server.batch import Batch
from intercell.arrays import Floats, Indices
from intercell.results.metrics import unserved_bps
from intercell.scenario import Scenario
from intercell.scenario.section import Section, one_of


class RewardRule(Section):
    """The arguments of `parallel_env` that choose the reward."""

    reward: Annotated[str, one_of("sum-rate", "fair")]
    shared_reward: bool
    byte_price: float = Field(ge=0)


class Rewards:
    """The rewards of some drops: Σ u over a cell's users, less the price of the bytes that it sent.

    "sum-rate": u = r/(N·W), the slot's delivered rate in bit/s/Hz of the band.
    "fair": u = ln(1 + R/R₀). R is the user's mean rate over the slots in which it had something to
    receive: plain over the first window, then moving with that time constant. R₀ is what an
    unserved user counts as in a run's geometric mean.
    A shared reward is the sum of all cells' rewards.
    """

    def __init__(self, rule: RewardRule, scenario: Scenario, batch: Batch) -> None:
        self._rule, self._station, self._cells = rule, batch.users.station, batch.cells
        self._band_hz = batch.subcarriers * scenario.radio.subcarrier_bandwidth_hz
        users = batch.of_drop.shape[1]
        self._unserved_bps = unserved_bps({"radio": dict(scenario.radio)}, batch.cells, users)
        self._window = scenario.scheduler.window_slots
        self._mean_bps, self._slots = np.zeros((2, len(batch.users)))

    def of(self, rate_bps: Floats, active: Indices, wire_bytes: Indices) -> Floats:
        """Take in a slot's rates [user] and its active users, and return its rewards [station]."""
        if self._rule.reward == "fair":
            self._slots[active] += 1
            change_bps = rate_bps[active] - self._mean_bps[active]
            self._mean_bps[active] += change_bps / np.minimum(self._slots[active], self._window)
            utility = np.log1p(self._mean_bps / self._unserved_bps)
        else:
            utility = rate_bps / self._band_hz
        local: Floats = np.bincount(self._station, utility) - self._rule.byte_price * wire_bytes
        if self._rule.shared_reward:
            local = local.reshape(-1, self._cells).sum(1).repeat(self._cells)
        return local
