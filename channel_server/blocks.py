"""Block errors: whether a rate that was chosen beforehand gets through at the true SINR."""

from collections import deque
from collections.abc import Callable

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.solvers.rate_models import RateModel, block_capacity

_CHUNK_SLOTS = 64  # whose luck is drawn together


class Decoder:
    """The receivers' decoders, and their acknowledgements on the way back.

    A block of r bits a symbol is lost with probability Q((C − r/attenuation) / σ), where C and σ
    are from `block_capacity`. A user's luck in a slot follows from the seed, whatever the scheme.
    """

    def __init__(
        self,
        rates: RateModel,
        users: int,
        symbols: float,
        ack_delay_slots: int,
        random: Callable[[str], np.random.Generator],
    ) -> None:
        self._rates, self._users, self._symbols, self._random = rates, users, symbols, random
        self._chunk: int | None = None
        self._luck = np.empty(0)
        self._unheard = deque([np.zeros(users)] * ack_delay_slots, ack_delay_slots)

    @property
    def acks(self) -> Floats:
        """What the stations hear in the next slot, [user]: 0 for no block, 1 arrived, 2 lost."""
        return self._unheard[0]

    def decode(
        self, slot: int, user: Indices, sinr: Floats, efficiency: Floats
    ) -> tuple[Flags, Flags]:
        """Return [user] who was sent a block, and whose was lost.

        user, sinr: of the subcarriers with power, flat. efficiency: [user], in bit/s/Hz.
        """
        chunk, place = divmod(slot, _CHUNK_SLOTS)
        if chunk != self._chunk:
            luck = self._random(f"blocks {chunk}").standard_normal((_CHUNK_SLOTS, self._users))
            self._chunk, self._luck = chunk, luck
        mean, deviation = block_capacity(sinr, user, self._users, self._symbols)
        sent = (np.bincount(user, minlength=self._users) > 0) & (efficiency > 0)
        lost = sent & (efficiency / self._rates.attenuation > mean + deviation * self._luck[place])
        self._unheard.append(1.0 * sent + lost)
        return sent, lost
