"""How the users of many stations lie in one array: a row for each user who has bits to receive."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from intercell.arrays import Flags, Floats, Indices

Array = TypeVar("Array", bound=NDArray[Any])


class Rows:
    """Some stations, and a row for each of their active users. A station's rows lie together.

    Stations come in rising order of their number of rows. Those with equally many then form a
    block [station, row], which NumPy reduces in one call, and with the same bits as one alone.
    """

    def __init__(self, station: Indices, count: Indices, user: Indices, place: Indices) -> None:
        self.station, self.count = station, count  # [station]: its number, and its rows
        self.user, self.place = user, place  # [row]: the user's number among all, and in its cell
        self.first = count.cumsum() - count  # [station]: its first row
        self.owner = np.arange(len(station)).repeat(count)  # [row]: its station's position here
        self._block_sizes = [
            (stations, rows)
            for rows, stations in enumerate(np.bincount(count).tolist())
            if stations
        ]

    def __len__(self) -> int:
        return len(self.user)

    def only(self, stations: Flags) -> tuple["Rows", Flags]:
        """Return the rows of some stations, and which of these rows they are."""
        kept = stations[self.owner]
        rows = Rows(self.station[stations], self.count[stations], self.user[kept], self.place[kept])
        return rows, kept

    def spread(self, values: Floats | None, position: int, users: int) -> Floats | None:
        """Return a copy [user, ...] of one station's rows, read-only, with zeros for idle users."""
        if values is None:
            return None
        first = self.first.item(position)
        count = self.count.item(position)
        if count == users:
            own = values[first : first + count].copy()
        else:
            own = np.zeros((users, *values.shape[1:]))
            own[self.place[first : first + count]] = values[first : first + count]
        own.setflags(write=False)
        return own

    def blocks(self, values: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Yield the parts of values [row, ...] as arrays [station, row, ...]."""
        start = 0
        for stations, rows in self._block_sizes:
            end = start + stations * rows
            yield values[start:end].reshape(stations, rows, *values.shape[1:])
            start = end

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """Return [station, ...]: the operation over each station's rows of values [row, ...]."""
        parts = [operation.reduce(block, 1) for block in self.blocks(values)]
        reduced: Any = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return reduced  # type: ignore[no-any-return]


class Users:
    """All users of some stations, numbered station by station."""

    def __init__(self, counts: Sequence[int]) -> None:
        self.count = np.array(counts, np.int64)  # [station]
        self.first = self.count.cumsum() - self.count  # [station]: the number of its first user
        self.station = np.arange(len(counts)).repeat(self.count)  # [user]
        self.place = np.arange(len(self.station)) - self.first[self.station]  # [user], in its cell

    def __len__(self) -> int:
        return len(self.station)

    def of(self, station: int) -> slice:
        """Return the numbers of one station's users."""
        first = int(self.first[station])
        return slice(first, first + int(self.count[station]))

    def row_of(self, rows: Rows, place: Indices) -> Indices:
        """Return the rows of users [station, subcarrier] counted within each cell; −1 for idle."""
        row = np.full(len(self) + 1, -1)
        row[rows.user] = np.arange(len(rows))
        return row[np.where(place < 0, -1, self.first[rows.station, None] + place)]

    def rows(self, active: Indices | None = None) -> Rows:
        """Return the rows of these users, given in rising order, or else of all."""
        user = np.arange(len(self)) if active is None else active
        station = self.station[user]
        count = np.bincount(station)
        user = user[count[station].argsort(kind="stable")]
        busy = count.nonzero()[0]
        busy = busy[count[busy].argsort(kind="stable")]
        return Rows(busy, count[busy], user, self.place[user])
