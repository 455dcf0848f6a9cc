"""The emulated backhaul, seen by a scheme that sends the slot number and shows what it got."""

import numpy as np
import pytest

from intercell import InputError, allocate
from intercell.scenario.backhaul import LinkQuality
from intercell.signaling.paths import Paths
from tests.protocol.test_links import carry
from tests.reference import run, slots_of

CLOCK = """
import numpy as np
from intercell.schemes import COORDINATOR, Decision, Field, Round, Scheme

class Clock(Scheme):
    rounds = [Round("clock", {{"slot": Field(axes=())}}, route, 64) for route in {routes}]

    def send(self, view, inbox):
        slot = min(m["slot"] for m in inbox.values()) if inbox else view.slot + 1000
        to = view.neighbors if self.rounds[inbox.next_round].route == "neighbors" else [COORDINATOR]
        return {{peer: {{"slot": slot}} for peer in to}}

    def coordinate(self, inbox):
        return {{cell: {{"slot": min(m["slot"] for m in inbox.values())}} for cell in inbox}}

    def decide(self, view, inbox):
        age = view.slot + 1000 - min(m["slot"] for m in inbox.values())
        return Decision(np.zeros(1, int), np.array([age / 1000]))
"""
ONE_HOP, THREE_HOPS = ["neighbors"], ["neighbors"] * 3
ROUND_TRIP = ["to-coordinator", "from-coordinator"]


@pytest.fixture
def ages(tmp_path):
    def measure(routes, slots=12, **keys):
        """Return the age [slot, cell] of what was used (NaN: fallback), and the results."""
        (tmp_path / "clock.py").write_text(CLOCK.format(routes=routes))
        tables = {key: "signaling" if key == "period" else "backhaul" for key in keys}
        changes = {f"{tables[key]}.{key}": value for key, value in keys.items()}
        changes |= {"schemes": [tmp_path / "clock.py"], "radio.subcarriers": 1}
        results = run({**changes, "drops": 1, "slots": slots}, save_allocations=True)
        power = results.allocations("clock")["power_w"][:, :, 0]
        return np.where(power > 30, np.nan, np.rint(power * 1000)), results

    return measure


@pytest.mark.parametrize(
    ("routes", "delay_ms", "age"),
    [
        *((ONE_HOP, delay, age) for delay, age in [(0, 0), (0.5, 0), (0.51, 1), (5, 5), (40, 40)]),
        *(
            (ROUND_TRIP, delay, age)
            for delay, age in [(0.25, 0), (0.3, 1), (0.7, 1), (5, 10), (30, 60)]
        ),
        *((THREE_HOPS, delay, age) for delay, age in [(0.1, 0), (0.6, 2), (0.8, 2), (2, 6)]),
    ],
)
def test_delays_add_up_and_the_warm_up_covers_them_from_the_first_slot(ages, routes, delay_ms, age):
    measured, results = ages(routes, delay_ms=delay_ms)
    assert (measured == age).all()
    clock = results.schemes["clock"]
    assert (clock.warm_up_slots, clock.fallback_rate) == (age, 0)
    assert clock.signaling.messages == 12 * 2 * len(routes)


def test_the_deadline_decides_in_which_slot_a_message_counts(ages):
    assert (ages(ONE_HOP, delay_ms=0.8, deadline=0.9)[0] == 0).all()
    assert (ages(ONE_HOP, delay_ms=0.1, deadline=0)[0] == 1).all()


@pytest.mark.parametrize(("routes", "lag"), [(ONE_HOP, 2), (ROUND_TRIP, 4)])
def test_a_period_longer_than_the_age_limit_is_stale_but_never_falls_back(ages, routes, lag):
    measured, results = ages(routes, slots=60, period=20, delay_ms=2)
    assert measured[:, 0].tolist() == [(slot - lag) % 20 + lag for slot in range(60)]
    assert results.schemes["clock"].signaling.messages == 3 * 2 * len(routes)


def test_jitter_and_loss_never_make_the_coordinator_answer_twice_a_period(ages):
    _, results = ages(ROUND_TRIP, slots=200, period=10, jitter_ms=4, loss=0.2)
    links = results.table("links")
    assert 15 <= links["messages"][links["sender"] == "coordinator"].max() <= 21


def test_capacity_delays_a_message_by_its_size_and_overload_builds_a_queue(ages):
    # A message is 8 bytes of payload, 5 around it and 2 of framing: 120 bits.
    assert ages(ONE_HOP, capacity_kbps=40, period=4)[0][:4, 0].tolist() == [4, 5, 6, 3]
    overloaded = ages(ONE_HOP, slots=40, capacity_kbps=60)[0][:, 0]
    assert overloaded[:8].tolist() == [2, 3, 3, 4, 4, 5, 5, 6]
    assert np.isnan(overloaded[-1])


def test_a_message_serves_for_the_set_age_beyond_its_delay_and_period(ages):
    measured, results = ages(ONE_HOP, slots=2000, delay_ms=3, loss=0.7, max_age_slots=2)
    assert set(measured[~np.isnan(measured)]) == {3, 4, 5, 6}
    assert results.schemes["clock"].fallback_rate == pytest.approx(0.7**4, abs=0.03)


