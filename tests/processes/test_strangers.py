"""Who gets in, and what happens to messages that should not be there."""

import shutil
import stat

import msgpack
import numpy as np
import psutil
import pytest
import zmq

from intercell import InputError
from intercell.transport.addresses import Address
from intercell.transport.security import Security, SharedSecret
from intercell.transport.sockets import new_identity
from testbed import Results
from tests.reference import run
from tests.rig import Relay, free_port, tables, until

SHORT = {"drops": 2, "slots": 5, "schemes": ["distributed", "centralized"]}


@pytest.mark.slow
def test_a_local_run_admits_nobody_without_its_secret(rig):
    launcher = rig.run({**SHORT, "drops": 100_000})
    child = launcher.children()["station 0"]
    rig.await_drops()
    for owner in (psutil.Process(launcher.pid), child):
        port = next(c.laddr.port for c in owner.net_connections() if c.status == "LISTEN")
        rig.air = f"tcp://127.0.0.1:{port}"
        rig.node("station 0", env={"INTERCELL_SECRET": "guess"}).ends_with(
            1, "refused this process's secret"
        )
    rig.node("station 0", "--join-timeout", 1).ends_with(1, "the handshake failed")
    assert child.environ()["INTERCELL_SECRET"] not in " ".join(child.cmdline())
    rig.await_drops()
    assert launcher.poll() is None


@pytest.mark.slow
def test_a_key_admits_its_own_role_and_no_other(rig):
    for folder in ("keys", "strange"):
        rig.start("keys", "--out", folder).ends_with(0)
    keys = rig.folder / "keys"
    assert stat.S_IMODE((keys / "station-0.secret").stat().st_mode) == 0o600
    rig.start("keys").ends_with(2, "already holds keys")
    for name, secret in (
        ("unknown", "strange/station-0.secret"),
        ("borrowed", "keys/station-1.secret"),
    ):
        shutil.copytree(keys, rig.folder / name)
        shutil.copy(rig.folder / secret, rig.folder / name / "station-0.secret")

    server = rig.server(SHORT, "--keys", keys)
    until(lambda: "waiting at" in server.output)
    rig.node("station 0", "--keys", "unknown").ends_with(1, "refused this process's key")
    rig.node("station 0", "--keys", "borrowed").ends_with(1, "with another role's key")
    for other in (["--keys", "strange"], []):
        rig.node("station 0", *other, "--join-timeout", 1).ends_with(1, "the handshake failed")
    rig.nodes("--keys", keys)
    server.ends_with(0)
    plain = run(SHORT)
    assert tables(rig.out)["slots.csv"] == tables(plain.folder)["slots.csv"]


@pytest.mark.parametrize("security", [Security, lambda **options: SharedSecret("x", **options)])
def test_listening_beyond_loopback_needs_keys_or_the_flag(security):
    with pytest.raises(InputError, match="--insecure"):
        security().check(Address("0.0.0.0", "5555"))
    assert security().check(Address("localhost", "5555")) is None
    assert security(exposed=True).check(Address("0.0.0.0", "5555")) is None


def frame(message):
    return (
        bytes([0, len(message)]) if len(message) < 256 else b"\2" + len(message).to_bytes(8)
    ) + message


def tampered_run(rig, keys, rewrite):
    """Run with every caps message to station 0 (8 doubles) passed through `rewrite`."""
    port = free_port()
    with Relay(port) as relay:

        def on_messages(data):
            cut = len(data) - 71  # a segment may hold the handshake, and several messages
            if cut < 0 or data[cut : cut + 3] != b"\0\x45\xc7":
                return data
            return on_messages(data[:cut]) + rewrite(data[cut + 2 :])

        relay.rewrite = on_messages
        server = rig.server(keys)
        rig.node(
            "station 0", "--backhaul", f"127.0.0.1:{port}", "--advertise", f"127.0.0.1:{relay.port}"
        )
        rig.node("station 1")
        rig.node("the coordinator")
        server.ends_with(0)
    return Results(rig.out)


CAPS = {
    "drops": 1,
    "slots": 10,
    "schemes": ["distributed"],
    "radio.subcarriers": 8,
    "signaling.bits": 64,
}


def test_bad_duplicate_and_late_messages_are_counted_and_change_no_result(rig):
    history = []

    def with_junk(message):
        head = message[:5]
        junk = [
            b"",
            b"\xc1 not msgpack",
            message[:-9],
            msgpack.packb(msgpack.ExtType(0, message[3:] + bytes(2**20))),
            msgpack.packb(msgpack.ExtType(5, message[3:])),
            head + np.full(8, np.nan, ">f8").tobytes(),
            head + np.full(8, -1, ">f8").tobytes(),
        ]
        stale, history[:] = history[:], [message]
        return b"".join(map(frame, [*junk, *stale, message]))

    results, clean = tampered_run(rig, CAPS, with_junk), run(CAPS)
    assert tables(rig.out) == tables(clean.folder)
    assert results.schemes["distributed"].ignored_messages == {"malformed": 70, "late": 9}


@pytest.mark.slow
def test_a_duplicate_is_ignored(rig):
    keys = {**CAPS, "on_failure": "continue"}
    results, clean = tampered_run(rig, keys, lambda message: frame(message) * 2), run(keys)
    assert tables(rig.out) == tables(clean.folder)
    ignored = results.schemes["distributed"].ignored_messages
    assert set(ignored) <= {"duplicate", "late"}
    assert sum(ignored.values()) >= 9  # the last twin may come after the last slot


@pytest.mark.slow
def test_a_link_that_brings_only_nan_is_a_lost_link(rig):
    nan = np.full(8, np.nan, ">f8").tobytes()
    results = tampered_run(rig, {**CAPS, "slots": 2}, lambda message: frame(message[:5] + nan))
    scheme, links = results.schemes["distributed"], results.table("links")
    assert (scheme.fallback_rate, scheme.affected_slots) == (0.5, 2)
    assert links["lost"][links["receiver"] == "0"].tolist() == [2]


@pytest.mark.slow
def test_messages_of_an_earlier_run_are_ignored_on_the_backhaul_and_on_the_air(rig):
    port = free_port()
    server = rig.server(CAPS)
    station = rig.node("station 0", "--backhaul", f"127.0.0.1:{port}")
    until(lambda: "is waiting for" in station.output)
    caps = msgpack.packb(msgpack.ExtType(0, (1).to_bytes(2) + bytes(64)))
    for address, message in (
        (f"tcp://127.0.0.1:{port}", caps),
        (rig.air, msgpack.packb([9, {"reason": "old"}])),
    ):
        with zmq.Context() as context, context.socket(zmq.DEALER) as ghost:
            ghost.routing_id, ghost.linger = new_identity(1), 10_000
            ghost.connect(address)
            ghost.send(message)
            ghost.send_multipart([b"two", b"frames"])
    rig.node("station 1")
    rig.node("the coordinator")
    server.ends_with(0, "4 stray messages were ignored")
    clean = run(CAPS)
    assert tables(rig.out) == tables(clean.folder)
