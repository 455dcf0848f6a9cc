"""Users with several antennas, each of which has a fading of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from intercell.arrays import Floats, Indices
from intercell.radio.combining import Combiner
from intercell.radio.fading import Fading, TapFading


@dataclass(frozen=True)
class Phones:
    """The users of one drop, or of several in a row."""

    antennas: Sequence[Sequence[Fading]]  # by antenna, and then by equal parts of the users
    combiner: Combiner
    serving: Indices  # [user]
    key: NDArray[np.uint64]  # [user]: what its estimates of the covariance follow from
    subcarriers: int

    @staticmethod
    def joined(drops: Sequence["Phones"]) -> "Phones":
        antennas = []
        for by_drop in zip(*(drop.antennas for drop in drops), strict=True):
            parts = [part for own in by_drop for part in own]
            taps = [part for part in parts if isinstance(part, TapFading)]
            antennas.append([TapFading.joined(taps)] if taps else parts)
        serving = np.concatenate([drop.serving for drop in drops])
        key = np.concatenate([drop.key for drop in drops])
        return Phones(antennas, drops[0].combiner, serving, key, drops[0].subcarriers)

    def vectors(self, slot: int, user: Indices, cell: Indices | None = None) -> Floats:
        """Return these users' `vectors` for the combiner: from all cells, or `cell` [user, any]."""
        cells = len(self.combiner.equal_power_w)
        parts = len(self.antennas[0])
        part, place = divmod(user, len(self.serving) // parts)
        links = place[:, None] * cells + (np.arange(cells) if cell is None else cell)
        vectors = np.empty((len(user), len(self.antennas), 2, links.shape[1], self.subcarriers))
        for antenna, fadings in enumerate(self.antennas):
            if parts == 1:
                fadings[0].fill_amplitudes(slot, links, vectors[:, antenna])
                continue
            for number in np.unique(part):
                own = vectors[part == number, antenna]
                fadings[number].fill_amplitudes(slot, links[part == number], own)
                vectors[part == number, antenna] = own
        self.combiner.correlate(vectors)
        return vectors

    def gains(self, first: int, count: int) -> Floats:
        """Return the reported gains [slot, user, cell, subcarrier], as `Drop.gains` does."""
        users = np.arange(len(self.serving))
        combined = self.combiner.gains
        slots = range(first, first + count)
        return np.array([combined(self.vectors(slot, users), self.serving) for slot in slots])
