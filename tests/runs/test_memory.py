"""Scenarios within the limits either run, or are refused at once with a key's name."""

import resource
import tracemalloc

import pytest

from channel_server.traffic import Queues
from intercell.scenario.link import Traffic
from tests.reference import SEEDED, plain_batch, run

ONE_SLOT = {"drops": 1, "slots": 1}
CROWD = {"network.users_per_cell": 10_000}
WIDE = {"radio.subcarriers": 8192}
MESH = {"network.layout": "symmetric", "network.cells": 256, "network.neighbors": 255}

# 25,000 files a slot, far more than 256 cells with one subcarrier each can carry.
TINY_FILES = {"traffic.model": "ftp", "traffic.file_bytes": 1, "traffic.offered_mbps": 0.79}
TINY_FILES |= {"network.layout": "symmetric", "network.cells": 256, "network.users_per_cell": 1}
TINY_FILES |= {"radio.subcarriers": 1, "schemes": ["reuse-1"]}


def cap_at_2_gb():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        (CROWD | {"scheduler.weights": "proportional-fair"}, "network.users_per_cell"),
        (WIDE | {"network.users_per_cell": 50, "backhaul.delay_ms": 1000}, "backhaul.delay_ms"),
        (WIDE | {"network.users_per_cell": 1500}, "network.users_per_cell"),
        (CROWD | {"drops": 1000}, "drops"),
        (MESH | WIDE | {"network.users_per_cell": [1] * 20 + [0] * 236}, "radio.subcarriers"),
        (TINY_FILES | {"warm_up_slots": 5000}, "traffic.offered_mbps"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_starts(rig, keys, key):
    keys = ONE_SLOT | {"schemes": ["centralized"]} | keys
    rig.run(keys, preexec_fn=cap_at_2_gb).ends_with(2, key)
    assert not rig.out.exists()


@pytest.mark.slow
def test_the_bound_of_the_most_users_fits(rig):
    keys = ONE_SLOT | CROWD | {"bound": True, "schemes": ["reuse-1"]}
    rig.run(keys, "--engine", "inline", preexec_fn=cap_at_2_gb).ends_with(0, "No allocation")


def test_files_take_no_memory_of_their_own_before_they_arrive():
    traffic = Traffic(model="ftp", file_bytes=1, offered_mbps=0.79)
    queues = Queues(traffic, plain_batch(16), 1e-3, range(0), 1, SEEDED)
    tracemalloc.start()
    queues.begin(0), queues.begin(1)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 50 * 16 * 99 * 256  # an object for each drawn file takes twice that


def test_leaving_out_beaten_users_does_not_change_the_bound(monkeypatch):
    keys = ONE_SLOT | {"network.users_per_cell": 30, "bound": True, "schemes": ["reuse-1"]}
    pruned = run(keys).summary.bound_bps
    monkeypatch.setattr("intercell.solvers.dual._FEW_USERS", 100)
    assert pruned == pytest.approx(run(keys).summary.bound_bps, rel=3e-4)


def test_memory_that_runs_out_all_the_same_is_a_plain_error(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("intercell.radio.fading.TapFading.gains", exhausted)
    with pytest.raises(RuntimeError, match="memory ran out"):
        run()
