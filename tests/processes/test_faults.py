"""Processes that die, freeze or dawdle in mid-run, and disks that fail."""

import resource
import shutil
import signal
import time

import numpy as np
import psutil
import pytest

from testbed import Results
from tests.reference import run
from tests.rig import gone, tables, until

RUN = {"drops": 150, "slots": 5, "schemes": ["distributed", "centralized"], "radio.subcarriers": 8}
ENDLESS = {**RUN, "drops": 100_000}
TOLERANT = {**ENDLESS, "slots": 40, "on_failure": "continue", "timeout_s": 3}
DEADLINE_S = 15


def all_end(processes, status, *phrases):
    deadline = time.monotonic() + DEADLINE_S
    for process in processes:
        process.ends_with(status, *phrases, seconds=max(deadline - time.monotonic(), 0))


@pytest.mark.parametrize("victim", ["station 1", "the coordinator"])
@pytest.mark.slow
def test_a_killed_child_is_named_and_resume_finishes_the_run(rig, victim):
    launcher = rig.run(RUN, "--save-allocations")
    children = launcher.children()
    rig.await_drops(2)
    children[victim].kill()
    launcher.ends_with(1, victim, "--resume", seconds=DEADLINE_S)
    assert gone(children.values())
    summary = rig.summary()
    assert not summary["complete"]
    assert victim in summary["error"]
    assert summary["schemes"]["distributed"]["slots"] == 5 * summary["drops"] == 5 * rig.drops() > 0

    rig.start("run", "--resume", "--out", rig.out, "--engine", "inline").ends_with(0)
    unbroken = run(RUN, save_allocations=True)
    assert tables(rig.out) == tables(unbroken.folder)
    assert rig.summary()["complete"]
    resumed = Results(rig.out).allocations("centralized")["power_w"]
    assert np.array_equal(resumed, unbroken.allocations("centralized")["power_w"])


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
@pytest.mark.parametrize("victim", ["station 0", "the coordinator", "the channel server"])
def test_the_others_end_in_time_and_name_a_killed_or_frozen_process(rig, victim, how):
    processes = {"the channel server": rig.server(ENDLESS), **rig.nodes()}
    rig.await_drops()
    processes.pop(victim).send_signal(how)
    all_end(processes.values(), 1, victim)
    assert not rig.summary()["complete"]


@pytest.mark.slow
def test_the_launcher_ends_a_frozen_child_even_one_that_the_scheme_does_not_use(rig):
    launcher = rig.run({**ENDLESS, "schemes": ["distributed"], "slots": 5000})
    children = launcher.children()
    until(lambda: list(rig.out.glob("drops/*")))
    children["the coordinator"].suspend()
    launcher.ends_with(1, "the coordinator has been silent", seconds=DEADLINE_S)
    assert gone(children.values())


def test_a_slow_station_changes_no_result(rig):
    (rig.folder / "slow.py").write_text(
        "import sys, time\n"
        "from intercell.schemes.benefit import Benefit\n"
        "class Slow(Benefit):\n"
        "    def send(self, view, inbox):\n"
        "        time.sleep(0.05 * view.cell * ('--child' in sys.argv))\n"
        "        return super().send(view, inbox)\n"
    )
    keys = {"schemes": [rig.folder / "slow.py"], "backhaul.delay_ms": 1, "on_failure": "continue"}
    slow, quick = run(keys, "processes"), run(keys)
    assert slow.schemes["slow"].slot_time_us.p50 > 5 * quick.schemes["slow"].slot_time_us.p50
    assert tables(slow.folder) == tables(quick.folder)


def finish(rig, server):
    """Interrupt a run without end, and return its per-slot table."""
    server.terminate()
    server.ends_with(130)
    return Results(rig.out).table("slots", "centralized")


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["station 1", "the coordinator"])
def test_a_tolerant_run_goes_on_without_a_process_and_takes_it_back_at_a_new_port(rig, victim):
    server, nodes = rig.server(TOLERANT, "--save-allocations"), rig.nodes()
    rig.await_drops()
    nodes[victim].kill()
    until(lambda: f"{victim} has ended" in server.output)
    rig.await_drops(2)
    rig.node(victim)
    until(lambda: f"{victim} has joined again" in server.output)
    rig.await_drops(2)
    slots = finish(rig, server)
    affected = slots["affected"] == 1
    assert rig.summary()["schemes"]["centralized"]["affected_slots"] == affected.sum() >= 40
    assert slots["fallbacks"][affected].max() == (1 if victim == "station 1" else 2)
    power = Results(rig.out).allocations("centralized")["power_w"]
    silent = ~power[:, 1].any(axis=1)
    assert silent.any() == (victim == "station 1")
    assert affected[silent].all()

    unbroken = run({**TOLERANT, "drops": rig.drops(), "schemes": ["centralized"]}).table("slots")
    assert not affected[-40:].any()
    assert np.array_equal(slots["sum_rate_bps"][~affected], unbroken["sum_rate_bps"][~affected])
    rig.start("report", rig.out).ends_with(0)
    assert "slots were affected" in (rig.out / "report.html").read_text()


@pytest.mark.slow
def test_a_tolerant_run_takes_back_a_station_that_thaws_and_restarts_a_dead_child(rig):
    launcher = rig.run(TOLERANT)
    children = launcher.children()
    rig.await_drops()
    children["station 0"].suspend()
    until(lambda: "station 0 has been silent" in launcher.output)
    children["station 0"].resume()
    until(lambda: "station 0 has joined again" in launcher.output)
    children["the coordinator"].kill()
    until(lambda: "the coordinator has joined again" in launcher.output)
    rig.await_drops(2)
    everyone = psutil.Process(launcher.pid).children()
    slots = finish(rig, launcher)
    assert slots["affected"].any()
    assert not slots["affected"][-40:].any()
    assert gone(everyone)


@pytest.mark.slow
def test_a_write_that_fails_leaves_no_half_file_and_the_run_can_be_resumed(rig):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    keys = {**RUN, "drops": 60}
    rig.run(keys, "--engine", "inline", preexec_fn=small_files).ends_with(1, "cannot write results")
    assert not rig.summary()["complete"]
    assert sorted(path.name for path in rig.out.iterdir()) == ["drops", "summary.json"]
    # A drop that was cut short is played again.
    (rig.out / "drops" / "000003" / "slots.csv").write_text("distributed,3,0,1")
    shutil.copytree(rig.out / "drops" / "000004", rig.out / "drops" / "000005.partial")
    rig.run(keys, "--engine", "inline", "--resume").ends_with(0)
    unbroken = run(keys)
    assert tables(rig.out) == tables(unbroken.folder)


@pytest.mark.slow
def test_resume_refuses_another_scenario_and_a_folder_in_use(rig):
    first = rig.run(ENDLESS, "--engine", "inline")
    rig.await_drops()
    rig.run(ENDLESS, "--resume").ends_with(2, "another run is writing")
    first.kill()
    first.wait()
    rig.run({**ENDLESS, "radio.power_dbm": 40}, "--resume").ends_with(
        2, "differs in radio.power_dbm"
    )
