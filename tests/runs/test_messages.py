"""The message log: what was really sent, as the receiver decodes it, at no cost."""

import math
import shutil
import struct
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import intercell
from intercell import InputError
from intercell.scenario import limits
from intercell.schemes import Decision, Field, Round, Scheme
from intercell.signaling.codec import decode_message
from testbed.report.capture import pcapng
from tests.reference import run, slots_of
from tests.rig import Relay, free_port, tables

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROUGH = {
    "backhaul": {"delay_ms": 1.5, "jitter_ms": 2, "loss": 0.2, "capacity_kbps": 3000},
    "signaling": {"bits": 5, "full_every": 3},
    "radio.subcarriers": 12,
}
FILES = {"traffic": {"model": "ftp", "file_bytes": 2000, "offered_mbps": 3, "tail_s": 0.01}}
THREE = {"network": {"layout": "symmetric", "cells": 3, "users_per_cell": [2, 0, 3]}}
SCHEMES = ["distributed", "centralized", "pricing", "gradient", "benefit@period=2"]


@pytest.mark.parametrize("keys", [ROUGH, ROUGH | FILES | THREE], ids=["full buffers", "files"])
def test_over_a_whole_drop_the_log_adds_up_to_the_counter(keys):
    results = run(keys | {"schemes": SCHEMES, "drops": 1, "slots": 20, "log_slots": 1000})
    logged, counted, links = Counter(), Counter(), results.table("links")
    for name in results.schemes:
        for m in results.messages(name):
            link = (name, str(m.sender), str(m.receiver), m.kind)
            logged.update({(*link, "messages"): 1, (*link, m.fate): 1})
            logged[*link, "wire_bytes"] += m.wire_bytes
            assert (m.arrived_ms is None) == (m.fate != "delivered")
            assert m.arrived_ms is None or m.arrived_ms >= m.sent_ms + 1.5
    for row, link in enumerate(zip(*(links[k] for k in list(links)[:4]), strict=True)):
        for count in ("messages", "wire_bytes", "delivered", "lost", "in_flight"):
            counted[*link, count] = links[count][row]
    assert logged == +counted
    assert {"delivered", "lost", "in_flight"} == set(results.table("messages")["fate"])


def test_the_log_changes_no_result_and_is_the_same_across_processes():
    keys = ROUGH | {"schemes": [*SCHEMES, Echo], "drops": 3}
    plain, inline, real = run(keys | {"log_slots": 0}), run(keys), run(keys, "processes")
    assert tables(plain.folder) | {"messages.csv": 0} == tables(inline.folder) | {"messages.csv": 0}
    assert not plain.messages("distributed")
    assert set(inline.table("messages")["slot"]) == {0, 1}
    ours, theirs = ((r.folder / "messages.msgpack").read_bytes() for r in (inline, real))
    assert ours == theirs


def test_a_logged_cap_is_the_limit_over_the_best_users_cross_gain():
    results = run({"schemes": ["distributed"], "signaling.bits": 64})
    limit_w = 10 * results.scenario.radio.noise_w
    for (gain, serving), slot in zip(slots_of(results), (0, 1), strict=False):
        for message in (m for m in results.messages("distributed") if m.slot == slot):
            own = gain[serving == message.sender]
            cross = own[own[:, message.sender].argmax(0), message.receiver, np.arange(50)]
            np.testing.assert_allclose(message.fields["cap"], limit_w / cross, rtol=1e-12)
            assert message.units == {"cap": "W"}
    assert len(results.messages("distributed")) == 4


class Echo(Scheme):
    """Transmits what it decoded, so that the air shows what a receiver had."""

    rounds = (Round("level", {"x": Field(scale="linear", shown_as="volts")}),)

    def send(self, view, inbox):
        x = np.linspace(0.1, 0.5, self.setup.subcarriers)
        x[view.slot % len(x)] = 0.3
        return {neighbor: {"x": x} for neighbor in view.neighbors}

    def decide(self, view, inbox):
        (message,) = inbox.values()
        return Decision(np.zeros(self.setup.subcarriers, int), message["x"])


def test_fields_are_as_the_receiver_decodes_them_also_from_changes():
    keys = {"schemes": [Echo], "signaling": {"bits": 6, "full_every": 4}, "log_slots": 5}
    results = run(keys, save_allocations=True)
    power_w, log = results.allocations(Echo)["power_w"], results.messages(Echo)
    for message in log:
        np.testing.assert_array_equal(message.fields["x"], power_w[message.slot, message.receiver])
    assert [m.changes_only for m in log[::2]] == [False, True, True, True, False]
    assert log[0].units == {"x": "volts"}


def test_the_logged_payloads_are_those_on_the_socket(rig):
    port = free_port()
    with Relay(port) as relay:
        server = rig.server({"schemes": ["distributed"], "drops": 1, "slots": 3, "log_slots": 3})
        rig.node(
            "station 0", "--backhaul", f"127.0.0.1:{port}", "--advertise", f"127.0.0.1:{relay.port}"
        )
        rig.node("station 1"), rig.node("the coordinator")
        server.ends_with(0)
    to_0 = [m for m in intercell.Results(rig.out).messages("distributed") if m.receiver == 0]
    frames = bytes(relay.streams[0])[-3 * 207 :]
    seen = [decode_message(frames[at + 2 : at + 207]).payload for at in range(0, 3 * 207, 207)]
    assert seen == [decode_message(message.data).payload for message in to_0]


