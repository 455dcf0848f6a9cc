"""Every way of starting ends in a run or in a message that names the cause."""

import asyncio
import gc
import operator
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import msgpack
import psutil
import pytest
import zmq

from intercell import InputError, RunError
from intercell.protocol.air import PROTOCOL
from intercell.transport.addresses import parse_address
from intercell.transport.security import Security
from intercell.transport.sockets import Connection, Listener, Sockets, new_identity
from tests.reference import run
from tests.rig import NODES, AsyncRig, gone, tables, until

SHORT = {"drops": 2, "slots": 5, "schemes": ["distributed", "centralized"]}
IMPATIENT = {**SHORT, "join_timeout_s": 6}
ENDLESS = {**SHORT, "drops": 100_000}


@pytest.mark.slow
@pytest.mark.asyncio
async def test_any_process_may_start_ten_seconds_late(tmp_path):
    names = [*reversed(NODES), "the channel server"]

    async def run_with(late):
        def start(name):
            return rig.node(name) if name in NODES else rig.server(SHORT)

        async with AsyncRig(tmp_path / late) as rig:
            early = [await start(name) for name in names if name != late]
            await asyncio.gather(*(process.says(rig.air) for process in early))
            await asyncio.sleep(10)
            await asyncio.gather(*(p.ends_with(0) for p in (*early, await start(late))))
            assert all(late in process.output for process in early)
            return tables(rig.out)

    async with asyncio.TaskGroup() as group:
        runs = [group.create_task(run_with(late)) for late in names]
    expected = run(SHORT)
    assert [task.result() for task in runs] == [tables(expected.folder)] * len(names)


@pytest.mark.slow
def test_a_missing_peer_is_named_by_everyone(rig):
    present = [rig.server(IMPATIENT), rig.node("station 0"), rig.node("the coordinator")]
    for process in present:
        process.ends_with(1, f"station 1 did not join at {rig.air} within 6 s")


@pytest.mark.slow
def test_a_wrong_port_says_what_is_there(rig):
    rig.node("station 0", "--join-timeout", 1).ends_with(1, rig.air, "nothing listens there")
    with socket.create_server(("127.0.0.1", int(rig.air.rpartition(":")[2]))):
        rig.node("station 0", "--join-timeout", 1).ends_with(1, "no intercell process")


@pytest.mark.slow
def test_a_port_in_use_is_named(rig):
    with socket.create_server(("127.0.0.1", int(rig.air.rpartition(":")[2]))):
        rig.server(SHORT).ends_with(1, f"cannot listen at {rig.air}: the port is in use")
        rig.node("station 0", "--backhaul", rig.air).ends_with(1, "the port is in use")


@pytest.mark.slow
def test_a_second_station_with_one_id_and_a_cell_too_many_are_refused(rig):
    server, first = rig.server(SHORT), rig.node("station 0")
    until(lambda: "for station 1, the coordinator" in first.output)
    rig.node("station 0").ends_with(1, "two processes claim to be station 0")
    rig.start("bs-agent", "--cell", 2, "--air", rig.air).ends_with(1, "there is no station 2")
    rig.node("station 1")
    rig.node("the coordinator")
    server.ends_with(0, "two processes claim to be station 0")
    first.ends_with(0)


@pytest.mark.slow
def test_another_protocol_version_is_told_both_versions(rig):
    server = rig.server(IMPATIENT)
    with zmq.Context() as context, context.socket(zmq.DEALER) as future:
        future.routing_id, future.linger, future.rcvtimeo = new_identity(0), 0, 30_000
        future.connect(rig.air)
        future.send(msgpack.packb([0, {"protocol": PROTOCOL + 1, "novelty": True}]))
        assert (
            f"version {PROTOCOL + 1} and the channel server version {PROTOCOL}"
            in msgpack.unpackb(future.recv())[1]["error"]
        )
    server.ends_with(1, f"station 0 speaks protocol version {PROTOCOL + 1}")


def test_a_child_that_dies_before_its_hello_is_named(rig, tmp_path):
    (tmp_path / "fragile.py").write_text(
        "import os, sys\n"
        "from intercell.schemes.reuse_1 import Reuse1\n"
        "if 'coordinator' in sys.argv: os._exit(7)\n"
        "class Fragile(Reuse1): pass\n"
    )
    message = "the coordinator ended with status 7 before the run began"
    rig.run({"schemes": ["fragile.py"]}).ends_with(1, message)


