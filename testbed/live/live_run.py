"""The run without end: play a few slots, tell the page, and take up what it has asked for."""

import pickle
import time
from collections import Counter, deque
from concurrent.futures import Future, wait
from typing import Protocol

import numpy as np

from channel_server.node_server import Membership
from channel_server.pacing import Pacer
from channel_server.scoring import true_caps
from channel_server.service import ProcessEngine
from channel_server.slot_loop import Engine, SlotLoop
from intercell.arrays import Floats
from intercell.errors import InputError, RunError
from intercell.results.drops import Slots
from testbed.live.preparation import Prepared, revise_aside
from testbed.live.state import (
    LIMIT,
    PACE,
    WINDOW_S,
    Mark,
    Outline,
    Process,
    RatePoint,
    Reading,
    Reply,
    Request,
    Setting,
    State,
    Tried,
    checked_pace,
    difference,
)
from testbed.running.engines import Say

_MOST_FILES = 500  # the last ones make the page's file rates
_STEP_S = 0.2
_FORGIVEN_S = 0.5  # a longer hold-up is not made up for, which would look like fast-forward
_MEASURED_S = 2.0

_QUICK_S = 0.05  # most changes are ready by then, and need not wait for another step


class Segment:
    """One setting on an engine, from the slot at which it took effect in every process."""

    def __init__(self, engine: Engine, prepared: Prepared, slot: int) -> None:
        run = prepared.drop_run(slot)
        self._engine, self.loop = engine, SlotLoop([run])
        self._totals = prepared.resolved.new_totals(run)
        self.slot_s: float | None = None  # what a slot takes of late, waiting apart
        self.loop.warm_up(engine)

    def play(self, slots: int, pacer: Pacer | None = None) -> Reading:
        """Play one or more slots, and return the reading of all so far."""
        totals, run = self._totals, self.loop.run
        results = list(self.loop.play(self._engine, slots, pacer))
        totals.add(Slots.by_drop(results)[0])
        del totals.files[:-_MOST_FILES]
        self.slot_s = float(np.median([result.seconds for result in results]))
        totals.add_links(self._engine.collect().drops[0].links, run.config.is_free)
        last, cap_w = results[-1], None
        if totals.limit.db is not None:
            cap_w = true_caps(run.drop.gains(last.slot, 1)[0], last.user[0], run.config.setup)
        copied = pickle.loads(pickle.dumps(totals))
        return Reading(run.config.first_scored, copied, last.power_w[0], cap_w)


class SlotRate:
    """The pace of a live run, and how many slots to play between two looks at the page."""

    def __init__(self, pace: object) -> None:
        self.pace = checked_pace(pace)
        self.reached: float | None = None  # slots a second
        self.pacer, self._due = Pacer(1 / self.pace), time.monotonic()
        self._counted, self._counted_since = 0, self._due

    def next_slots(self, slot_s: float | None) -> int:
        """Return the length of the next step. `slot_s` is what a slot costs, if that is known."""
        now = time.monotonic()
        if now - self._due > _FORGIVEN_S:
            self.pacer, self._due = Pacer(1 / self.pace), now
        if not self._counted:
            self._counted_since = now
        elif now - self._counted_since > _MEASURED_S:
            self.reached = self._counted / (now - self._counted_since)
            self._counted, self._counted_since = 0, now
        slots = 1 if slot_s is None else max(1, round(_STEP_S / max(slot_s, 1 / self.pace)))
        self._due += slots / self.pace
        self._counted += slots
        return slots


class History:
    """The last minute of rates and changes. Older ones are forgotten, so memory stays flat."""

    def __init__(self) -> None:
        self.points: deque[RatePoint] = deque()
        self.marks: deque[Mark] = deque()
        self.tried: dict[str, Tried] = {}  # by scheme; these stay
        self.newest: Reading | None = None
        self._began = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._began

    def mark(self, slot: int, text: str) -> None:
        number = self.marks[-1].number + 1 if self.marks else 0
        self.marks.append(Mark(number, self.now_s(), slot, text))

    def add(self, setting: Setting, reading: Reading) -> None:
        """Take the slots by which `reading` goes beyond the one before."""
        now_s, last, totals = self.now_s(), self.newest, reading.totals
        sums = _sums(reading) - (_sums(last) if last and last.since == reading.since else 0)
        achieved, guaranteed, size = (sums[1:] / sums[0]).tolist()
        guaranteed = guaranteed if totals.promises else None
        self.newest, scheme = reading, setting.scheme
        self.points.append(RatePoint(now_s, reading.since, scheme, achieved, guaranteed, size))
        self.tried[scheme] = Tried(setting, totals.achieved_bps, reading.wire_bytes / totals.slots)
        while self.points[0].at_s < now_s - WINDOW_S:
            self.points.popleft()
        # The oldest mark stays for as long as any of its stretch is in the window.
        while len(self.marks) > 1 and self.marks[1].at_s < now_s - WINDOW_S:
            self.marks.popleft()


