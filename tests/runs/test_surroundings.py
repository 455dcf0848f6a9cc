"""Where users run intercell: in a notebook's event loop, without POSIX, and without rights."""

import asyncio
import os
import shutil
import subprocess
import sys

import pytest

from intercell import sweep
from intercell.results.output_folder import claimed
from tests.reference import run
from tests.report.pages import SMALL, scheme_file
from tests.rig import tables

KEYS = SMALL | {"schemes": ["distributed", "centralized"]}


@pytest.mark.asyncio
@pytest.mark.timeout(120)
@pytest.mark.parametrize("options", [{}, {"engine": "processes"}, {"workers": 2}], ids=str)
async def test_a_run_works_inside_a_running_event_loop(options):
    inside, outside = run(KEYS, **options), await asyncio.to_thread(run, KEYS)
    assert tables(inside.folder) == tables(outside.folder) != {}


@pytest.mark.asyncio
@pytest.mark.timeout(120)
async def test_a_sweep_works_inside_a_running_event_loop():
    rows = sweep(KEYS, {"seed": [1, 2]}, workers=2).frame().to_dict("records")
    outside = await asyncio.to_thread(run, KEYS | {"seed": 2})
    rates = [scheme.sum_rate_bps for scheme in outside.schemes.values()]
    assert [row["sum_rate_bps"] for row in rows if row["seed"] == 2] == rates


# Libraries choose by `sys.platform`, so only our own modules are denied what Windows lacks.
WITHOUT_POSIX = """
import builtins, os, signal, sys, types

OURS = {"intercell", "testbed", "channel_server", "bs_agent", "coordinator"}
MODULES = "fcntl resource termios pwd grp posix pty tty syslog readline curses".split()
NAMES = {
    os: "pread preadv pwrite pwritev readv writev fork forkpty register_at_fork getuid geteuid "
    "getgid chown fchmod killpg setsid getpgid mkfifo nice sysconf statvfs uname getloadavg wait "
    "lockf fdatasync sync posix_fadvise posix_fallocate set_blocking sched_getaffinity "
    "sched_setscheduler O_NONBLOCK O_CLOEXEC O_DIRECTORY O_NOFOLLOW",
    signal: "alarm setitimer pthread_sigmask SIGALRM SIGKILL SIGHUP SIGPIPE SIGCHLD SIGSTOP",
}
reduced = {}
for module, names in NAMES.items():
    kept = {key: value for key, value in vars(module).items() if key not in names.split()}
    reduced[module] = types.SimpleNamespace(**kept)
reduced[os].name = "nt"
reduced[sys] = types.SimpleNamespace(**vars(sys) | {"platform": "win32"})
real_import = builtins.__import__

def guarded(name, globals=None, *more, **options):
    ours = (globals or {}).get("__name__", "").partition(".")[0] in OURS
    if ours and name in MODULES:
        raise ModuleNotFoundError(f"No module named {name!r}")
    found = real_import(name, globals, *more, **options)
    return reduced.get(found, found) if ours else found

builtins.__import__ = guarded
"""

INTERFACE = """
import sys
import numpy as np, scipy.io
import intercell, testbed
from intercell.schemes.registry import BUILT_IN

gain, serving = np.random.default_rng(0).exponential(1e-12, (4, 2, 2, 3)), [0, 1]
for scheme in BUILT_IN:
    intercell.allocate(gain[0], serving, scheme, power_w=1, noise_w=1e-14, limit_w=1e-13)
small = {"drops": 2, "slots": 2, "radio": {"subcarriers": 4}, "schemes": ["centralized"]}
testbed.run(small, engine="inline", out="out", save_allocations=True)
assert testbed.Results("out").allocations("centralized")["power_w"].any()
assert len(testbed.Results("out").table("slots")["slot"]) == 4
assert testbed.run(small, engine="inline", workers=2).summary.complete
assert "centralized" in repr(intercell.sweep(small, {"seed": [1]}))
np.savez("trace.npz", gain=gain, serving=serving)
scipy.io.savemat("trace.mat", {"gain": gain, "serving": [1, 2]})
for trace in ("trace.npz", "trace.mat"):
    assert testbed.run({"channel": {"trace": trace}}, engine="inline").summary.complete
assert "zmq" not in sys.modules
try:
    import intercell.transport.sockets
except ModuleNotFoundError as error:
    print(error)
"""


def test_the_inline_engine_and_the_python_interface_need_no_posix(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)  # so that workers get it too
    path = os.pathsep.join([str(tmp_path), os.environ["PYTHONPATH"]])
    done = subprocess.run(
        [sys.executable, "-c", INTERFACE],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout == "No module named 'resource'\n"  # the transport shows that the guard holds


@pytest.mark.skipif(os.geteuid() == 0 and not shutil.which("setpriv"), reason="root reads all")
def test_a_scheme_in_an_unreadable_folder_is_bad_input(rig):
    locked = rig.folder / "locked"
    locked.mkdir()
    scheme = scheme_file(locked / "mine.py")
    locked.chmod(0)
    powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] * (os.geteuid() == 0)
    try:
        launcher = rig.run({}, "--scheme", scheme, prefix=powerless)
        launcher.ends_with(2, f"cannot read {scheme}: Permission denied")
    finally:
        locked.chmod(0o700)


def test_a_link_in_the_place_of_the_lock_does_not_harm_its_target(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "out" / ".intercell.lock").symlink_to(tmp_path / "notes.txt")
    with claimed(tmp_path / "out"):
        assert (tmp_path / "notes.txt").read_text() == "mine"
