"""Block errors: whether a rate that was chosen beforehand gets through at the true SINR."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from channel_server.batch import Batch
from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.slot import Acks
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
        batch: Batch,
        symbols: float,
        ack_delay_slots: int,
        streams: Sequence[Callable[[str], np.random.Generator]],
    ) -> None:
        """`streams` give each drop's generator for a purpose."""
        self._rates, self._batch, self._symbols, self._streams = rates, batch, symbols, streams
        self._chunk: int | None = None
        self._luck = np.empty((len(streams), _CHUNK_SLOTS, batch.of_drop.shape[1]))
        self._unheard = deque[Acks | None]([None] * ack_delay_slots, ack_delay_slots)

    @property
    def acks(self) -> Acks | None:
        """What the stations hear in the next slot, if anything."""
        return self._unheard[0]

    def decode(
        self, slot: int, users: Indices, row: Indices, sinr: Floats, efficiency: Floats
    ) -> tuple[Flags, Flags]:
        """Return for each of these users whether it was sent a block, and whether that was lost.

        row, sinr: of the subcarriers with power, flat. efficiency: by user, in bit/s/Hz.
        """
        chunk, place = divmod(slot, _CHUNK_SLOTS)
        if chunk != self._chunk:
            self._chunk = chunk
            for stream, luck in zip(self._streams, self._luck, strict=True):
                stream(f"blocks {chunk}").standard_normal(out=luck)
        luck = self._luck[self._batch.drop[users], place, self._batch.in_drop[users]]
        mean, deviation = block_capacity(sinr, row, len(users), self._symbols)
        sent = (np.bincount(row, minlength=len(users)) > 0) & (efficiency > 0)
        lost = sent & (efficiency / self._rates.attenuation > mean + deviation * luck)
        self._unheard.append(Acks(users[sent], lost[sent]) if sent.any() else None)
        return sent, lost
