"""A `BatchScheme` on a batch: one instance is called with the arrays of all stations."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bs_agent.reports import Decided, Reports, refuse_faults
from bs_agent.row_check import RowCheck
from intercell.arrays import Flags, Indices
from intercell.schemes import BatchScheme, Decision, Inboxes, Views
from intercell.schemes.registry import Entry
from intercell.signaling.instances import Draft, EntryOf, Running, random_stream
from intercell.signaling.links import Mail
from intercell.signaling.node import NodeConfig
from intercell.signaling.ports import Ports, Turn


class AllAtOnce:
    """The stations' scheme, as one instance for all."""

    def __init__(
        self, cells: Sequence[int], configs: Sequence[NodeConfig], entry_of: EntryOf, curve: bool
    ) -> None:
        entry = entry_of(0, cells[0])
        self.scheme = _started(entry, cells, configs)
        self.ports = Ports(cells, configs, self.scheme, curve, self.scheme.reads_sent)
        self._running, self._check = Running(entry, self.ports), None
        if entry.code_digest and len(self.ports.number) > 1:  # the built-in ones have their tests
            alone = [_started(entry.isolated(), [cell], configs[:1]) for cell in cells]
            self._check = RowCheck(self._running, alone)

    def send(self, number: int, reports: Reports, earlier: Reports) -> Mail | None:
        turn, views = self.ports.turn(number), reports.views
        drafts = self._drafts(turn, views) if len(views.rows) else []
        if views.setup.traffic:
            parting = np.any(turn.due, 1)
            parting[views.station] = False
            if parting.any():
                drafts += self._drafts(turn, reports.of_idle(parting.nonzero()[0]))
        return self._running.post(turn, drafts)

    def _drafts(self, turn: Turn, views: Views) -> list[Draft]:
        ends = self.ports.outgoing[turn.round].ends
        if not ends.codecs:
            return []
        due = turn.due[views.station] & self._call("recipients", views)
        given = self._call("send_all", views)
        fields = self._guarded(views, _by_neighbor, given, ends.codecs[0].arrays, due.shape)
        if self.ports.placebo:  # its messages go nowhere
            return []
        row, place = due.nonzero()
        link = views.station[row] * ends.width + place
        return [
            Draft(codec, link[own], {n: v[row[own], place[own]] for n, v in fields.items()})
            for codec, own in ends.by_codec(link)
        ]

    def inboxes(self, stations: Indices) -> Inboxes:
        """Return what these stations have heard, as far as it has been delivered."""
        ports = self.ports
        inboxes = ports.inboxes(len(ports.declared), stations)
        if not ports.declared:
            return inboxes
        received, heard = ports.incoming[0], inboxes.heard
        link = (stations[:, None] * received.ends.width + np.arange(received.ends.width))[heard]
        if not received.ends.codecs:  # these stations have no neighbor
            inboxes.fields = inboxes.sent = self.scheme.no_messages(heard.shape)
            return inboxes
        if self.scheme.reads_sent:
            # A message that crossed none of the station's own, as after a restart, is of no use.
            payloads = np.array(ports.crossed(0, link), object)
            crossed = np.not_equal(payloads, None)  # type: ignore[call-overload]
            heard[heard], link = crossed, link[crossed]
            inboxes.idle &= heard
            inboxes.sent = ports.crossed_ends(0).decoded(stations, heard, payloads[crossed])
        inboxes.fields = received.ends.decoded(stations, heard, received.payload[link])
        return inboxes

    def decide(self, reports: Reports, complete: Flags) -> Decided:
        """`complete` [station] says who has a message from every sender."""
        views = reports.views
        inboxes = self.inboxes(views.station)
        if self.scheme.reads_sent and self.scheme.waits_for_messages:
            complete = (inboxes.heard == views.is_neighbor).all(1)
        if complete.all():
            return Decided(self._decision("decide_all", views, inboxes), ~complete)
        shape = (len(complete), views.setup.subcarriers)
        decision = Decision(np.full(shape, -1), np.zeros(shape))
        for method, some in (("decide_all", complete), ("decide_all_in_outage", ~complete)):
            if some.any():
                part = self._decision(method, views.only(some), inboxes.only(some))
                decision = views.overruled(decision, some, part)
        return Decided(decision, ~complete)

    def _decision(self, method: str, views: Views, inboxes: Inboxes) -> Decision:
        given = self._call(method, views, inboxes)
        decision: Decision = self._guarded(views, _checked, method, given, views)
        # A row before the station's first must not pass for "no user".
        place = decision.user - views.rows.first[:, None]
        place = np.where(decision.user == -1, -1, place - (place < 0))
        refuse_faults(self._running, views, place, decision.power_w, views.rows.count)
        return decision

    def _call(self, method: str, views: Views, *inboxes: Inboxes) -> Any:
        found = self._guarded(views, getattr(self.scheme, method), views, *inboxes)
        if self._check and not self._check.compare(method, views, inboxes, found):
            self._check = None
        return found

    def _guarded(self, views: Views, step: Any, *arguments: object) -> Any:
        return self._running.guarded(int(views.station[0]), step, *arguments)


