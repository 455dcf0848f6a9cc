"""Drops that are played together: their users' numbers, and their true gains."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.radio.channel import Drop, users_per_cell
from intercell.radio.fading import TapFading
from intercell.radio.phones import Phones
from intercell.schemes.rows import Users

_LARGEST_KEPT_BYTES = 31 * 2**20


class Batch:
    """Drops of one network. Stations are numbered drop by drop, and users station by station.

    An empty cell has a stand-in user, with no gain.
    """

    def __init__(self, drops: Sequence[Drop], cells: int, subcarriers: int) -> None:
        # Once glibc has freed a block this large, it keeps freed memory. Until then each slot's
        # arrays would get new pages from the system, which can double the slot's time.
        np.empty(_LARGEST_KEPT_BYTES, np.uint8)
        self.drops, self.cells, self.subcarriers = drops, cells, subcarriers
        self.users = Users([n for drop in drops for n in users_per_cell(drop.serving, cells)])
        self.drop, self.cell = divmod(self.users.station, cells)  # [user]
        # Each drop's own numbers of its users, and back. That of a stand-in is −1.
        self.of_drop = np.empty((len(drops), len(drops[0].serving)), np.int64)
        self.in_drop = np.full(len(self.users), -1)
        for place, drop in enumerate(drops):
            order = drop.serving.argsort(kind="stable")
            cell = drop.serving[order]
            user = (
                self.users.first[place * cells + cell]
                + np.arange(len(cell))
                - cell.searchsorted(cell)
            )
            self.of_drop[place, order], self.in_drop[user] = user, order
        self._stand_ins = bool((self.in_drop < 0).any())
        # [user]: its place among the drops' users in a row. A stand-in borrows its drop's first.
        self._place = self.drop * self.of_drop.shape[1] + self.in_drop.clip(0)
        self._first_link = self._place * cells
        phones = [drop.phones for drop in drops if drop.phones]
        self._phones = Phones.joined(phones) if phones else None
        self.combiner = phones[0].combiner if phones else None
        taps = [drop.taps for drop in drops if drop.taps]
        self._taps = TapFading.joined(taps) if taps else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self.drops, self.cells, self.subcarriers)

    @property
    def fades_by_link(self) -> bool:
        """Whether `link_gains` costs less than all of those users' gains."""
        return self._taps is not None

    def gains(self, slot: int, user: Indices) -> Floats:
        """Return these users' linear power gains [user, cell, subcarrier], after any combiner."""
        if self.combiner:
            return self.combiner.gains(self.vectors(slot, user), self.cell[user])
        shape = (len(user), self.cells, self.subcarriers)
        if self._taps:
            links = self._first_link[user, None] + np.arange(self.cells)
            gain = self._taps.link_gains(slot, links.ravel()).reshape(shape)
        elif len(self.drops) == 1:
            gain = np.ascontiguousarray(self.drops[0].gains(slot, 1)[0, self.in_drop[user]])
        else:
            gain, drop = np.empty(shape), self.drop[user]
            for place in set(drop.tolist()):
                own = drop == place
                gain[own] = self.drops[place].gains(slot, 1)[0, self.in_drop[user[own]]]
        if self._stand_ins:
            gain[self.in_drop[user] < 0] = 0.0
        return gain

    def vectors(self, slot: int, user: Indices, cell: Indices | None = None) -> Floats:
        """Return what `Phones.vectors` does."""
        assert self._phones
        vectors = self._phones.vectors(slot, self._place[user], cell)
        if self._stand_ins:
            vectors[self.in_drop[user] < 0] = 0.0
        return vectors

    def kept_share(self, slot: int, user: Indices) -> Floats | float:
        """Return [user, subcarrier] what an estimated covariance leaves of the SINR."""
        assert self._phones
        key = self._phones.key[self._place[user]]
        return self._phones.combiner.kept_share(key, slot, self.subcarriers)

    def link_gains(self, slot: int, user: Indices, cell: Indices) -> Floats:
        """Return the gains [link, subcarrier] from each cell to the user beside it."""
        assert self._taps
        return self._taps.link_gains(slot, self._first_link[user] + cell)
