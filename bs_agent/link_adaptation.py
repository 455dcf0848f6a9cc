"""Link adaptation: the rates that a station counts on, picked after the fact or chosen beforehand.

In all methods γ is the expected SINR per watt [row, subcarrier], and the rows and the watts are
[station, subcarrier].
"""

import math
from statistics import NormalDist

import numpy as np

from bs_agent.handing_on import Schedule
from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.slot import Acks
from intercell.scenario.link import BLIND_DB, PROMPT_BLOCKS, LinkAdaptation
from intercell.schemes import Views, of_user
from intercell.solvers.rate_models import RateModel, block_capacity

_MOST_OFFSET_DB = 40.0
# A new user's loop starts this much faster, and slows down over the blocks in which so many losses
# are due. Otherwise a rare target would take thousands of slots to reach.
_FIRST_SPEED, _FIRST_LOSSES = 4.0, 4.0


class IdealRates:
    """Each subcarrier carries what its true SINR allows, and the rest goes in the next slot."""

    def efficiency(self, views: Views, gamma: Floats, user: Indices, power_w: Floats) -> Floats:
        """Return the bit/s/Hz to expect of each subcarrier."""
        return views.setup.rates.efficiency(of_user(gamma, user) * (power_w * (user >= 0)))

    def on_the_air(
        self, views: Views, schedule: Schedule, retrying: Flags
    ) -> tuple[Floats, Floats | None]:
        """Return the watts, and no rates."""
        return schedule.power_w, None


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

    def acknowledge(self, acks: Acks) -> None:
        """Take in the fate of the blocks of some slots ago."""
        target, rates, (user, lost) = self._link.target_bler, self._rates, acks
        last = self._last[user]
        offset_db = self._offset_db[user]
        most_unheard = self._most_unheard[user]
        up = ~lost & (last < rates.highest)
        down = lost & ((last > rates.lowest) | (offset_db > 0))
        speed = np.maximum(_FIRST_SPEED * (1 - self._blocks[user] * target / _FIRST_LOSSES), 1.0)
        blind = np.maximum(most_unheard - PROMPT_BLOCKS, 1e-9)
        step_db = np.minimum(self._link.step_db, BLIND_DB / blind)
        offset_db += step_db * speed * (up * (target / (1 - target)) - down)
        self._offset_db[user] = np.minimum(np.maximum(offset_db, -_MOST_OFFSET_DB), _MOST_OFFSET_DB)
        self._blocks[user] += step_db / self._link.step_db
        unheard = self._unheard[user] = np.maximum(self._unheard[user] - 1, 0.0)
        self._most_unheard[user] = most_unheard * (unheard > 0)

    def efficiency(self, views: Views, gamma: Floats, user: Indices, power_w: Floats) -> Floats:
        """Return the bit/s/Hz of each subcarrier's block."""
        powered = (power_w > 0) & (user >= 0)
        sinr = (of_user(gamma, user) * power_w)[powered]
        return self.choose(views.user, user[powered], sinr)[user] * powered

    def choose(self, users: Indices, row: Indices, sinr: Floats) -> Floats:
        """Return the bit/s/Hz of these users' blocks, given each subcarrier's row and SINR, flat.

        It is the highest rate expected to fail no more often than the target. The offset never
        takes a user under the lowest rate, where no acknowledgement could bring it back. Under HARQ
        that rate goes to any user who could decode it from all attempts together.
        """
        rates = self._rates
        offset = np.exp(self._offset_db[users] * (math.log(10) / 10))
        mean, deviation = block_capacity(sinr * offset[row], row, len(users), self._symbols)
        # A block of a few symbols keeps a tenth of its capacity, whatever the approximation says.
        safe = np.maximum(mean - self._margin * deviation, 0.1 * mean)
        efficiency = rates.efficiency(np.expm1(safe * math.log(2)))
        if (unrated := efficiency[row] == 0).any():
            combined = sinr[unrated] * self._link.transmissions
            plain, _ = block_capacity(combined, row[unrated], len(users), self._symbols)
            reachable = rates.attenuation * np.maximum(plain, mean) >= rates.lowest
            efficiency = np.maximum(efficiency, rates.lowest * reachable)
        return efficiency

    def on_the_air(
        self, views: Views, schedule: Schedule, retrying: Flags
    ) -> tuple[Floats, Floats | None]:
        """Note the new blocks as sent, and return all watts and each new block's bit/s/Hz by row.

        A block that no rate fits is muted only here, so that fair weights count it as a turn.
        """
        assert schedule.efficiency is not None
        efficiency = np.zeros(len(views.rows))
        sent = schedule.efficiency > 0
        efficiency[schedule.user[sent]] = schedule.efficiency[sent]
        efficiency[retrying] = 0.0
        self.note_sent(views.user[efficiency > 0], efficiency[efficiency > 0])
        return schedule.power_w * (sent | np.append(retrying, False)[schedule.user]), efficiency

    def note_sent(self, user: Indices, efficiency: Floats) -> None:
        """Take in the bit/s/Hz of these users' blocks in this slot."""
        self._last[user] = efficiency
        self._unheard[user] += 1
        self._most_unheard[user] = np.maximum(self._most_unheard[user], self._unheard[user])
