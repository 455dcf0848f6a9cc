"""No peer can freeze a process, and SIGTERM ends one that is stuck for another reason."""

import signal
import socket
import sys

import pytest

from tests.rig import until

TOLERANT = {"drops": 100_000, "slots": 5, "schemes": ["distributed"], "on_failure": "continue"}

# At ZeroMQ's own pace, the connections of one test would take minutes.
HASTY = """
import zmq
connect = zmq.Socket.connect
def hasty(socket, address):
    socket.reconnect_ivl = 1
    return connect(socket, address)
zmq.Socket.connect = hasty
"""

# Unlike a sleep or a read, this wait does not return to Python for a signal.
STUCK = """
import atexit, ctypes, pathlib, zmq
def stick(*_):
    library, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(128)
    library.pthread_mutex_init(mutex, None)
    library.pthread_mutex_lock(mutex)
    pathlib.Path(__file__).with_name("stuck").touch()
    library.pthread_mutex_lock(mutex)
"""


def at_start(folder, code):
    """Return the environment in which Python runs `code` before anything else."""
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": str(folder)}


def hang_up_on_callers(door):
    """Accept and close more connections than ZeroMQ can queue events for."""
    door.settimeout(30)
    for _ in range(2100):
        door.accept()[0].close()


@pytest.mark.slow
def test_a_backhaul_peer_that_keeps_hanging_up_freezes_nobody(rig):
    with socket.create_server(("127.0.0.1", 0)) as door:
        rig.server(TOLERANT)
        station = rig.node("station 0", env=at_start(rig.folder / "site", HASTY))
        rig.node("station 1", "--advertise", f"127.0.0.1:{door.getsockname()[1]}")
        rig.node("the coordinator")
        hang_up_on_callers(door)
    rig.await_drops()
    station.terminate()
    station.ends_with(130)


@pytest.mark.slow
@pytest.mark.parametrize("joined", [False, True])
def test_an_air_port_that_keeps_hanging_up_freezes_nobody(rig, joined):
    station = rig.node("station 0", "--join-timeout", 600, env=at_start(rig.folder / "site", HASTY))
    if joined:
        server = rig.server({**TOLERANT, "timeout_s": 600})
        rig.node("station 1")
        rig.node("the coordinator")
        rig.await_drops()
        server.kill()
        server.wait()
    with socket.create_server(("127.0.0.1", int(rig.air.rpartition(":")[2]))) as door:
        hang_up_on_callers(door)
    station.terminate()
    station.ends_with(130)


@pytest.mark.slow
def test_sigterm_ends_a_stuck_process(rig):
    places = {
        "before-the-signal": "zmq.Socket.connect = stick",
        "in-the-contexts-end": "zmq.Context.term = stick",
        "in-the-interpreters-end": "atexit.register(stick)",
    }
    stations = [
        rig.node("station 0", env=at_start(rig.folder / place, STUCK + code))
        for place, code in places.items()
    ]
    until((rig.folder / "before-the-signal" / "stuck").exists)
    until(lambda: all("waiting for" in station.output for station in stations))
    for station in stations:
        station.terminate()
    for station in stations:
        station.ends_with(-signal.SIGALRM, seconds=30)
    assert all((rig.folder / place / "stuck").exists() for place in places)


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has threads")
def test_sigterm_for_a_schemes_own_fork_sets_no_deadline_for_the_run(rig):
    (rig.folder / "forking.py").write_text(
        "import os, signal, time\n"
        "if not os.fork():\n"
        "    try: signal.raise_signal(signal.SIGTERM)\n"
        "    finally: os._exit(0)\n"
        "os.wait()\n"
        "time.sleep(0.2)\n"
        "os._exit(8 if signal.alarm(0) else 7)\n"
    )
    rig.run({"schemes": ["forking.py"]}).ends_with(7)
