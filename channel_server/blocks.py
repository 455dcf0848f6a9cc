"""Block errors: whether a rate that was chosen beforehand gets through at the true SINR."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from channel_server.batch import Batch
from channel_server.harq import Blocks, SoftBuffers
from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.slot import Acks
from intercell.scenario.link import LinkAdaptation
from intercell.solvers.rate_models import RateModel, block_capacity

_CHUNK_SLOTS = 64  # whose luck is drawn together


class Decoded(NamedTuple):
    """The fate of a slot's blocks. All are by the users that were given."""

    sent: Flags
    lost: Flags
    attempt: Indices  # from 0
    rate_bps: Floats  # the bits that the block can hold, or as a retry does hold, over a slot


class Decoder:
    """The receivers' decoders, and their acknowledgements on the way back.

    A block of r bits a symbol is lost with probability Q((C − r/attenuation) / σ), where C and σ
    are from `block_capacity`. A user's luck in a slot follows from the seed, whatever the scheme.

    Under HARQ, C and σ are of each resource's SINR summed over the attempts. A block keeps its
    luck, so the formula is the chance that all attempts so far have failed.
    """

    def __init__(
        self,
        rates: RateModel,
        batch: Batch,
        symbols: float,
        link: LinkAdaptation,
        streams: Sequence[Callable[[str], np.random.Generator]],
    ) -> None:
        """`streams` give each drop's generator for a purpose."""
        self._rates, self._batch, self._symbols, self._streams = rates, batch, symbols, streams
        self._chunk: int | None = None
        self._luck = np.empty((len(streams), _CHUNK_SLOTS, batch.of_drop.shape[1]))
        self._unheard = deque[Acks | None]([None] * link.ack_delay_slots, link.ack_delay_slots)
        self._buffers = None
        if link.transmissions > 1:
            self._buffers = SoftBuffers(link.transmissions, link.resend_slots, len(batch.users))
        self._lost: tuple[Indices, Blocks] | None = None  # of the last slot, with their places

    @property
    def acks(self) -> Acks | None:
        """What the stations hear of first attempts in the next slot, if anything."""
        return self._unheard[0]

    def retry_sizes(self, slot: int, users: Indices) -> Floats | None:
        """Return the subcarriers of each user's block that is due again, or 0, if any is."""
        if not (self._buffers and (due := self._buffers.due(slot, users))):
            return None
        size = np.zeros(len(users))
        size[due[0]] = due[1].size
        return size

    def decode(
        self,
        slot: int,
        users: Indices,
        row: Indices,
        sinr: Floats,
        efficiency: Floats,
        bandwidth_hz: float,
    ) -> Decoded:
        """Return what becomes of these users' blocks. Call `end` next.

        row, sinr: of the subcarriers with power, flat. efficiency: by user, in bit/s/Hz.
        """
        size = np.bincount(row, minlength=len(users))
        attempt = np.zeros(len(users), np.int64)
        luck = self._luck_in(slot, users)
        rate_bps = efficiency * size * bandwidth_hz
        blocks = Blocks(users.copy(), attempt, efficiency.copy(), size, luck, np.empty(0), rate_bps)
        if self._buffers:
            blocks = self._combined(slot, blocks, row, sinr)
            row, resource = (np.arange(self._batch.subcarriers) < size[:, None]).nonzero()
            sinr = blocks.sinr[row, resource]
        mean, deviation = block_capacity(sinr, row, len(users), self._symbols)
        sent = (size > 0) & (blocks.efficiency > 0)
        lost = sent & (blocks.efficiency / self._rates.attenuation > mean + deviation * luck)
        first = sent & (attempt == 0)
        self._unheard.append(Acks(users[first], lost[first]) if first.any() else None)
        if self._buffers:
            self._lost = lost.nonzero()[0], blocks.only(lost.nonzero()[0])
        return Decoded(sent, lost, attempt, rate_bps)

    def end(self, slot: int, carried_bps: Floats) -> None:
        """Take the bits that the blocks did hold, over a slot: a queue may not have filled one."""
        if self._buffers and self._lost:
            place, blocks = self._lost
            self._buffers.keep(slot, blocks._replace(rate_bps=carried_bps[place]))

    def _luck_in(self, slot: int, users: Indices) -> Floats:
        chunk, place = divmod(slot, _CHUNK_SLOTS)
        if chunk != self._chunk:
            self._chunk = chunk
            for stream, luck in zip(self._streams, self._luck, strict=True):
                stream(f"blocks {chunk}").standard_normal(out=luck)
        own: Floats = self._luck[self._batch.drop[users], place, self._batch.in_drop[users]]
        return own

    def _combined(self, slot: int, blocks: Blocks, row: Indices, sinr: Floats) -> Blocks:
        """Return the blocks with their SINRs. A retry takes the place of a new block, in place.

        A block's k-th resource goes on the k-th of its subcarriers, in every attempt.
        """
        assert self._buffers
        order = row.argsort(kind="stable")
        soft = np.zeros((len(blocks.user), self._batch.subcarriers))
        resource = np.arange(len(row)) - (blocks.size.cumsum() - blocks.size)[row[order]]
        soft[row[order], resource] = sinr[order]
        blocks, sent = blocks._replace(sinr=soft), blocks.size.nonzero()[0]
        if due := self._buffers.due(slot, blocks.user[sent]):
            place, earlier = sent[due[0]], due[1]
            combined = earlier._replace(sinr=earlier.sinr + soft[place])
            for part, of_retries in zip(blocks, combined, strict=True):
                part[place] = of_retries
        return blocks
