"""What a scheme is shown of a slot's reports, and what it must give back."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.errors import RunError
from intercell.protocol.slot import first_fault
from intercell.schemes import Decision, Setup, View, Views
from intercell.schemes.rows import Users
from intercell.signaling.instances import Running


class Decided(NamedTuple):
    """The scheme's word for the busy stations.

    The decision's interference is NaN where none is stated. Power on a subcarrier with no row was
    meant for a user who is idle.
    """

    decision: Decision
    fell_back: Flags  # [station]


class Reports:
    """One slot's reports: the `views` of the busy stations, and each station's own `View`."""

    def __init__(self, views: Views, users: Users, weight: Floats | None) -> None:
        """`weight` [user] is what idle users are shown with."""
        self.views, self.users, self._weight = views, users, weight
        self._shown: dict[int, View] = {}

    def of_idle(self, stations: Indices) -> Views:
        """Return the views of idle stations: each has a row, with no gain and no backlog."""
        views = self.views
        rows = self.users.rows(self.users.first[stations])
        gain = np.zeros((len(rows), views.setup.cells, views.setup.subcarriers))
        weight = None if self._weight is None else self._weight[rows.user]
        return Views(views.plan, views.slot, rows, gain, weight, None, np.zeros(len(rows)))

    def view(self, station: int, setup: Setup) -> View:
        """Return copies, so that no array leads back to another cell's users or a later slot."""
        if station not in self._shown:
            self._shown[station] = self._view(station, setup)
        return self._shown[station]

    @cached_property
    def _positions(self) -> dict[int, int]:
        return {station: at for at, station in enumerate(self.views.station.tolist())}

    def _view(self, station: int, setup: Setup) -> View:
        views = self.views
        rows = self.views.rows
        at = self._positions.get(station)
        cell = views.plan.cell.item(station)
        users = self.users.count.item(station)
        weight = None if self._weight is None else self._weight[self.users.of(station)].copy()
        if at is None:
            gain: Floats | None = np.broadcast_to(0.0, (users, setup.cells, setup.subcarriers))
            interference_w = None
            backlog_bits: Floats | None = np.broadcast_to(0.0, users)
        else:
            gain = rows.spread(views.gain, at, users)
            interference_w = rows.spread(views.interference_w, at, users)
            backlog_bits = rows.spread(views.backlog_bits, at, users)
            if weight is not None and views.weight is not None:
                own = slice(rows.first.item(at), rows.first.item(at) + rows.count.item(at))
                weight[rows.place[own]] = views.weight[own]
        if weight is not None:
            weight.setflags(write=False)
        assert gain is not None
        return View(setup, cell, views.slot, gain, weight, interference_w, backlog_bits)


def refuse_faults(
    running: Running, views: Views, place: Indices, power_w: Floats, users: Indices
) -> None:
    """Raise a RunError for a station that oversteps its budget, or its `users` [station]."""
    if fault := first_fault(place, power_w, users[:, None], views.budget_w):
        entry = running.entry
        where = running.place(int(views.station[fault[0]]))
        raise RunError(f"scheme '{entry.name}' was stopped at {where}: {fault[1]} ({entry.file})")
