"""Processes that die, freeze or dawdle in mid-run, and disks that fail."""

import resource
import shutil
import signal
from asyncio import gather, to_thread

import numpy as np
import psutil
import pytest

from intercell.protocol.air import LEAD
from testbed import Results
from tests.reference import run
from tests.rig import eventually, gone, tables

pytestmark = pytest.mark.asyncio

RUN = {"drops": 150, "slots": 5, "schemes": ["distributed", "centralized"], "radio.subcarriers": 8}
ENDLESS = {**RUN, "drops": 100_000}
IMPATIENT = {**ENDLESS, "timeout_s": 3}
TOLERANT = {**IMPATIENT, "slots": 40, "on_failure": "continue"}


@pytest.fixture
def rig(async_rig):
    return async_rig


def deadline_s(keys):
    """Return 15 s for the default timeout, and as much less as the timeout is shorter."""
    return keys.get("timeout_s", 8) + 7


@pytest.mark.parametrize("victim", ["station 1", "the coordinator"])
@pytest.mark.slow
async def test_a_killed_child_is_named_and_resume_finishes_the_run(rig, victim):
    launcher = await rig.run(RUN, "--save-allocations")
    children, _ = await gather(launcher.children(), rig.await_drops(2))
    children[victim].kill()
    await launcher.ends_with(1, victim, "--resume", seconds=deadline_s(RUN))
    assert gone(children.values())
    summary = rig.summary()
    assert not summary["complete"]
    assert victim in summary["error"]
    assert summary["schemes"]["distributed"]["slots"] == 5 * summary["drops"] == 5 * rig.drops() > 0

    _, unbroken = await gather(
        rig.completes("run", "--resume", "--out", rig.out, "--engine", "inline"),
        to_thread(run, RUN, save_allocations=True),
    )
    assert tables(rig.out) == tables(unbroken.folder)
    assert rig.summary()["complete"]
    resumed = Results(rig.out).allocations("centralized")["power_w"]
    assert np.array_equal(resumed, unbroken.allocations("centralized")["power_w"])


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
@pytest.mark.parametrize("victim", ["station 0", "the coordinator", "the channel server"])
async def test_the_others_end_in_time_and_name_a_killed_or_frozen_process(rig, victim, how):
    # The slowest case shows that the default timeout is short enough.
    keys = ENDLESS if (victim, how) == ("the channel server", signal.SIGSTOP) else IMPATIENT
    server, nodes, _ = await gather(rig.server(keys), rig.nodes(), rig.await_drops())
    processes = {"the channel server": server, **nodes}
    processes.pop(victim).send_signal(how)
    await gather(*(p.ends_with(1, victim, seconds=deadline_s(keys)) for p in processes.values()))
    assert not rig.summary()["complete"]


@pytest.mark.slow
async def test_the_launcher_ends_a_frozen_child_even_one_that_the_scheme_does_not_use(rig):
    keys = {**IMPATIENT, "schemes": ["distributed"], "slots": 5000}
    launcher = await rig.run(keys)
    children, _ = await gather(
        launcher.children(), eventually(lambda: list(rig.out.glob("drops/*")))
    )
    children["the coordinator"].suspend()
    await launcher.ends_with(1, "the coordinator has been silent", seconds=deadline_s(keys))
    assert gone(children.values())


@pytest.mark.slow
async def test_a_slow_coordinator_is_not_taken_for_frozen_while_slots_queue_for_it(rig):
    (rig.folder / "slow.py").write_text(
        "import sys, time\n"
        "from coordinator.coordinator import Coordinators\n"
        "from intercell.schemes.centralized import Centralized\n"
        # As on a busy machine, the reports are in before it looks: it never idles and reads pings.
        "start = Coordinators.start\n"
        "Coordinators.start = lambda *arguments: time.sleep(0.1) or start(*arguments)\n"
        "class Slow(Centralized):\n"
        "    def __init__(self, setup, options):\n"
        "        time.sleep('coordinator' in sys.argv)\n"  # a whole lead of ticks piles up
        "        super().__init__(setup, options)\n"
        "    def coordinate(self, inbox):\n"
        "        time.sleep(1.2)\n"
        "        return super().coordinate(inbox)\n"
    )
    launcher = await rig.run({**IMPATIENT, "schemes": ["slow.py"], "drops": 1, "slots": LEAD})
    await launcher.ends_with(0)