def _sums(reading: Reading) -> Floats:
    totals = reading.totals
    rates_bps = (totals.sum_rate_bps, totals.guaranteed_rate_bps)
    return np.array([totals.slots, *rates_bps, reading.wire_bytes])


class ProcessStatus:
    """The state of each process, by the channel server's membership."""

    def __init__(self, cells: int) -> None:
        self.membership = Membership(cells)  # empty, until the server's own replaces it
        self._identities: dict[int, bytes] = {}
        self._rejoins: Counter[int] = Counter()

    def call(self) -> tuple[Process, ...]:
        members = self.membership.members
        for node, member in members.items():
            self._rejoins[node] += self._identities.get(node, member.identity) != member.identity
            self._identities[node] = member.identity
        return tuple(
            Process(node, self._state(node), self._rejoins[node]) for node in self.membership.nodes
        )

    def _state(self, node: int) -> str:
        if node in self.membership.members:
            return "running"
        return "lost" if node in self._identities else "waiting"


class PageLink(Protocol):
    """The page as the run sees it. Neither call may wait."""

    def publish(self, state: State) -> None: ...

    def take_request(self) -> Request:
        """Return all that was asked since the last call."""


class LiveRun:
    """A run without end, which a page shows and steers."""

    def __init__(self, prepared: Prepared, pace: float, page: PageLink, say: Say) -> None:
        resolved, channel = prepared.resolved, prepared.resolved.channel
        self._prepared, self._page, self._say = prepared, page, say
        self._rate = SlotRate(pace)
        self._history = History()
        self._processes = ProcessStatus(channel.cells)
        self._outline = Outline(
            schemes=tuple(resolved.rivals),
            cells=channel.cell_labels or tuple(map(str, range(channel.cells))),
            subcarriers=channel.subcarriers,
            budgets_w=channel.budgets_w,
            trace=channel.trace_slots is not None,
            one_drop=bool(resolved.trace and resolved.trace.drops == 1),
            has_pilots=not (channel.trace_slots or resolved.scenario.traffic.files),
        )
        self._notice, self._news = Reply(0, "accepted", ""), ""
        self._request: Request = {}
        self._revision: Future[Prepared] | None = None
        self._segment: Segment | None = None
        self._publish()

    def tell(self, news: str) -> None:
        """Pass the engine's news on to the terminal and the page."""
        self._say(news)
        self._news = news
        self._publish()

    def step(self, engine: Engine) -> None:
        """Play for a fraction of a second. Changes take effect between two steps."""
        if self._segment is None:
            if isinstance(engine, ProcessEngine):
                self._processes.membership, self._news = engine.server.membership, ""
            self._segment = Segment(engine, self._prepared, self._prepared.resolved.first_scored)
            self._history.mark(self._segment.loop.slot, self._prepared.setting.scheme)
        if self._revision is None:
            self._take_request()
        if self._revision and self._revision.done():
            self._segment = self._change(engine, self._revision, self._segment)
            self._revision = None
        slots = self._rate.next_slots(self._segment.slot_s)
        reading = self._segment.play(slots, self._rate.pacer)
        self._history.add(self._prepared.setting, reading)
        self._publish()

    def _take_request(self) -> None:
        self._request = self._page.take_request()
        if self._request:
            automatic = "auto" if self._prepared.setting.automatic else None
            piloted = self._request.get(LIMIT, automatic) == "auto"
            text = "Choosing I on pilot drops…" if piloted else "Preparing the change…"
            self._notice = Reply(self._notice.number, "pending", text)
            self._revision = revise_aside(self._prepared, self._request)
            wait([self._revision], _QUICK_S)

    def _change(self, engine: Engine, revision: Future[Prepared], segment: Segment) -> Segment:
        try:
            prepared = revision.result()
            rate = SlotRate(self._request.get(PACE, self._rate.pace))
        except (InputError, RunError) as error:  # the latter from a scheme that fails on pilots
            self._settle("refused", f"Refused, and nothing changed. {error}")
            return segment
        changes = []
        if text := difference(self._prepared.setting, prepared.setting):
            self._publish()  # a long warm-up is still "preparing"
            segment = Segment(engine, prepared, segment.loop.slot)
            self._prepared = prepared
            changes.append(text)
        if rate.pace != self._rate.pace:
            changes.append(f"pace {rate.pace:g}")
        if changes:
            self._rate = rate
            self._history.mark(segment.loop.slot, ", ".join(changes))
        self._settle(
            "accepted", f"From slot {segment.loop.slot:,}: {', '.join(changes) or 'no change'}"
        )
        return segment

    def _settle(self, kind: str, text: str) -> None:
        self._notice = Reply(self._notice.number + 1, kind, text)
        self._say(text)

    def _publish(self) -> None:
        history = self._history
        state = State(
            outline=self._outline,
            setting=self._prepared.setting,
            pace=self._rate.pace,
            reached_pace=self._rate.reached,
            at_s=history.now_s(),
            reading=history.newest,
            points=tuple(history.points),
            marks=tuple(history.marks),
            tried=tuple(history.tried.values()),
            processes=self._processes.call(),
            notice=self._notice,
            news=self._news,
        )
        self._page.publish(state)
