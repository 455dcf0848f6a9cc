"""The two ends of a link and the waiting for messages, on timetables worked out by hand."""

import numpy as np
import pytest
from scipy import stats

from intercell.scenario.backhaul import LinkQuality
from intercell.schemes import Field
from intercell.signaling.codec import Envelope, Malformed, decode_message
from intercell.signaling.links import BackhaulLink, LinkReceiver, LinkSender, Transit
from tests.protocol.test_codec import codec
from tests.reference import run

CODEC = codec({"x": Field()}, 16, bits=8)  # a payload is 16 codes of a byte each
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


def test_jitter_is_uniform_and_each_seed_direction_and_round_has_its_own():
    def flights_ms(seed, sender, receiver, number):
        link = BackhaulLink(LinkQuality(2.0, 3.0, 0.25, None), seed, sender, receiver)
        arrivals = [link.carry(slot, number, 0, 10).arrival_ns for slot in range(-1000, 1000)]
        return np.array(arrivals, float) / 1e6

    usual = flights_ms(0, 0, 1, 0)
    lost = np.isnan(usual)
    assert stats.binomtest(lost.sum(), 2000, 0.25).pvalue > 0.01
    assert stats.kstest(usual[~lost], stats.uniform(2, 3).cdf).pvalue > 0.01
    for other in [(1, 0, 1, 0), (0, 1, 0, 0), (0, 0, -1, 0), (0, 0, 1, 1)]:
        assert abs(np.corrcoef(lost, np.isnan(flights_ms(*other)))[0, 1]) < 0.1


def test_the_longest_way_is_delay_jitter_and_service():
    assert BackhaulLink(LinkQuality(2.0, 3.0, 0.0, 80.0), 0, 0, 1).longest_ns(70) == 12_000_000


def test_a_slot_queues_behind_the_last_message_of_the_slot_before():
    link = BackhaulLink(LinkQuality(0.0, 0.0, 0.0, 8e6), 0, 0, 1)  # a byte takes a nanosecond
    calls = [(-2, 0, -90), (-2, 1, -89), (-2, 2, -88), (-1, 0, -80), (0, 0, 0)]
    assert [link.carry(*call, 10).arrival_ns for call in calls] == [-80, -70, -60, -50, 10]


def payload(changed):
    return bytes([2] * changed + [1] * (16 - changed))


def framed(changed, full_every):
    """Return the messages for payloads with so many changed codes, and what they cost."""
    sender = LinkSender(CODEC, 0, full_every, curve=False, memory=0)
    messages = [sender.frame(payload(n), 0, step, True, False) for step, n in enumerate(changed, 7)]
    return [*map(decode_message, messages)], sender.take_costs()


def test_every_so_many_messages_is_a_full_one():
    assert [sent.changes for sent in framed([0] * 7, 3)[0]] == [0, 1, 1, 0, 1, 1, 0]


def test_changes_are_sent_only_if_they_are_shorter():
    # Two bytes of stamp and two of bitmap leave room for 11 codes in 15 bytes.
    sent, costs = framed([0, 11, 12, 13], 9)
    assert [len(envelope.payload) for envelope in sent] == [16, 15, 16, 5]
    assert (costs["values"], costs["payload_bits"]) == (16 + 11 + 16 + 1, 128 + 104 + 128 + 24)


def test_costs_are_taken_once_and_encryption_adds_only_to_the_wire():
    plain, secret = (LinkSender(CODEC, 0, 1, curve, 0) for curve in (False, True))
    for sender in (plain, secret):
        message = sender.frame(payload(0), 3, 0, True, False)
    costs = {"messages": 1, "values": 16, "payload_bits": 128, "clipped_values": 3}
    costs["message_bytes"] = len(message)
    assert plain.take_costs() == costs | {"wire_bytes": len(message) + 2}
    assert secret.take_costs() == costs | {"wire_bytes": len(message) + 2 + 33}
    assert not any(plain.take_costs().values())


class Timetable:
    """A path on which each slot's message takes a set time, or is lost."""

    def __init__(self, flights_ns):
        self.flights_ns = flights_ns

    def longest_ns(self, _):
        return 0

    def carry(self, slot, _round, sent_ns, _size):
        return Transit(sent_ns, 0, self.flights_ns[slot], sent_ns)


def receiver_of(flights_ns, full_every=1):
    """Return a receiver to which slot n has sent n changed codes, at 10·n ns."""
    receiver = LinkReceiver(CODEC, Timetable(flights_ns), LIFE_NS)
    for slot, envelope in enumerate(framed(range(len(flights_ns)), full_every)[0]):
        receiver.accept(envelope, 20, slot, 10 * slot, True)
    return receiver


def held(receiver, *deadlines_ns):
    """Return the slot of the message in use at each deadline."""
    slots = []
    for deadline_ns in deadlines_ns:
        receiver.advance(deadline_ns)
        newest = receiver.newest
        assert newest is None or newest.payload == payload(newest.slot)
        slots.append(newest and newest.slot)
    return slots


def test_an_overtaken_message_is_delivered_but_not_used():
    receiver = receiver_of([50, 5])
    assert held(receiver, 14, 15, 50) == [None, 1, 1]
    assert receiver.take_fates() == {"delivered": 2, "lost": 0, "in_flight": 0}


@pytest.mark.parametrize(("flight_ns", "used"), [(0, 0), (LIFE_NS, 0), (LIFE_NS + 1, None)])
def test_a_message_serves_to_the_very_end_of_its_life(flight_ns, used):
    receiver = receiver_of([flight_ns])
    assert held(receiver, LIFE_NS, LIFE_NS + 1) == [used, None]
    assert not receiver.unanswered


def test_changes_wait_for_their_full_message_and_are_useless_without_it():
    assert held(receiver_of([50, 5], full_every=2), 15, 49, 50) == [None, None, 1]
    orphaned = receiver_of([None, 5], full_every=2)
    assert held(orphaned, 15, 50) == [None, None]
    assert orphaned.take_fates() == {"delivered": 1, "lost": 1, "in_flight": 0}


def test_changes_to_an_unknown_message_are_malformed():
    changes = framed([0, 1], 2)[0][1]
    other = Envelope(0, changes.stamp, (6).to_bytes(2) + changes.payload[2:], True)
    for receiver, envelope in [(receiver_of([]), changes), (receiver_of([0]), other)]:
        with pytest.raises(Malformed, match=r"^changes to an unknown message$"):
            receiver.accept(envelope, 20, 1, 10, True)


def test_fates_are_taken_once_and_what_the_real_network_missed_is_lost():
    receiver = receiver_of([0, None, None, 500])
    for counted in (True, False, True):
        receiver.miss(counted)
    receiver.advance(30)
    assert receiver.take_fates() == {"delivered": 1, "lost": 4, "in_flight": 1}
    assert receiver.take_fates() == {"delivered": 0, "lost": 0, "in_flight": 1}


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
