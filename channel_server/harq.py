"""HARQ with chase combining: the blocks that phones could not decode, and keep for a retry."""

from typing import NamedTuple

import numpy as np

from intercell.arrays import Floats, Indices


class Blocks(NamedTuple):
    """The blocks of one slot, each of another user."""

    user: Indices
    attempt: Indices  # from 0
    efficiency: Floats  # bit/s/Hz
    size: Indices  # in subcarriers
    luck: Floats  # a standard normal value, which a block keeps through all its attempts
    sinr: Floats  # [block, resource]: summed over the attempts, and zero past the block's size
    rate_bps: Floats  # its bits, over the length of a slot

    def only(self, some: Indices) -> "Blocks":
        return Blocks._make(part[some] for part in self)


class SoftBuffers:
    """Lost blocks, each of which is due again exactly one round trip after its last attempt.

    So a user has as many processes as a round trip has slots, and the retries that a station has
    in one slot all fit its band. A block that is not sent when it is due is given up.
    """

    def __init__(self, transmissions: int, round_trip_slots: int, users: int) -> None:
        self._transmissions, self._round_trip_slots = transmissions, round_trip_slots
        self._due: dict[int, Blocks] = {}  # by slot
        self._users = users

    def keep(self, slot: int, lost: Blocks) -> None:
        """End a slot. Of its lost blocks, those with attempts left become due."""
        self._due.pop(slot, None)
        if len(again := (lost.attempt + 1 < self._transmissions).nonzero()[0]):
            kept = lost.only(again)
            self._due[slot + self._round_trip_slots] = kept._replace(attempt=kept.attempt + 1)

    def due(self, slot: int, users: Indices) -> tuple[Indices, Blocks] | None:
        """Return the places among these users of those who have a retry, and their blocks."""
        if (blocks := self._due.get(slot)) is None:
            return None
        block = np.full(self._users, -1)
        block[blocks.user] = np.arange(len(blocks.user))
        place = (block[users] >= 0).nonzero()[0]
        return place, blocks.only(block[users[place]])
