"""The two ends of a link and the waiting for messages, on timetables worked out by hand."""

import numpy as np
import pytest
from scipy import stats

from intercell.scenario.backhaul import LinkQuality
from intercell.schemes import Field
from intercell.signaling.codec import Envelope, Malformed, encode_message, message_bytes
from intercell.signaling.counter import COSTS, FATES
from intercell.signaling.links import Coded, Ends, Receivers, Senders
from intercell.signaling.paths import Paths, Transit, longest_ns
from tests.protocol.test_codec import codec
from tests.reference import run

CODEC = codec({"x": Field()}, 16, bits=8)  # a payload is 16 codes of a byte each
ENDS = Ends([(1,)], 1, [[CODEC]])
LIFE_NS = 100
REPORTER = """
import numpy as np
from intercell.schemes import COORDINATOR, Decision, Field, Round, Scheme

class Clock(Scheme):
    '''Shows the age of the newest report behind its grant. Station 1 skips slot 4.'''
    rounds = [
        Round(route, {"slot": Field(axes=())}, route, 64)
        for route in ("to-coordinator", "from-coordinator")
    ]

    def send(self, view, inbox):
        return {} if (view.cell, view.slot) == (1, 4) else {COORDINATOR: {"slot": view.slot + 99}}

    def coordinate(self, inbox):
        return {cell: {"slot": max(m["slot"] for m in inbox.values())} for cell in inbox}

    def decide(self, view, inbox):
        return Decision(np.zeros(1, int), np.array([view.slot + 99 - inbox[COORDINATOR]["slot"]]))
"""
CROSSING = """
import numpy as np
from intercell.schemes import Decision, Field, Round, Scheme

class Clock(Scheme):
    '''Shows by how much its own message is older than the one that it crossed.'''
    rounds = [Round("clock", {{"slot": Field(axes=())}}, bits=64)]

    def send(self, view, inbox):
        silent = view.cell == 0 and view.slot in {silent}
        return {{}} if silent else {{1 - view.cell: {{"slot": view.slot + 99}}}}

    def decide(self, view, inbox):
        peer = 1 - view.cell
        lead = inbox[peer]["slot"] - inbox.sent(peer)["slot"]
        return Decision(np.zeros(1, int), np.array([abs(lead)]))
"""


def shown(folder, code, keys):
    """Return what station 0 shows as its power in each slot, or None for a fallback."""
    (folder / "clock.py").write_text(code)
    keys = {"schemes": [folder / "clock.py"], "radio.subcarriers": 1, "drops": 1, **keys}
    power = run(keys, save_allocations=True).allocations("clock")["power_w"][:, 0, 0]
    return [None if watts > 39 else watts for watts in power.tolist()]


@pytest.mark.parametrize(
    ("delay_ms", "deadline", "ages"),
    [
        (0, 0.5, [0, 1, 2, 3, 4, 5, 6, 3, 0, 1, 2, 3]),
        (0, 0, [0, 1, 2, 3, 4, 5, 6, 3, 0, 1, 2, 3]),
        (0.2, 0.5, [0, 1, 2, 3, 4, 5, 6, 3, 0, 1, 2, 3]),
        (0.6, 0.5, [4, 1, 2, 3, 4, 5, 6, 7, 4, 1, 2, 3]),
        (1, 0.5, [4, 5, 2, 3, 4, 5, 6, 7, 8, 5, 2, 3]),
        (1, 1, [4, 1, 2, 3, 4, 5, 6, 7, 8, 1, 2, 3]),
    ],
)
def test_a_lone_report_is_answered_when_it_has_waited_out_its_period(
    tmp_path, delay_ms, deadline, ages
):
    keys = {"backhaul.delay_ms": delay_ms, "backhaul.deadline": deadline, "signaling.period": 4}
    assert shown(tmp_path, REPORTER, keys | {"slots": 12}) == ages


def test_a_station_recalls_its_message_of_the_same_slot_however_late_the_other_is(tmp_path):
    keys = {"backhaul.delay_ms": 2, "backhaul.jitter_ms": 4, "backhaul.loss": 0.3, "slots": 60}
    assert shown(tmp_path, CROSSING.format(silent=()), keys) == [0] * 60


def test_a_station_that_was_silent_recalls_an_earlier_message_or_falls_back(tmp_path):
    code = CROSSING.format(silent=(0, 1, 3, 4))
    assert shown(tmp_path, code, {"slots": 6}) == [None, None, 0, 1, 2, 0]