async def test_a_slow_station_changes_no_result(rig):
    (rig.folder / "slow.py").write_text(
        "import sys, time\n"
        "from intercell.schemes.benefit import Benefit\n"
        "class Slow(Benefit):\n"
        "    def send(self, view, inbox):\n"
        "        time.sleep(0.05 * view.cell * ('--child' in sys.argv))\n"
        "        return super().send(view, inbox)\n"
    )
    keys = {"schemes": [rig.folder / "slow.py"], "backhaul.delay_ms": 1, "on_failure": "continue"}
    slow = await to_thread(run, keys, "processes")
    quick = await to_thread(run, keys)  # not at once, since their times are compared
    assert slow.schemes["slow"].slot_time_us.p50 > 5 * quick.schemes["slow"].slot_time_us.p50
    assert tables(slow.folder) == tables(quick.folder)


async def finish(rig, server):
    """Interrupt a run without end, and return its per-slot table."""
    server.terminate()
    await server.ends_with(130)
    return Results(rig.out).table("slots", "centralized")


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["station 1", "the coordinator"])
async def test_a_tolerant_run_goes_on_without_a_process_and_takes_it_back_at_a_new_port(
    rig, victim
):
    server, nodes, _ = await gather(
        rig.server(TOLERANT, "--save-allocations"), rig.nodes(), rig.await_drops()
    )
    nodes[victim].kill()
    await server.says(f"{victim} has ended")
    await rig.await_drops(2)
    await gather(rig.node(victim), server.says(f"{victim} has joined again"))
    await rig.await_drops(2)
    slots = await finish(rig, server)
    affected = slots["affected"] == 1
    assert rig.summary()["schemes"]["centralized"]["affected_slots"] == affected.sum() >= 40
    assert slots["fallbacks"][affected].max() == (1 if victim == "station 1" else 2)
    power = Results(rig.out).allocations("centralized")["power_w"]
    silent = ~power[:, 1].any(axis=1)
    assert silent.any() == (victim == "station 1")
    assert affected[silent].all()

    keys = {**TOLERANT, "drops": rig.drops(), "schemes": ["centralized"]}
    results, _ = await gather(to_thread(run, keys), rig.completes("report", rig.out))
    unbroken = results.table("slots")
    assert not affected[-40:].any()
    assert np.array_equal(slots["sum_rate_bps"][~affected], unbroken["sum_rate_bps"][~affected])
    assert "slots were affected" in (rig.out / "report.html").read_text()


@pytest.mark.slow
async def test_a_tolerant_run_takes_back_a_station_that_thaws_and_restarts_a_dead_child(rig):
    launcher = await rig.run(TOLERANT)
    children, _ = await gather(launcher.children(), rig.await_drops())
    children["station 0"].suspend()
    await launcher.says("station 0 has been silent")
    children["station 0"].resume()
    await launcher.says("station 0 has joined again")
    children["the coordinator"].kill()
    await launcher.says("the coordinator has joined again")
    await rig.await_drops(2)
    everyone = psutil.Process(launcher.pid).children()
    slots = await finish(rig, launcher)
    assert slots["affected"].any()
    assert not slots["affected"][-40:].any()
    assert gone(everyone)


@pytest.mark.slow
async def test_a_write_that_fails_leaves_no_half_file_and_the_run_can_be_resumed(rig):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    keys = {**RUN, "drops": 60}
    cramped = await rig.run(keys, "--engine", "inline", preexec_fn=small_files)
    _, unbroken = await gather(cramped.ends_with(1, "cannot write results"), to_thread(run, keys))
    assert not rig.summary()["complete"]
    assert sorted(path.name for path in rig.out.iterdir()) == ["drops", "summary.json"]
    # A drop that was cut short is played again.
    (rig.out / "drops" / "000003" / "slots.csv").write_text("distributed,3,0,1")
    shutil.copytree(rig.out / "drops" / "000004", rig.out / "drops" / "000005.partial")
    resumed = await rig.run(keys, "--engine", "inline", "--resume")
    await resumed.ends_with(0)
    assert tables(rig.out) == tables(unbroken.folder)


@pytest.mark.slow
async def test_resume_refuses_another_scenario_and_a_folder_in_use(rig):
    first, _ = await gather(rig.run(ENDLESS, "--engine", "inline"), rig.await_drops())
    second = await rig.run(ENDLESS, "--resume")
    await second.ends_with(2, "another run is writing")
    first.kill()
    await first.wait()
    other = await rig.run({**ENDLESS, "radio.power_dbm": 40}, "--resume")
    await other.ends_with(2, "differs in radio.power_dbm")
