"""A low limit on open files is raised, is enough, or is named."""

import resource
import subprocess
import sys

import pytest

from tests.rig import NODES

SHORT = {"drops": 1, "slots": 2, "radio.subcarriers": 4, "schemes": ["distributed", "centralized"]}
MANY = {**SHORT, "network.layout": "hex", "network.sites": 19, "network.users_per_cell": 1}

MOST_PEERS = """
import psutil
from intercell.scenario.limits import CELLS
from intercell.transport.addresses import parse_address
from intercell.transport.sockets import PER_CONNECTION
from intercell.transport.security import Security
from intercell.transport.sockets import Connection, Listener, Sockets, new_identity
from tests.rig import until

with Sockets(Security()) as sockets:
    listener = Listener(sockets, parse_address("127.0.0.1:0"))
    before = psutil.Process().num_fds()
    # Twice: after a rejoin, ZeroMQ may still be closing the old lines.
    address = listener.address
    lines = [Connection(sockets, address, new_identity(0), "peer") for _ in range(2 * CELLS)]
    for line in lines:
        line.send(b"hello")
        until(listener.receive, 20)
    assert psutil.Process().num_fds() - before == (PER_CONNECTION + 1) * len(lines)
"""


def limit(soft, hard=None):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard or soft))}


def test_the_most_peers_fit_whatever_the_soft_limit_and_cost_what_is_reckoned():
    subprocess.run([sys.executable, "-c", MOST_PEERS], check=True, timeout=120, **limit(64, 2048))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="a peer costs more elsewhere")
def test_57_cells_that_all_signal_to_each_other_run_with_256_open_files(rig):
    rig.run({**MANY, "network.neighbors": 56}, **limit(256)).ends_with(0, seconds=400)


def test_a_hard_limit_that_is_too_low_is_named_before_anything_starts(rig):
    for process, need in [
        (rig.run(MANY, **limit(128)), "a run of 57 cells needs 206 open files"),
        (rig.node("station 0", **limit(12)), "this process needs 32 open files"),
    ]:
        process.ends_with(1, need, "ulimit -Hn")
    rig.server(MANY, "--overwrite", **limit(64)).ends_with(1, "the channel server needs 90 open")


@pytest.mark.slow
@pytest.mark.parametrize("poor", ["station 1", "the coordinator"])
def test_a_node_with_too_few_open_files_for_its_peers_is_named_by_everyone(rig, poor):
    nodes = [rig.node(name, **(limit(33) if name == poor else {})) for name in NODES]
    for process in [rig.server(SHORT), *nodes]:
        process.ends_with(1, f"{poor} needs 3", "open files, and its limit is 33")


@pytest.mark.slow
def test_a_node_whose_scheme_uses_up_its_open_files_is_named(rig):
    (rig.folder / "hoarder.py").write_text(
        "import contextlib, os, sys\n"
        "from intercell.schemes.benefit import Benefit\n"
        "class Hoarder(Benefit):\n"
        "    def send(self, view, inbox):\n"
        "        messages = super().send(view, inbox)\n"
        "        with contextlib.suppress(OSError):\n"
        "            while view.cell == 1 and '--child' in sys.argv: os.dup(2)\n"
        "        return messages\n"
    )
    launcher = rig.run({**SHORT, "schemes": ["hoarder.py"]}, **limit(64))
    launcher.ends_with(1, "station 1 needs more open files, and its limit is 64")
