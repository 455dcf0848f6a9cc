"""The check that no row of a user's `BatchScheme` sees another."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from intercell.errors import RunError
from intercell.schemes import BatchScheme, Decision, Inboxes, Views
from intercell.schemes.rows import Rows
from intercell.schemes.views import Plan
from intercell.signaling.instances import Running

_DECISIONS = 24  # slots in which several stations decide together; then the check ends


class RowCheck:
    """Runs each station of the first drop alone too, as its process would, and compares."""

    def __init__(self, running: Running, alone: Sequence[BatchScheme]) -> None:
        """`alone` holds an instance for each of those stations."""
        self._running, self._alone, self._left = running, alone, _DECISIONS

    def compare(self, method: str, views: Views, inboxes: Sequence[Inboxes], together: Any) -> bool:
        """Raise a RunError if a station does otherwise alone. Return whether to go on checking."""
        checked = (views.station < len(self._alone)).nonzero()[0].tolist()
        for at in checked:
            station = int(views.station[at])
            one = np.arange(len(views.station)) == at
            own = _renumbered(views.only(one))
            call = getattr(self._alone[station], method)
            alone = self._running.guarded(station, call, own, *(i.only(one) for i in inboxes))
            if not self._running.guarded(station, _alike, together, views, at, alone, own):
                entry = self._running.entry
                raise RunError(
                    f"scheme '{entry.name}' was stopped at {self._running.place(station)}: its "
                    f"`{method}` gives another result for that station alone than among others. A "
                    "BatchScheme must not reduce over stations, share state between them, or draw "
                    f"from any stream but their own `randoms` ({entry.file})"
                )
        self._left -= isinstance(together, Decision) and bool(checked) and len(views.station) > 1
        return self._left > 0


def _renumbered(views: Views) -> Views:
    """Return one station's views with the numbers that they have in its own process."""
    rows = Rows(np.zeros(1, np.int64), views.rows.count, views.rows.place, views.rows.place)
    return replace(views, plan=Plan(views.setup, views.cell), rows=rows)


def _alike(together: Any, views: Views, at: int, alone: Any, own: Views) -> bool:
    pairs = zip(_parts(together, views, at), _parts(alone, own, 0), strict=True)
    return all(np.allclose(ours, theirs, 1e-9, 0.0, equal_nan=True) for ours, theirs in pairs)


def _parts(found: Any, views: Views, at: int) -> list[Any]:
    """Return the arrays of a method's result that are one station's."""
    if isinstance(found, Mapping):
        return [np.asarray(found[name], float)[at] for name in sorted(found)]
    if not isinstance(found, Decision):
        return [np.asarray(found, float)[at]]
    user = np.asarray(found.user)[at]
    expected_w = found.interference_w
    expected_w = np.broadcast_to(np.nan if expected_w is None else expected_w, views.own_gain.shape)
    caps_w = np.inf if found.neighbor_caps_w is None else found.neighbor_caps_w[at]
    place = np.where(user < 0, -1, user - views.rows.first[at])
    return [place, np.asarray(found.power_w)[at], expected_w[views.rows.owner == at], caps_w]
