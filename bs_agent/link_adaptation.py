"""Link adaptation: one rate per user and slot, chosen before the station transmits."""

import math
from statistics import NormalDist

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.scenario.link import BLIND_DB, PROMPT_BLOCKS, LinkAdaptation
from intercell.solvers.rate_models import RateModel, block_capacity

ARRIVED, LOST = 1.0, 2.0  # an acknowledgement; 0 is none

_MOST_OFFSET_DB = 40.0
# A new user's loop starts this much faster, and slows down over the blocks in which so many losses
# are due. Otherwise a rare target would take thousands of slots to reach.
_FIRST_SPEED, _FIRST_LOSSES = 4.0, 4.0


class OuterLoop:
    """Each user's offset on its expected SINR, which steers its block errors toward the target.

    A lost block lowers it by the step, and one that arrived raises it by step·target/(1 − target),
    so it rests where that share is lost. It does not move on past the lowest or highest rate.

    Blocks that are sent before an acknowledgement comes all repeat the same mistake, so with many
    on their way the step shrinks, until together they move the offset by a few dB at most.
    """

    def __init__(self, link: LinkAdaptation, rates: RateModel, users: int, symbols: float) -> None:
        """symbols: those that carry data on one subcarrier in a slot."""
        self._link, self._rates, self._symbols = link, rates, symbols
        self._margin = NormalDist().inv_cdf(1 - link.target_bler)  # in deviations
        self._offset_db, self._blocks, self._last = np.zeros((3, users))
        # Blocks not yet acknowledged, and the most of them since there were none.
        self._unheard, self._most_unheard = np.zeros((2, users))

    def acknowledge(self, acks: Floats) -> None:
        """Take in the fate [user] of the blocks of some slots ago."""
        target, rates = self._link.target_bler, self._rates
        up = (acks == ARRIVED) & (self._last < rates.highest)
        down = (acks == LOST) & ((self._last > rates.lowest) | (self._offset_db > 0))
        speed = np.maximum(_FIRST_SPEED * (1 - self._blocks * target / _FIRST_LOSSES), 1.0)
        blind = np.maximum(self._most_unheard - PROMPT_BLOCKS, 1e-9)
        step_db = np.minimum(self._link.step_db, BLIND_DB / blind)
        self._offset_db += step_db * speed * (up * (target / (1 - target)) - down)
        self._offset_db = np.minimum(np.maximum(self._offset_db, -_MOST_OFFSET_DB), _MOST_OFFSET_DB)
        self._blocks += (acks > 0) * (step_db / self._link.step_db)
        self._unheard = np.maximum(self._unheard - (acks > 0), 0.0)
        self._most_unheard *= self._unheard > 0

    def note_sent(self, efficiency: Floats) -> None:
        """Take in the bit/s/Hz [user] of this slot's blocks; 0 is none."""
        np.copyto(self._last, efficiency, where=efficiency > 0)
        self._unheard += efficiency > 0
        self._most_unheard = np.maximum(self._most_unheard, self._unheard)

    def choose(self, user: Indices, powered: Flags, sinr: Floats) -> Floats:
        """Return the bit/s/Hz [user] of each block, given the expected SINR [subcarrier].

        It is the highest rate expected to fail no more often than the target. The offset never
        takes a user under the lowest rate, where no acknowledgement could bring it back.
        """
        rates, users, user, sinr = self._rates, len(self._last), user[powered], sinr[powered]
        offset = np.exp(self._offset_db * (math.log(10) / 10))
        mean, deviation = block_capacity(sinr * offset[user], user, users, self._symbols)
        # A block of a few symbols keeps a tenth of its capacity, whatever the approximation says.
        safe = np.maximum(mean - self._margin * deviation, 0.1 * mean)
        efficiency = rates.efficiency(np.expm1(safe * math.log(2)))
        if not efficiency[user].all():
            plain, _ = block_capacity(sinr, user, users, self._symbols)
            reachable = rates.attenuation * np.maximum(plain, mean) >= rates.lowest
            efficiency = np.maximum(efficiency, rates.lowest * reachable)
        return efficiency
