"""One cell's part of a slot, as the raw arrays of a Tick and a Tock.

A cell's process holds its station in each drop. Its rows keep the order that they have among all.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from intercell.arrays import Flags, Indices
from intercell.protocol.air import Tick, Tock
from intercell.protocol.slot import Acks, Measurements, Transmissions
from intercell.schemes import Setup
from intercell.schemes.rows import Rows, Users
from intercell.signaling.codec import Malformed

_ARRIVED, _LOST = 1.0, 2.0  # an acknowledgement; 0 is none

# The axes of each array, in the order in which they travel. All have 8 bytes a value.
_TICK = {
    "backlog_bits": ("user",),  # first, since it says which users have a row
    "gain": ("row", "cell", "subcarrier"),
    "weight": ("user",),
    "interference_w": ("row", "subcarrier"),
    "delivered": ("drop", "subcarrier"),
    "retry_size": ("row",),
    "acks": ("user",),
}
_TOCK = {
    "chosen": ("station", "subcarrier"),  # counted among the station's rows; −1 for none
    "power_w": ("station", "subcarrier"),
    "efficiency": ("row",),
    "fallback": ("station",),
}


class Part:
    """Where one cell's stations and rows lie among those of all cells."""

    def __init__(self, rows: Rows, users: Users, cells: int, cell: int) -> None:
        self.stations: Flags = rows.station % cells == cell
        self.rows: Indices = self.stations[rows.owner].nonzero()[0]
        self._users: Indices = (users.station % cells == cell).nonzero()[0]
        self._drops = slice(cell, None, cells)
        self._all_users = len(users)
        self._active = self._users.searchsorted(rows.user[self.rows])
        self._sizes = {"station": np.count_nonzero(self.stations), "row": len(self.rows)}

    def tick(self, step: int, slot: int, measured: Measurements) -> Tick:
        _, gain, weight, interference_w, delivered, backlog_bits, acks, retry_size = measured
        backlog_by_user = codes = None
        if backlog_bits is not None:
            backlog_by_user = np.zeros(len(self._users))
            backlog_by_user[self._active] = backlog_bits[self.rows]
        if acks:
            codes = np.zeros(self._all_users)
            codes[acks.user] = np.where(acks.lost, _LOST, _ARRIVED)
        arrays = (
            backlog_by_user,
            gain.take(self.rows, 0),
            None if weight is None else weight[self._users],
            None if interference_w is None else interference_w.take(self.rows, 0),
            None if delivered is None else delivered[self._drops],
            None if retry_size is None else retry_size[self.rows],
            None if codes is None else codes[self._users],
        )
        return Tick(step, slot, *_pack(arrays))

    def transmissions(self, tock: Tock, subcarriers: int) -> Transmissions:
        """Return them with `user` counted among each station's rows, or raise Malformed."""
        sizes = self._sizes | {"subcarrier": subcarriers}
        chosen, power_w, efficiency, fallback = _unpack(_TOCK, tock.parts, tock.arrays, sizes)
        if chosen is None or power_w is None or fallback is None:
            raise Malformed("no users or no powers")
        if efficiency is not None:
            _check_range(efficiency)
        return Transmissions(chosen, power_w, efficiency, fallback != 0, tock.affected)


def measurements(tick: Tick, setup: Setup, users: Users, rows: Rows) -> Measurements:
    """Return a cell's own. `rows` are its last. Raise Malformed before any scheme sees them."""
    if len(tick.arrays) % 8 or len(tick.arrays) < 8 * len(users) * (tick.parts & 1):
        raise Malformed("wrong shape")
    values = np.frombuffer(tick.arrays, "<f8")
    _check_range(values)
    if tick.parts & 1:
        active = values[: len(users)].nonzero()[0]
        rows = rows if np.array_equal(active, np.sort(rows.user)) else users.rows(active)
    sizes = {"user": len(users), "row": len(rows), "drop": len(users.count)}
    sizes |= {"cell": setup.cells, "subcarrier": setup.subcarriers}
    backlog_bits, gain, *reports, codes = _unpack(_TICK, tick.parts, tick.arrays, sizes)
    if gain is None:
        raise Malformed("no gains")
    weight, interference_w, delivered, retry_size = reports
    backlog_bits = None if backlog_bits is None else backlog_bits[rows.user]
    acks = None if codes is None else Acks(codes.nonzero()[0], codes[codes > 0] == _LOST)
    parts = (gain, weight, interference_w, delivered, backlog_bits, acks, retry_size)
    return Measurements(rows, *parts)


def tock(step: int, rows: Rows, sent: Transmissions, affected: bool) -> Tock:
    chosen = np.maximum(sent.user - rows.first[:, None], -1)
    arrays = (chosen, sent.power_w, sent.efficiency, sent.fallback.astype(np.float64))
    return Tock(step, affected, *_pack(arrays))


def _check_range(values: Any) -> None:
    if not 0 <= values.min(initial=0) <= values.max(initial=0) < math.inf:
        raise Malformed("a value is negative or not finite")


def _pack(arrays: Sequence[Any]) -> tuple[int, bytes]:
    there = [(place, array) for place, array in enumerate(arrays) if array is not None]
    data = [array.astype(f"<{array.dtype.kind}8", copy=False).tobytes() for _, array in there]
    return sum(1 << place for place, _ in there), b"".join(data)


def _unpack(
    layout: Mapping[str, Sequence[str]], parts: int, data: bytes, sizes: Mapping[str, Any]
) -> list[Any]:
    arrays: list[Any] = [None] * len(layout)
    start = 0
    for place, (name, axes) in enumerate(layout.items()):
        if parts >> place & 1:
            shape = [sizes[axis] for axis in axes]
            end = start + 8 * math.prod(shape)
            if end <= len(data):
                arrays[place] = np.ndarray(shape, "<i8" if name == "chosen" else "<f8", data, start)
            start = end
    if start != len(data):
        raise Malformed("wrong shape")
    return arrays