def test_sent_is_delivered_plus_lost_plus_in_flight_on_every_link(ages):
    _, results = ages(ROUND_TRIP, slots=1500, delay_ms=2, jitter_ms=6, loss=0.2)
    links = results.table("links")
    assert len(links["messages"]) == 4
    assert (links["messages"] == links["delivered"] + links["lost"] + links["in_flight"]).all()
    assert links["in_flight"].sum() > 0
    assert links["lost"].sum() / links["messages"].sum() == pytest.approx(0.2, abs=0.02)


def test_a_preset_spans_its_latency_range(ages):
    measured, _ = ages(ONE_HOP, slots=1000, preset="fiber")
    assert (measured.min(), measured.max()) == (5, 10)


def test_one_link_can_differ_from_the_rest(ages):
    slow = [{"between": [1, "coordinator"], "delay_ms": 4}]
    assert ages(ROUND_TRIP, delay_ms=1, links=slow)[0][0].tolist() == [5, 8]
    with pytest.raises(InputError, match=r"backhaul.links\[0\].between"):
        ages(ONE_HOP, links=[{"between": [0, 2]}])


def test_with_every_message_lost_a_scheme_is_reuse_1_and_still_pays():
    results = run({"schemes": ["reuse-1", "distributed", "centralized"], "backhaul.loss": 1})
    plain, distributed, centralized = results.schemes.values()
    assert plain.sum_rate_bps == distributed.sum_rate_bps == centralized.sum_rate_bps
    assert (distributed.fallback_rate, distributed.guaranteed_rate_bps) == (1, 0)
    assert distributed.wire_bytes_per_slot == 414


def test_a_delayed_grant_is_the_one_for_the_gains_a_round_trip_ago_and_can_break_the_limit():
    keys = {"schemes": ["centralized"], "backhaul.delay_ms": 2, "channel.speed_kmh": 60}
    results = run({**keys, "drops": 1, "slots": 6}, save_allocations=True)
    radio = results.scenario.radio
    gain, serving = next(slots_of(results))
    fresh = allocate(
        gain, serving, power_w=radio.power_w, noise_w=radio.noise_w, limit_w=10 * radio.noise_w
    )
    assert results.allocations("centralized")["power_w"][4] == pytest.approx(fresh.power_w)
    assert results.schemes["centralized"].limit_violation_rate > 0.1


@pytest.mark.parametrize("scheme", ["distributed", "centralized", "benefit"])
def test_sending_only_changes_saves_bytes_and_changes_no_rate(scheme):
    keys = {"schemes": [scheme], "signaling.bits": 4, "slots": 20}
    full, changes = (run({**keys, "signaling.full_every": n}).schemes[scheme] for n in (1, 10))
    assert changes.sum_rate_bps == full.sum_rate_bps
    assert changes.signaling.wire_bytes < 0.8 * full.signaling.wire_bytes


def test_changes_to_a_lost_message_are_not_used():
    keys = {"schemes": ["distributed"], "signaling.bits": 4, "slots": 200, "backhaul.loss": 0.3}
    keys |= {"backhaul.max_age_slots": 3, "channel.speed_kmh": 0.1}
    full, changes = (
        run({**keys, "signaling.full_every": n}).schemes["distributed"] for n in (1, 20)
    )
    assert changes.fallback_rate > full.fallback_rate + 0.1


@pytest.mark.parametrize("delay_ms", [0.3, 0.6, 0.8, 1.7])
def test_a_capacity_far_above_the_load_changes_nothing(ages, delay_ms):
    free, queued = (ages(THREE_HOPS, delay_ms=delay_ms, capacity_kbps=c)[0] for c in (None, 1e9))
    assert np.array_equal(free, queued)


def test_the_queue_serves_by_sending_time_whatever_the_order_of_the_calls():
    path = Paths([LinkQuality(1.0, 0.0, 0.0, 8000.0)], [(0, 0, 1)])  # a byte takes a microsecond
    calls = [(0, 0, 100), (1, -50, 80), (2, 20, 10), (3, 400, 5)]
    transits = [carry(path, 7, number, sent_us * 1000, size) for number, sent_us, size in calls]
    transits.append(carry(path, 8, 0, 402_000, 5))
    assert [t.arrival_ns[0] / 1000 - 1000 for t in transits] == [130, 30, 140, 405, 410]


def test_a_message_that_the_queue_puts_off_is_delivered_late(ages):
    # A message takes 0.3 ms. Each answer leaves at 0.9 ms, and holds up the next slot's first round
    # until 0.2 ms; that one then arrives at 1.1 ms, where with no wait it would at 0.9 ms.
    waiting = ages(ONE_HOP * 2, slots=30, delay_ms=0.6, capacity_kbps=400, deadline=0.85)[0]
    assert set(waiting.ravel()) == {1, 2}


def test_an_answer_knows_nothing_of_a_slot_that_began_after_it_left(tmp_path):
    code = CLOCK.format(routes=ONE_HOP * 2).replace(
        'min(m["slot"] for m in inbox.values()) if inbox else view.slot', "view.slot"
    )
    (tmp_path / "clock.py").write_text(code)
    keys = {"schemes": [tmp_path / "clock.py"], "radio.subcarriers": 1, "backhaul.delay_ms": 0.7}
    # The answer leaves 0.7 ms into a slot, and is first used in the next one.
    assert (run(keys, save_allocations=True).allocations("clock")["power_w"] == 0.001).all()
