"""The run without end: play a few slots, tell the page, and take up what it has asked for."""

from concurrent.futures import Future, wait
from typing import Protocol

from channel_server.fleet import Fleet
from intercell.errors import InputError, RunError
from intercell.nodes.engine import Engine
from testbed.engines import Say
from testbed.live.history import History
from testbed.live.preparation import Prepared, difference, revise_aside
from testbed.live.roll import Roll
from testbed.live.stage import Stage
from testbed.live.state import LIMIT, PACE, Notice, Outline, Request, State
from testbed.live.tempo import Tempo

_QUICK_S = 0.05  # most changes are ready by then, and need not wait for another step


class Audience(Protocol):
    """Neither call may wait."""

    def publish(self, state: State) -> None: ...

    def take_request(self) -> Request:
        """Return all that was asked since the last call."""


class Show:
    def __init__(self, prepared: Prepared, pace: float, audience: Audience, say: Say) -> None:
        plan, channel = prepared.plan, prepared.plan.channel
        self._prepared, self._audience, self._say = prepared, audience, say
        self._tempo, self._history, self._roll = Tempo(pace), History(), Roll(channel.cells)
        self._outline = Outline(
            schemes=tuple(plan.rivals),
            cells=channel.cell_labels or tuple(map(str, range(channel.cells))),
            subcarriers=channel.subcarriers,
            power_w=plan.scenario.radio.power_w,
            trace=channel.trace_slots is not None,
        )
        self._notice, self._news = Notice(0, "accepted", ""), ""
        self._request: Request = {}
        self._revision: Future[Prepared] | None = None
        self._stage: Stage | None = None
        self._publish()

    def tell(self, news: str) -> None:
        """Pass the engine's news on to the terminal and the page."""
        self._say(news)
        self._news = news
        self._publish()

    def step(self, engine: Engine) -> None:
        """Play for a fraction of a second. Changes take effect between two steps."""
        if self._stage is None:
            if isinstance(engine, Fleet):
                self._roll.membership, self._news = engine.hub.membership, ""
            self._stage = Stage(engine, self._prepared, self._prepared.plan.first_scored)
        if self._revision is None:
            self._take_request()
        if self._revision and self._revision.done():
            self._stage = self._change(engine, self._revision, self._stage)
            self._revision = None
        slots = self._tempo.next_slots(self._stage.slot_s)
        reading = self._stage.play(slots, self._tempo.pacer)
        self._history.add(self._prepared.setting.scheme, reading)
        self._publish()

    def _take_request(self) -> None:
        self._request = self._audience.take_request()
        if self._request:
            automatic = "auto" if self._prepared.setting.automatic else None
            piloted = self._request.get(LIMIT, automatic) == "auto"
            text = "Choosing I on pilot drops…" if piloted else "Preparing the change…"
            self._notice = Notice(self._notice.number, "pending", text)
            self._revision = revise_aside(self._prepared, self._request)
            wait([self._revision], _QUICK_S)

    def _change(self, engine: Engine, revision: Future[Prepared], stage: Stage) -> Stage:
        try:
            prepared, tempo = revision.result(), Tempo(self._request.get(PACE, self._tempo.pace))
        except (InputError, RunError) as error:  # the latter from a scheme that fails on pilots
            self._settle("refused", f"Refused, and nothing changed. {error}")
            return stage
        changes = []
        if text := difference(self._prepared.setting, prepared.setting):
            self._publish()  # a long warm-up is still "preparing"
            stage, self._prepared = Stage(engine, prepared, stage.slot), prepared
            changes.append(text)
        if tempo.pace != self._tempo.pace:
            changes.append(f"pace {tempo.pace:g}")
        if changes:
            self._tempo = tempo
            self._history.mark(stage.slot, ", ".join(changes))
        self._settle("accepted", f"From slot {stage.slot:,}: {', '.join(changes) or 'no change'}")
        return stage

    def _settle(self, kind: str, text: str) -> None:
        self._notice = Notice(self._notice.number + 1, kind, text)
        self._say(text)

    def _publish(self) -> None:
        history = self._history
        state = State(
            outline=self._outline,
            setting=self._prepared.setting,
            pace=self._tempo.pace,
            reached_pace=self._tempo.reached,
            at_s=history.now_s(),
            reading=history.newest,
            points=tuple(history.points),
            marks=tuple(history.marks),
            processes=self._roll.call(),
            notice=self._notice,
            news=self._news,
        )
        self._audience.publish(state)
