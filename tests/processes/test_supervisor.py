"""The supervisor, with children that do nothing but live, talk and die."""

import asyncio
import gc
import os
import signal
import sys
import threading
from asyncio.subprocess import PIPE
from contextlib import suppress

import psutil
import pytest
import pytest_asyncio

from intercell import RunError
from testbed.running.supervisor import Child, Supervisor, supervising
from tests.rig import eventually, gone

pytestmark = [
    pytest.mark.asyncio,
    pytest.mark.timeout(120),
    pytest.mark.filterwarnings("error::ResourceWarning"),
    pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning"),
]

PATIENT = "sys.stdin.read()"
DEAF = "time.sleep(100)"
KILLED = f"was ended by signal 9 ({signal.strsignal(9)})"


class Script:
    """Children that note their process id and then run some code."""

    def __init__(self, folder):
        self.folder = folder

    def child(self, name, code, **options):
        (self.folder / f"{name}.py").write_text(
            "import os, sys, time\n"
            f"with open({str(self.folder / name)!r}, 'a') as file: print(os.getpid(), file=file)\n"
            f"{code}\n"
        )
        return Child(name, [name], os.environ | {"PYTHONPATH": str(self.folder)}, **options)

    def starts(self, name):
        notes = self.folder / name
        return [*map(int, notes.read_text().split())] if notes.exists() else []

    async def running(self, name, start=1):
        await eventually(lambda: len(self.starts(name)) >= start)
        return psutil.Process(self.starts(name)[start - 1])


@pytest.fixture
def script(tmp_path):
    return Script(tmp_path)


@pytest_asyncio.fixture
async def supervisor(monkeypatch):
    monkeypatch.setattr("testbed.running.supervisor.RESTART_AFTER_S", 0.01)
    supervisor = Supervisor()
    yield supervisor
    await supervisor.end()
    gc.collect()  # an open pipe warns now, and not in a later test


async def deaths(supervisor, count):
    found = []
    await eventually(lambda: found.extend(supervisor.deaths()) or len(found) >= count, 20)
    return found


async def test_children_start_in_groups_of_their_own_and_end_unharmed(
    supervisor, script, monkeypatch
):
    monkeypatch.setattr("testbed.running.supervisor.EXIT_S", 60)
    children = [script.child(name, PATIENT) for name in ("first", "second")]
    await supervisor.start(*children)
    for process in await asyncio.gather(script.running("first"), script.running("second")):
        assert os.getpgid(process.pid) == process.pid
    await supervisor.end()
    assert [child.process.returncode for child in children] == [0, 0]
    assert supervisor.deaths() == []


async def test_each_death_is_reported_once_with_its_cause(supervisor, script):
    codes = {"failing": "sys.exit(3)", "killed": PATIENT, "sound": PATIENT}
    await supervisor.start(*(script.child(name, code) for name, code in codes.items()))
    killed, sound = await asyncio.gather(script.running("killed"), script.running("sound"))
    killed.kill()
    found = await deaths(supervisor, 2)
    assert sorted(found) == [("failing", "ended with status 3"), ("killed", KILLED)]
    assert supervisor.deaths() == []
    assert not gone([sound])


async def test_restarts_have_a_limit_and_no_death_hides_another(supervisor, script):
    await supervisor.start(script.child("frail", "sys.exit(3)", restarts=2))
    await eventually(lambda: asyncio.all_tasks() == {asyncio.current_task()}, 20)
    assert len(script.starts("frail")) == 3
    assert supervisor.deaths() == [("frail", "ended with status 3")] * 3


async def test_every_start_gets_a_new_talk(supervisor, script):
    heard = []

    async def talk(process):
        process.stdin.write(b"ping\n")
        heard.append(await process.stdout.readline())
        await process.stdout.readexactly(1)  # fails when the child ends

    await supervisor.start(script.child("echo", "print(input().upper())", restarts=1, talk=talk))
    assert await deaths(supervisor, 2) == [("echo", "ended with status 0")] * 2
    assert heard == [b"PING\n"] * 2