def carry(paths, slot, number, sent_ns, size):
    """Return the transit of one message on the first link."""
    return paths.carry(slot, number, *np.array([[0], [sent_ns], [size]]))


def test_jitter_is_uniform_and_each_seed_direction_and_round_has_its_own():
    def flights_ms(seed, sender, receiver, number):
        link = Paths([LinkQuality(2.0, 3.0, 0.25, None)], [(seed, sender, receiver)])
        transits = [carry(link, slot, number, 0, 10) for slot in range(-1000, 1000)]
        return np.array([np.nan if own.lost[0] else own.arrival_ns[0] / 1e6 for own in transits])

    usual = flights_ms(0, 0, 1, 0)
    lost = np.isnan(usual)
    assert stats.binomtest(lost.sum(), 2000, 0.25).pvalue > 0.01
    assert stats.kstest(usual[~lost], stats.uniform(2, 3).cdf).pvalue > 0.01
    for other in [(1, 0, 1, 0), (0, 1, 0, 0), (0, 0, -1, 0), (0, 0, 1, 1)]:
        assert abs(np.corrcoef(lost, np.isnan(flights_ms(*other)))[0, 1]) < 0.1


def test_the_longest_way_is_delay_jitter_and_service():
    assert longest_ns(LinkQuality(2.0, 3.0, 0.0, 80.0), 70) == 12_000_000


def test_a_slot_queues_behind_the_last_message_of_the_slot_before():
    link = Paths([LinkQuality(0.0, 0.0, 0.0, 8e6)], [(0, 0, 1)])  # a byte takes a nanosecond
    calls = [(-2, 0, -90), (-2, 1, -89), (-2, 2, -88), (-1, 0, -80), (0, 0, 0)]
    assert [carry(link, *call, 10).arrival_ns[0] for call in calls] == [-80, -70, -60, -50, 10]


def payload(changed):
    return bytes([2] * changed + [1] * (16 - changed))


def frame(senders, step, payload, clipped=0):
    """Return the mail of one full payload, sent at 10·step ns."""
    coded = Coded(
        np.array([0]), np.array([payload], object), *np.array([[16], [16], [128], [clipped]])
    )
    return senders.frame(coded, np.array([False]), np.array([10 * step]), step, True)


def costs_of(senders):
    return dict(zip(COSTS, senders.take_costs()[:, 0].tolist(), strict=True))


def fates_of(receivers):
    return dict(zip(FATES, receivers.take_fates()[:, 0].tolist(), strict=True))


def framed(changed, full_every):
    """Return the mail for payloads with so many changed codes, and what it costs."""
    senders = Senders(ENDS, full_every, curve=False, memory=0)
    return [frame(senders, step, payload(n)) for step, n in enumerate(changed)], costs_of(senders)


def test_the_counted_size_is_that_of_the_real_message():
    sizes = [*range(300), *range(2**16 - 8, 2**16 + 8), 10**6]
    real = [len(encode_message(Envelope(0, 0, bytes(size)))) for size in sizes]
    assert message_bytes(np.array(sizes)).tolist() == real


def test_every_so_many_messages_is_a_full_one():
    assert [sent.changes[0] for sent in framed([0] * 7, 3)[0]] == [0, 1, 1, 0, 1, 1, 0]


def test_changes_are_sent_only_if_they_are_shorter():
    # Two bytes of stamp and two of bitmap leave room for 11 codes in 15 bytes.
    sent, costs = framed([0, 11, 12, 13], 9)
    assert [len(mail.payload[0]) for mail in sent] == [16, 15, 16, 5]
    assert (costs["values"], costs["payload_bits"]) == (16 + 11 + 16 + 1, 128 + 104 + 128 + 24)


def test_costs_are_taken_once_and_encryption_adds_only_to_the_wire():
    plain, secret = (Senders(ENDS, 1, curve, 0) for curve in (False, True))
    for senders in (plain, secret):
        frame(senders, 0, payload(0), clipped=3)
    size = len(encode_message(Envelope(0, 0, payload(0))))
    costs = {"messages": 1, "values": 16, "payload_bits": 128, "clipped_values": 3}
    assert costs_of(plain) == costs | {"message_bytes": size, "wire_bytes": size + 2}
    assert costs_of(secret) == costs | {"message_bytes": size, "wire_bytes": size + 2 + 33}
    assert not any(costs_of(plain).values())


