"""The interface of a scheme that decides for many stations in one call."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from intercell.arrays import Flags, Indices
from intercell.errors import InputError
from intercell.schemes.interface import Decision, Inbox, Messages, Scheme, View
from intercell.schemes.views import Fields, Inboxes, Views


class BatchScheme(Scheme):
    """A rule over a leading axis of stations, which must not see each other's rows.

    A station's process calls it with one station, and the inline engine with those of many drops.
    It has at most one round, to the neighbors, whose fields have no axis of users or cells. Its
    `setup` is common to all its stations: `power_w` is the greatest budget, and `users` are all 1.

    A `Decision` here holds rows and watts [station, subcarrier], the interference [row, subcarrier]
    and the neighbors' caps [station, neighbor, subcarrier].
    """

    reads_sent: ClassVar[bool] = False  # it reads `inboxes.sent`
    randoms: Sequence[np.random.Generator]  # [station]: its own stream; set before `start`
    _started = False

    def start(self, cells: Indices, users: int) -> None:
        """Make a drop's first state, by `views.station` and `views.user`. cells: [station]."""

    def recipients(self, views: Views) -> Flags:
        """Return [station, neighbor] who gets a message. It is called just before `send_all`."""
        return views.is_neighbor

    def send_all(self, views: Views) -> Mapping[str, ArrayLike]:
        """Return each field as [station, neighbor, ...], or as [station, 1, ...] for all alike.

        Stations that have just fallen idle come in a call of their own, each with a row of no gain.
        """
        raise NotImplementedError("a batch scheme with a round needs a method `send_all`")

    def decide_all(self, views: Views, inboxes: Inboxes) -> Decision:
        """Return these stations' users and powers."""
        raise NotImplementedError("a batch scheme needs a method `decide_all`")

    def decide_all_in_outage(self, views: Views, inboxes: Inboxes) -> Decision:
        """Return the fallback of stations that lack a message, by default that of `reuse-1`."""
        return equal_powers(views)

    # The per-station methods run a batch of one, for subclasses that override some of them.

    def send(self, view: View, inbox: Inbox) -> Messages:
        views = self.views_of(view)
        wanted, fields = self.recipients(views)[0], self.send_all(views)
        by_neighbor = {name: _for_each(values, len(wanted)) for name, values in fields.items()}
        return {
            cell: {name: values[place] for name, values in by_neighbor.items()}
            for place, cell in enumerate(view.neighbors)
            if wanted[place]
        }

    def decide(self, view: View, inbox: Inbox) -> Decision:
        views = self.views_of(view)
        return _of_one(self.decide_all(views, self.inboxes_of(view, inbox)), view, views)

    def decide_in_outage(self, view: View, inbox: Inbox) -> Decision:
        views = self.views_of(view)
        return _of_one(self.decide_all_in_outage(views, self.inboxes_of(view, inbox)), view, views)

    def inboxes_of(self, view: View, inbox: Inbox) -> Inboxes:
        """Return one station's inbox as a batch."""
        inboxes = Inboxes.of(view, inbox, self.no_messages)
        if self.reads_sent:
            sent = Inbox(inbox.next_round, inbox.sent)
            sent.update({cell: inbox.sent(cell) for cell in inbox})
            inboxes.sent = Inboxes.of(view, sent, self.no_messages).fields
        return inboxes

    def views_of(self, view: View) -> Views:
        """Return one station's view as a batch, and `start` that batch if this is its first."""
        if not self._started:
            self._started, self.randoms = True, [self.random] if hasattr(self, "random") else []
            self.start(np.array([view.cell]), len(view.gain))
        return Views.of(view)

    def no_messages(self, shape: tuple[int, ...]) -> Fields:
        """Return zeros [*shape, ...] for each field that has fixed axes."""
        sizes = {"subcarrier": self.setup.subcarriers}
        return {
            name: np.zeros(
                [*shape, *(sizes[axis] if isinstance(axis, str) else axis for axis in field.axes)],
                bool if field.scale == "flag" else float,
            )
            for declared in self.rounds[:1]
            for name, field in declared.fields.items()
            if all(axis in sizes or isinstance(axis, int) for axis in field.axes)
        }


def runs_as_batch(scheme: type[Scheme]) -> bool:
    """Whether one instance decides for many stations: it overrides no per-station method."""
    return issubclass(scheme, BatchScheme) and all(
        getattr(scheme, name) is getattr(BatchScheme, name)
        for name in ("send", "decide", "decide_in_outage")
    )


def check_batch_rounds(scheme: Scheme) -> None:
    """Raise an InputError for messages whose shapes could differ between stations."""
    if len(scheme.rounds) > 1 or any(declared.route != "neighbors" for declared in scheme.rounds):
        raise InputError("a BatchScheme has at most one round, to the neighbors; use Scheme")
    if not scheme.rounds:
        return
    for name, field in scheme.rounds[0].fields.items():
        if {field.scale, *field.axes} & {"user", "neighbor", "other-cell"}:
            raise InputError(
                f"field '{name}' is by user or by cell, which a BatchScheme cannot send; use Scheme"
            )


def equal_powers(views: Views) -> Decision:
    """Return P/N everywhere, for the user with the best SINR if all busy cells do the same."""
    gamma = views.gamma(views.unless_idle(views.interference()))
    user = views.best_user(gamma * views.per_row(views.equal_power_w))
    return Decision(user, views.equal_power_w.repeat(views.setup.subcarriers, 1))


def _for_each(values: ArrayLike, neighbors: int) -> NDArray[Any]:
    own = np.asarray(values)[0]
    return np.broadcast_to(own, (neighbors, *own.shape[1:]))


def _of_one(decision: Decision, view: View, views: Views) -> Decision:
    """Return the decision of a batch of one in the terms of its `View`."""
    user = np.append(views.rows.place, -1)[decision.user[0]]
    expected_w, caps_w = None, decision.neighbor_caps_w
    if decision.interference_w is not None and not np.isnan(decision.interference_w).all():
        expected_w = np.zeros(view.own_gain.shape)
        expected_w[views.rows.place] = decision.interference_w
    caps_w = None if caps_w is None else caps_w[0, : len(view.neighbors)]
    return Decision(user, decision.power_w[0], expected_w, caps_w)