def test_the_log_keeps_to_its_limit_and_says_so(monkeypatch):
    monkeypatch.setattr(limits, "LOG_BYTES", 100_000)
    results = run({"schemes": ["centralized"], "slots": 10, "log_slots": 10})
    assert 50_000 < (results.folder / "messages.msgpack").stat().st_size <= 100_000
    kept = len({message.slot for message in results.messages("centralized")})
    assert f"its log holds the first {kept} slots" in str(results)


@pytest.mark.parametrize("folder", ["format-1/run", "release-1.1.0/run"])
def test_results_of_earlier_releases_say_that_they_have_no_log(folder):
    results = intercell.Results(FIXTURES / folder)
    for read in (
        lambda: results.messages(min(results.schemes)),
        lambda: results.table("messages"),
    ):
        with pytest.raises(InputError, match=r"no message log, since intercell 1\.[01]\.0 kept"):
            read()


@pytest.mark.parametrize("spoil", [lambda b: b[:-9], lambda b: b"", lambda b: b"\x01" + b])
def test_a_spoiled_log_is_refused(spoil):
    results = run({"schemes": ["distributed"]})
    log = results.folder / "messages.msgpack"
    log.write_bytes(spoil(log.read_bytes()))
    with pytest.raises(InputError, match=r"messages\.msgpack"):
        results.messages("distributed")


def wire(payload):
    """The manual's F."""
    head = 4 if payload in (0, 2, 6, 14) else 5 if payload < 254 else 6 if payload < 65_534 else 8
    return payload + head + (2 if payload + head < 256 else 9)


@pytest.mark.parametrize(
    ("n", "k", "b"), [(6, 1, 32), (50, 8, 32), (25, 5, 12), (7, 3, 16), (400, 64, 32), (63, 2, 32)]
)
def test_the_manuals_formulas_give_the_counted_bytes(n, k, b):
    keys = {"radio.subcarriers": n, "network.users_per_cell": k, "signaling.bits": b, "slots": 1}
    schemes = run(keys | {"schemes": ["distributed", "centralized"]}).schemes
    values, users = math.ceil(n * b / 8), math.ceil(n * math.ceil(math.log2(k)) / 8)
    report = 2 * math.ceil(k * n * b / 8)
    assert schemes["distributed"].wire_bytes_per_slot == 2 * wire(values)
    assert schemes["centralized"].wire_bytes_per_slot == 2 * (wire(report) + wire(users + values))


def test_the_command_prints_a_slot_and_refuses_one_that_is_not_logged(rig):
    keys = {"schemes": ["reuse-1", "distributed", "centralized"], "backhaul.delay_ms": 2}
    shutil.copytree((results := run(keys)).folder, rig.out)
    shown = rig.start("messages", rig.out, "--slot", 1)
    shown.ends_with(0, "distributed, slot 1: 2 messages, 414 bytes on the wire")
    cap_w = results.messages("distributed")[2].fields["cap"]
    for words in (
        "station 1 → coordinator: report\n  sent at 1 ms, arrived at 3 ms",
        "user 0, station 1: ",
        "207 bytes: 200 of payload and 7 of framing",
        f"cap [50 subcarriers], W:\n    {cap_w[0]:.3g} {cap_w[1]:.3g} ",
    ):
        assert words in shown.output
    assert max(map(len, shown.output.splitlines())) <= 80
    rig.start("messages", rig.out, "--slot", 2).ends_with(2, "holds slots 0 to 1")


def test_a_capture_has_a_packet_of_the_logged_size_for_each_message():
    log = run(ROUGH | {"schemes": ["centralized"]}).messages("centralized")
    sizes = []
    for block in pcapng({"centralized": log}):
        kind, length = struct.unpack_from("<II", block)
        assert length == len(block) == struct.unpack("<I", block[-4:])[0]
        sizes += [struct.unpack_from("<I", block, 24)[0] - 40] if kind == 6 else []
    assert sorted(sizes) == sorted(message.wire_bytes for message in log)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [ROUGH, {"radio.subcarriers": 600, "network.users_per_cell": 60}])
def test_tshark_reads_a_capture_with_no_complaint(rig, keys):
    if not shutil.which("tshark"):
        pytest.skip("needs tshark")
    results = run(keys | {"schemes": ["distributed", "centralized"]})
    capture = rig.folder / "slot.pcapng"
    rig.start("messages", results.folder, "--pcap", capture).ends_with(0, "packets")
    names = ("frame.interface_name", "ip.src_host", "ip.dst_host", "frame.len", "frame.time_epoch")
    command = ["tshark", "-r", capture, "-N", "n", "-o", "ip.check_checksum:TRUE"]
    command += ["-o", "tcp.check_checksum:TRUE", "-T", "fields"]

    def lines(*more):
        done = subprocess.run([*command, *more], capture_output=True, text=True, check=True)
        return [line.split("\t") for line in done.stdout.splitlines()]

    def host(node):
        return node if node == "coordinator" else f"station-{node}"

    packets = lines(*(f"-e{name}" for name in (*names, "frame.comment")))
    log = [(name, message) for name in results.schemes for message in results.messages(name)]
    log.sort(key=lambda item: item[1].sent_ms)
    shift_s = float(log[0][1].sent_ms < 0)
    for packet, (name, m) in zip(packets, log, strict=True):
        assert packet[:4] == [name, host(m.sender), host(m.receiver), str(m.wire_bytes + 40)]
        assert float(packet[4]) == pytest.approx(m.sent_ms / 1000 + shift_s, abs=1e-9)
        assert all(word in packet[5] for word in (m.kind, *m.fields))
    assert not lines("-eframe.number", "-Y", "_ws.malformed || _ws.expert.severity >= warning")