class Timetable:
    """A path on which each slot's message takes a set time, or is lost."""

    def __init__(self, flights_ns):
        self.flights_ns = flights_ns

    def carry(self, slot, _round, link, sent_ns, _size):
        flight_ns = self.flights_ns[slot]
        return Transit(link, sent_ns, 0, sent_ns, flight_ns or 0, np.array([flight_ns is None]))


def receiver_of(flights_ns, full_every=1):
    """Return a receiver to which slot n has sent n changed codes, at 10·n ns."""
    receiver = Receivers(ENDS, Timetable(flights_ns), np.array([LIFE_NS]))
    for slot, mail in enumerate(framed(range(len(flights_ns)), full_every)[0]):
        receiver.accept(mail, 0, slot, counted=True, bases=True)
    return receiver


def held(receiver, *deadlines_ns):
    """Return the slot of the message in use at each deadline."""
    slots = []
    for deadline_ns in deadlines_ns:
        receiver.advance(deadline_ns)
        slots.append(receiver.slot[0] if receiver.heard[0] else None)
        assert slots[-1] is None or receiver.payload[0] == payload(slots[-1])
    return slots


def test_an_overtaken_message_is_delivered_but_not_used():
    receiver = receiver_of([50, 5])
    assert held(receiver, 14, 15, 50) == [None, 1, 1]
    assert fates_of(receiver) == {"delivered": 2, "lost": 0, "in_flight": 0}


@pytest.mark.parametrize(("flight_ns", "used"), [(0, 0), (LIFE_NS, 0), (LIFE_NS + 1, None)])
def test_a_message_serves_to_the_very_end_of_its_life(flight_ns, used):
    receiver = receiver_of([flight_ns])
    assert held(receiver, LIFE_NS, LIFE_NS + 1) == [used, None]
    assert not receiver.unanswered[0]


def test_changes_wait_for_their_full_message_and_are_useless_without_it():
    assert held(receiver_of([50, 5], full_every=2), 15, 49, 50) == [None, None, 1]
    orphaned = receiver_of([None, 5], full_every=2)
    assert held(orphaned, 15, 50) == [None, None]
    assert fates_of(orphaned) == {"delivered": 1, "lost": 1, "in_flight": 0}


def test_changes_to_an_unknown_message_are_malformed():
    changes = Envelope(0, 8, framed([0, 1], 2)[0][1].payload[0], True)
    other = Envelope(0, 8, (6).to_bytes(2) + changes.payload[2:], True)
    receiver_of([0]).check(0, changes)
    for receiver, envelope in [(receiver_of([]), changes), (receiver_of([0]), other)]:
        with pytest.raises(Malformed, match=r"^changes to an unknown message$"):
            receiver.check(0, envelope)


def test_fates_are_taken_once_and_what_the_real_network_missed_is_lost():
    receiver = receiver_of([0, None, None, 500])
    for counted in (True, False, True):
        receiver.miss(0, 0, counted)
    receiver.advance(30)
    assert fates_of(receiver) == {"delivered": 1, "lost": 4, "in_flight": 1}
    assert fates_of(receiver) == {"delivered": 0, "lost": 0, "in_flight": 1}


def test_a_message_that_must_wait_holds_up_no_other():
    # Slot 1's changes wait for slot 0's message; slot 2's is a full one.
    assert held(receiver_of([50, 5, 5], full_every=2), 30) == [2]


def test_a_station_recalls_its_message_of_the_last_round(tmp_path):
    code = CROSSING.format(silent=()).replace("bits=64)]", "bits=64) for kind in 'ab']")
    code = code.replace('Round("clock"', "Round(kind").replace("+ 99", "+ 9 * inbox.next_round")
    assert shown(tmp_path, code, {"slots": 3}) == [0, 0, 0]


def test_a_station_with_no_neighbor_to_wait_for_keeps_the_period(tmp_path):
    code = REPORTER.replace('("to-coordinator"', '("neighbors", "to-coordinator"')
    code = code.replace("(view.cell, view.slot) == (1, 4)", "not inbox.next_round")
    keys = {"network.neighbors": 0, "signaling.period": 4, "slots": 8}
    assert shown(tmp_path, code, keys) == [0, 1, 2, 3] * 2
