"""The endless run and its changes, without a page."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed
from channel_server.slot_loop import Engine
from intercell.scenario import load_scenario
from testbed.live.charts import RateChart
from testbed.live.live_run import History, LiveRun, Segment
from testbed.live.preparation import prepare, revise, with_the_papers_schemes
from testbed.live.state import (
    BITS,
    DELAY,
    DROP,
    FASTEST,
    LIMIT,
    PACE,
    SCHEME,
    WINDOW_S,
    Mark,
    Reading,
    Request,
    State,
)
from testbed.planning.resolved import ResolvedScenario
from testbed.running.engines import processes
from testbed.running.inline import InlineEngine
from testbed.running.tuning import tune
from tests.live.running import eventually

SMALL = {
    "schemes": ["distributed", "centralized", "reuse-1"],
    "network.users_per_cell": 2,
    "radio.subcarriers": 4,
    "channel.speed_kmh": 30,
    "on_failure": "continue",
}


def small_plan(changes: Request | None = None) -> ResolvedScenario:
    return ResolvedScenario(load_scenario(None, SMALL | (changes or {})))


def trace_plan(folder: Path, slots: int) -> ResolvedScenario:
    gain = np.random.default_rng(1).exponential(1e-12, (slots, 4, 2, 3))
    np.savez(folder / "trace.npz", gain=gain, serving=[0, 0, 1, 1])
    changes = {"schemes": SMALL["schemes"], "channel.trace": folder / "trace.npz"}
    return ResolvedScenario(load_scenario(None, changes))


class Viewer:
    """Stands in for the page."""

    def __init__(
        self, resolved: ResolvedScenario, engine: Engine | None = None, pace: float = 200
    ) -> None:
        self._request: Request = {}
        self._engine = engine or InlineEngine()
        self._show = LiveRun(prepare(resolved, "distributed"), pace, self, lambda _: None)
        self.step()

    def publish(self, state: State) -> None:
        self.state = state

    def take_request(self) -> Request:
        request, self._request = self._request, {}
        return request

    def step(self) -> Reading:
        self._show.step(self._engine)
        assert self.state.reading
        return self.state.reading

    def ask(self, request: Request) -> Reading:
        self._request, number = dict(request), self.state.notice.number
        eventually(lambda: self.step() and self.state.notice.number > number)
        assert self.state.reading
        return self.state.reading


@pytest.mark.parametrize(
    "change", [pytest.param({}, marks=pytest.mark.slow), {LIMIT: 20.0, BITS: 6, DELAY: 2.0}]
)
def test_after_a_swap_the_processes_give_what_an_inline_run_gives_in_those_slots(
    change: Request,
) -> None:
    resolved = small_plan()
    with processes(resolved, lambda _: None) as fleet:
        viewer = Viewer(resolved, fleet)
        viewer.ask({SCHEME: "centralized", DROP: True, **change})
        reading = viewer.step()
    end = reading.since + reading.totals.slots
    same = SMALL | change | {"schemes": ["centralized"], "drops": 2, "slots": end}
    results = testbed.run(load_scenario(None, same), engine="inline", save_allocations=True)
    slots = results.table("slots")
    rates = slots["sum_rate_bps"][(slots["drop"] == 1) & (slots["slot"] >= reading.since)]
    assert reading.since > 0
    assert reading.totals.achieved_bps == pytest.approx(rates.mean(), rel=1e-9)
    assert viewer.state.points[-1].since == reading.since
    np.testing.assert_array_equal(
        reading.power_w, results.allocations("centralized")["power_w"][-1]
    )
    assert sum(
        link.wire_bytes / reading.totals.slots for link in reading.totals.links
    ) == pytest.approx(results.schemes["centralized"].wire_bytes_per_slot)


def test_a_change_takes_effect_at_the_next_slot_and_says_so() -> None:
    viewer = Viewer(small_plan())
    reading = viewer.ask({SCHEME: "reuse-1", DELAY: 3})
    assert viewer.state.notice.text == f"From slot {reading.since}: reuse-1, delay 3 ms"
    assert [mark.slot for mark in viewer.state.marks] == [0, reading.since]
    assert reading.totals.guaranteed_bps is None
    assert not reading.totals.links


def test_points_are_the_means_of_their_own_slots() -> None:
    viewer = Viewer(small_plan())
    before, after = viewer.step(), viewer.step()
    alone = Segment(InlineEngine(), prepare(small_plan(), "distributed"), before.totals.slots)
    reading, point = alone.play(after.totals.slots - before.totals.slots), viewer.state.points[-1]
    assert point.achieved_bps == pytest.approx(reading.totals.achieved_bps)
    assert point.guaranteed_bps == pytest.approx(reading.totals.guaranteed_bps)
    assert reading.cap_w is not None
    assert (reading.power_w <= reading.cap_w * (1 + 1e-9)).all()


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({BITS: 40, SCHEME: "centralized"}, "signaling.bits"),
        ({DELAY: -1}, "backhaul.delay_ms"),
        ({LIMIT: float("nan")}, "interference_limit_db"),
        ({SCHEME: "mine.py"}, "not in this run"),
        ({PACE: 0, SCHEME: "centralized"}, "pace"),
        ({PACE: "fast"}, "pace"),
        ({PACE: 30, BITS: 0}, "signaling.bits"),
    ],
)
def test_a_refused_change_names_its_cause_and_changes_nothing(
    request_: Request, cause: str
) -> None:
    viewer = Viewer(small_plan())
    before = viewer.state
    reading = viewer.ask(request_)
    assert viewer.state.notice.kind == "refused"
    assert cause in viewer.state.notice.text
    assert (viewer.state.setting, viewer.state.pace) == (before.setting, before.pace)
    assert reading.since == 0


def test_a_new_pace_leaves_the_episode_alone() -> None:
    viewer = Viewer(small_plan())
    assert viewer.ask({PACE: FASTEST}).since == 0
    assert viewer.state.pace == FASTEST


@pytest.mark.slow
def test_an_automatic_limit_is_chosen_anew_for_each_scheme() -> None:
    automatic = revise(prepare(small_plan(), "distributed"), {LIMIT: "auto"})
    (limit_db,) = tune(small_plan({LIMIT: "auto"}), "distributed").values.values()
    assert automatic.setting.limit_db == limit_db
    reading = Segment(InlineEngine(), revise(automatic, {SCHEME: "reuse-1"}), 0).play(1)
    assert (reading.cap_w, reading.totals.violation_rate) == (None, None)


def test_changes_add_up_and_a_link_without_a_delay_follows_each() -> None:
    prepared = prepare(small_plan({"backhaul.links": [{"between": [0, 1]}]}), "distributed")
    for request in ({DELAY: 2}, {BITS: 4}, {DELAY: 5}):
        prepared = revise(prepared, request)
    assert prepared.resolved.scenario.backhaul.quality(0, 1).delay_ms == 5
    assert prepared.setting.bits == 4


def test_a_trace_loops_also_in_the_warm_up(tmp_path: Path) -> None:
    prepared = revise(prepare(trace_plan(tmp_path, 5), "distributed"), {DELAY: 2})
    segment = Segment(InlineEngine(), prepared, 0)
    once, four_times = segment.play(5), segment.play(15)
    assert four_times.totals.achieved_bps == pytest.approx(once.totals.achieved_bps)
    assert four_times.totals.fallback_rate == 0


@pytest.mark.parametrize("request_", [{LIMIT: "auto"}, {DROP: True}, {DELAY: 9}])
def test_a_trace_refuses_what_it_is_too_short_for(tmp_path: Path, request_: Request) -> None:
    viewer = Viewer(trace_plan(tmp_path, 5))
    viewer.ask(request_)
    assert viewer.state.notice.kind == "refused"
    assert "trace" in viewer.state.notice.text


def test_history_forgets_what_has_left_the_chart(monkeypatch: pytest.MonkeyPatch) -> None:
    prepared, kept = prepare(small_plan(), "reuse-1"), History()
    segment = Segment(InlineEngine(), prepared, 0)
    for second in range(3 * int(WINDOW_S)):
        monkeypatch.setattr(kept, "now_s", lambda now=second: now)
        kept.mark(second, "change")
        kept.add(prepared.setting, segment.play(1))
    assert len(kept.points) == len(kept.marks) - 1 == WINDOW_S + 1


def test_a_swap_keeps_what_each_scheme_paid_and_got() -> None:
    viewer = Viewer(with_the_papers_schemes(small_plan(), pytest.fail))
    readings = [viewer.ask({SCHEME: name}) for name in ("centralized", "reuse-1")]
    _, *tried = viewer.state.tried
    assert [own.setting.scheme for own in tried] == ["centralized", "reuse-1"]
    assert [own.achieved_bps for own in tried] == [own.totals.achieved_bps for own in readings]
    sizes = [own.wire_bytes for own in tried]
    assert sizes[0] > sizes[1] == 0
    assert [point.wire_bytes for point in viewer.state.points if point.since][-1] == 0
    assert sizes[0] in [point.wire_bytes for point in viewer.state.points]


def test_the_page_always_offers_both_of_the_papers_schemes() -> None:
    resolved = ResolvedScenario(load_scenario({"schemes": ["benefit"]}))
    offered = with_the_papers_schemes(resolved, pytest.fail).rivals
    assert list(offered) == ["benefit", "distributed", "centralized"]


def test_a_label_stands_over_its_own_stretch_only() -> None:
    viewer, chart = Viewer(small_plan()), RateChart()
    viewer.ask({SCHEME: "reuse-1"})
    marks = [Mark(0, 0, 0, "distributed"), Mark(1, 70, 0, "centralized"), Mark(2, 76, 0, "benefit")]
    chart.show(replace(viewer.state, marks=marks, at_s=77))
    assert chart._marks.data["s"] == [-60, -7, -1]
    assert chart._marks.data["text"] == ["distributed", "centr…", "benefit"]