@pytest.mark.parametrize("own_path", [False, True])
def test_child_processes_run_this_checkout_whichever_intercell_is_installed(rig, own_path):
    root = str(Path(__file__).parents[2])
    (rig.folder / "whence.py").write_text(
        "import os, sys, intercell, testbed\n"
        "if 'coordinator' in sys.argv:\n"
        "    print(*intercell.__path__, *testbed.__path__, flush=True)\n"
        # An editable install of this checkout would hide that it is not asked for.
        f"    os._exit(7 if {root!r} in os.environ['PYTHONPATH'].split(os.pathsep) else 8)\n"
        "from intercell.schemes.reuse_1 import Reuse1\n"
        "class Whence(Reuse1): pass\n"
    )
    env = {"PYTHONPATH": str(rig.folder)} if own_path else None
    launcher = rig.run({"schemes": ["whence.py"]}, env=env)
    launcher.ends_with(1, f"{root}/intercell {root}/testbed", "status 7")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_ending_the_launcher_leaves_no_orphan_and_keeps_finished_drops(rig, how):
    launcher = rig.run(ENDLESS)
    children = launcher.children()
    rig.await_drops()
    launcher.send_signal(how)
    launcher.ends_with(-how if how == signal.SIGKILL else 130)
    until(lambda: gone(children.values()), 5)
    assert not rig.summary()["complete"]
    assert rig.drops() >= 1


@pytest.mark.slow
def test_a_local_run_listens_on_loopback_only(rig):
    launcher = rig.run(ENDLESS)
    processes = [psutil.Process(launcher.pid), *launcher.children().values()]
    rig.await_drops()
    listening = [c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert listening == ["127.0.0.1"] * 4


@pytest.mark.slow
def test_two_runs_at_once_keep_apart(rig):
    arguments = ["run", "--set", "drops=2", "--scheme", "distributed"]
    for process in [rig.start(*arguments), rig.start(*arguments)]:
        process.ends_with(0)
    first, second = (rig.folder / "results").iterdir()
    assert tables(first) == tables(second)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::ResourceWarning")
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("options", [{"engine": "processes"}, {"workers": 2}], ids=str)
def test_runs_in_a_row_leave_no_process_no_thread_and_no_socket(options):
    me, keys = psutil.Process(), {**SHORT, "drops": 1, "slots": 2}
    count = int(os.environ.get("INTERCELL_RUNS_IN_A_ROW", 10))

    def rate(_):
        return run(keys, **options).schemes["centralized"].sum_rate_bps

    def held():
        gc.collect()
        return me.num_fds(), me.num_threads(), len(me.children())

    expected, before = rate(0), held()
    assert {rate(number) for number in range(count)} == {expected}
    until(lambda: all(map(operator.le, held(), before)), 5)  # a thread may be about to return
    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(rate, range(2))) == {expected}


@pytest.mark.parametrize("text", ["5555", "udp://host:1", "host:70000", "ipc:///tmp/x", ""])
def test_what_is_no_tcp_address_is_refused(text):
    with pytest.raises(InputError, match="is not an address"):
        parse_address(text)


def test_zeromq_is_never_given_a_name_to_look_up():
    with Sockets(Security()) as sockets:
        listener = Listener(sockets, parse_address("localhost:0"))
        line = Connection(
            sockets, listener.address._replace(host="localhost"), new_identity(0), "peer"
        )
        assert listener.address.host == "127.0.0.1"
        assert line.socket.last_endpoint.decode() == str(listener.address)


def test_a_name_is_awaited_until_it_appears_or_the_deadline_passes(monkeypatch):
    answers = [socket.gaierror("no such name"), "127.0.0.1", socket.gaierror("no such name")]
    monkeypatch.setattr(socket, "gethostbyname", Mock(side_effect=answers))
    assert parse_address("server:1").resolved(60).host == "127.0.0.1"
    with pytest.raises(RunError, match="the host of tcp://server:1 is unknown"):
        parse_address("server:1").resolved()