def _started(entry: Entry, cells: Sequence[int], configs: Sequence[NodeConfig]) -> BatchScheme:
    config = configs[0]
    # Users differ by drop, and nothing in a scheme may depend on which drops share a batch.
    setup = config.setup.model_copy(update={"users": (1,) * config.setup.cells})
    scheme = entry.build(setup, config.options)
    assert isinstance(scheme, BatchScheme)
    scheme.randoms = [random_stream(own, cell) for own in configs for cell in cells]
    scheme.report_slots = partial(config.csi.measured_in, first=config.first_scored)
    users = sum(own.setup.users[cell] for own in configs for cell in cells)
    entry.started(scheme.start, np.tile(cells, len(configs)), users)
    return scheme


def _by_neighbor(given: Any, arrays: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """Return each field as [station, neighbor, ...], or raise an error that says what is wrong."""
    if not isinstance(given, Mapping) or given.keys() != arrays.keys():
        raise ValueError(f"`send_all` must return a dict of {list(arrays)}, not {given!r:.60}")
    fields = {}
    for name, (own, _) in arrays.items():
        values = np.asarray(given[name], np.float64)
        wanted = (*shape, *own)
        if values.shape not in (wanted, (shape[0], 1, *own)):
            raise ValueError(f"field '{name}' has shape {values.shape}, not {wanted}")
        fields[name] = values if values.shape == wanted else np.broadcast_to(values, wanted)
    return fields


def _checked(method: str, decision: Any, views: Views) -> Decision:
    """Return a copy, since the scheme may write to its arrays again."""
    if not isinstance(decision, Decision):
        raise TypeError(f"`{method}` must return a Decision, not {type(decision).__name__}")
    user = np.array(decision.user)
    power_w = np.array(decision.power_w, np.float64)
    subcarriers, caps_w = views.setup.subcarriers, decision.neighbor_caps_w
    expected_w = None if views.setup.exact else decision.interference_w  # else no rate goes by it
    for name, values, shape in (
        ("user", user, (len(views.station), subcarriers)),
        ("power_w", power_w, (len(views.station), subcarriers)),
        ("interference_w", expected_w, (len(views.rows), subcarriers)),
        ("neighbor_caps_w", caps_w, (len(views.station), views.plan.width, subcarriers)),
    ):
        if values is not None and np.shape(values) != shape:
            raise ValueError(f"{name} needs shape {shape}, not {np.shape(values)}")
    if user.dtype.kind not in "iu":
        raise TypeError(f"user must hold integers, not {user.dtype}")
    if expected_w is not None and np.any(expected_w < 0):
        raise ValueError("interference_w holds a negative value")
    return Decision(user.astype(np.int64, copy=False), power_w, expected_w, caps_w)