async def test_a_frozen_child_and_a_deaf_one_are_killed_with_their_pipes_full(supervisor, script):
    async def talk(process):
        process.stdin.write(bytes(2**20))
        await asyncio.Event().wait()

    frozen = script.child("frozen", PATIENT)
    deaf = script.child("deaf", f"os.write(1, bytes(2**20)); {DEAF}", talk=talk)
    await supervisor.start(frozen, deaf)
    processes = await asyncio.gather(script.running("frozen"), script.running("deaf"))
    processes[0].suspend()
    await supervisor.end()
    assert [frozen.process.returncode, deaf.process.returncode] == [-signal.SIGKILL] * 2
    assert deaf.process.stdin.is_closing()


async def test_a_death_is_seen_though_a_grandchild_holds_the_pipes(supervisor, script):
    async def talk(process):
        grandchildren.append(psutil.Process(int(await process.stdout.readline())))
        process.stdin.write(bytes(2**20))
        process.kill()
        await process.stdout.read()

    grandchildren = []
    code = f"if pid := os.fork(): print(pid, flush=True)\n{DEAF}"
    await supervisor.start(script.child("forking", code, talk=talk))
    try:
        assert await deaths(supervisor, 1) == [("forking", KILLED)]
    finally:
        for grandchild in grandchildren:
            grandchild.kill()


async def test_a_child_that_cannot_start_is_named(supervisor, script, monkeypatch):
    await supervisor.start(
        Child("absent", ["testbed.absent"]), script.child("old", DEAF, restarts=1)
    )
    assert await deaths(supervisor, 1) == [("absent", "ended with status 1")]
    monkeypatch.setattr(sys, "executable", str(script.folder / "no-python"))
    with pytest.raises(RunError, match="cannot start new: No such file"):
        await supervisor.start(script.child("new", PATIENT))
    (await script.running("old")).kill()
    assert await deaths(supervisor, 2) == [("old", KILLED)] * 2  # the restart that failed counts


async def test_an_end_in_the_middle_of_a_start_leaves_no_child(supervisor, script):
    children = [script.child(f"child{number}", PATIENT) for number in range(5)]
    await asyncio.gather(supervisor.start(*children), supervisor.end())
    started = [child.process for child in children if child.process]
    assert 0 < len(started) < len(children)
    assert None not in [process.returncode for process in started]


async def test_a_second_ctrl_c_leaves_no_child_and_no_thread(script, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with (  # noqa: PT012
        monkeypatch.context() as patch,
        pytest.raises(KeyboardInterrupt),
        supervising(script.child("deaf", DEAF)) as (_, loop),
    ):
        child = await script.running("deaf")
        for wait in ("threading.Thread.join", "concurrent.futures.Future.result"):
            patch.setattr(wait, interrupt)
    await eventually(lambda: set(threading.enumerate()) <= before, 20)
    assert gone([child])
    assert loop.is_closed()


PARENT = """
import sys
from testbed.running.supervisor import Child, supervising
with supervising(*(Child(name, [name], restarts=9) for name in sys.argv[1:])):
    sys.stdin.read()
"""


async def test_a_killed_parent_leaves_no_orphan(script):
    names = ["first", "second"]
    for name in names:
        script.child(name, PATIENT)
    path = os.pathsep.join([os.environ["PYTHONPATH"], str(script.folder)])
    parent = await asyncio.create_subprocess_exec(
        sys.executable, "-c", PARENT, *names, stdin=PIPE, env=os.environ | {"PYTHONPATH": path}
    )
    try:
        children = await asyncio.gather(*map(script.running, names))
        parent.kill()
        await eventually(lambda: gone(children), 20)
    finally:
        with suppress(ProcessLookupError):
            parent.kill()
        await parent.wait()
    assert [len(script.starts(name)) for name in names] == [1, 1]


class LikeUvloop(asyncio.SelectorEventLoop):
    async def subprocess_exec(self, *arguments, **options):
        if "process_group" in options:
            raise ValueError("unexpected kwargs: process_group")
        return await super().subprocess_exec(*arguments, **options)


async def test_a_child_gets_a_group_of_its_own_under_another_kind_of_loop(script, monkeypatch):
    monkeypatch.setattr(asyncio, "new_event_loop", LikeUvloop)
    with supervising(script.child("a", PATIENT)):
        child = await script.running("a")
        assert os.getpgid(child.pid) == child.pid
