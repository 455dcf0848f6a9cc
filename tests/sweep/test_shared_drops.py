"""One run's drops on several workers give the bytes of one process, whatever befalls them."""

import json
import shutil
import signal

import psutil
import pytest
from typer.testing import CliRunner

from intercell import InputError, RunError, load_scenario
from testbed import Results
from testbed.cli import app
from testbed.running import stages
from testbed.running.tasks import Point, Task
from testbed.running.workers import crew_of, open_pool
from tests.reference import run
from tests.report.pages import SMALL, scheme_file
from tests.rig import gone, tables, until
from tests.sweep.commands import gated_scheme, held

RICH = {**SMALL, "drops": 8, "slots": 1, "radio.subcarriers": 2, "network.users_per_cell": 2}
RICH |= {"radio.interference_limit_db": "auto", "backhaul.loss": 0.1}
# The file `hold` names a folder of drops. Workers wait there once two are in it.
HOLDING = """import pathlib, time
        hold = pathlib.Path(__file__).with_name("hold")
        while (drops := hold.read_text()) and len([*pathlib.Path(drops).glob("*[0-9]")]) >= 2:
            time.sleep(0.02)"""
FLAGS = ["--engine", "inline", "--save-allocations", "--bound"]


def timeless(folder):
    """Return a run's tables, allocations and summary, without the slot times."""
    summary = json.loads((folder / "summary.json").read_text())
    for scheme in summary["schemes"].values():
        del scheme["slot_time_us"]
    arrays = {
        (name, key): array.tobytes()
        for name in summary["schemes"]
        for key, array in Results(folder).allocations(name).items()
    }
    return tables(folder), arrays, summary


@pytest.fixture(params=["workers", "scheduler"])
def sharing(request):
    if request.param == "workers":
        return ["--workers", 2]
    cluster = request.getfixturevalue("dask")
    cluster.add_worker()
    cluster.add_worker()
    return ["--scheduler", cluster.address]


@pytest.mark.slow
def test_shared_drops_give_the_same_bytes_also_when_resumed_after_a_kill(rig, sharing):
    keys = RICH | {"schemes": ["distributed", scheme_file(rig.folder / "holding.py", HOLDING)]}
    hold = rig.folder / "hold"
    hold.write_text("")
    launcher = rig.run(keys, *FLAGS, *sharing)
    results = run({**keys, "bound": True}, save_allocations=True)
    assert results.summary.bound_bps
    alone = timeless(results.folder)
    launcher.ends_with(0)
    assert timeless(rig.out) == alone
    shutil.rmtree(rig.out)

    hold.write_text(str(rig.out / "drops"))
    launcher = rig.run(keys, *FLAGS, *sharing)
    until(lambda: rig.drops() >= 2)
    workers = psutil.Process(launcher.pid).children()
    launcher.kill()
    launcher.wait()
    until(lambda: gone(workers))
    assert not rig.summary()["complete"]
    hold.write_text("")
    resume = ["run", "--resume", "--out", rig.out, "--engine", "inline", *sharing]
    rig.start(*resume).ends_with(0)
    assert timeless(rig.out) == alone
    assert not (rig.out / "drops").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--workers 2", "need --engine inline"),
        ("--scheduler tcp://127.0.0.1:1", "need --engine inline"),
        ("--engine inline --workers 2 --realtime", "no --realtime"),
        ("--engine inline --workers 2 --scheduler tcp://127.0.0.1:1", "does not go with"),
        ("--engine inline --workers 0", "at least 1, not 0"),
    ],
)
def test_a_bad_combination_is_refused_before_anything_is_written(tmp_path, arguments, cause):
    done = CliRunner().invoke(app, ["run", "--out", str(tmp_path / "out"), *arguments.split()])
    assert isinstance(done.exception, InputError)
    assert cause in str(done.exception)
    assert not (tmp_path / "out").exists()


@pytest.mark.timeout(120)
def test_a_worker_that_dies_before_its_first_task_is_named(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import os; os._exit(7)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(RunError, match="the worker ended with status 7"):
        run(workers=2)


@pytest.mark.timeout(120)
def test_a_worker_that_died_while_idle_is_named_once_it_is_needed():
    scenario = load_scenario(None, SMALL | {"schemes": ["reuse-1"]}).model_dump(mode="json")
    task = Task(point=Point(scenario=scenario | {"drops": 2}, inputs={}))

    def play(pool):
        return [*stages.play(crew_of(pool), [stages.Work(task)], lambda *_: None)]

    others = set(psutil.Process().children())
    with open_pool(1, None, print) as pool:
        assert len(play(pool)) == 2
        (worker,) = set(psutil.Process().children()) - others
        worker.kill()
        until(lambda: not worker.is_running())
        with pytest.raises(RunError, match="the worker was ended by signal 9"):
            play(pool)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_a_busy_worker_and_a_frozen_one(rig, how):
    keys = {**SMALL, "schemes": [gated_scheme(rig.folder)], "radio.power_dbm": 20}
    launcher = rig.run(keys, "--engine", "inline", "--workers", 2)
    until(lambda: len(held(rig.folder)) == 2)
    workers = [psutil.Process(pid) for pid in held(rig.folder)]
    workers[0].suspend()
    launcher.send_signal(how)
    launcher.ends_with(130, "interrupted")
    assert gone(workers)
    assert rig.summary()["error"] == "interrupted"


def test_a_wrong_scheduler_does_not_cost_the_results_to_be_overwritten(tmp_path):
    before = tables(run({"schemes": ["reuse-1"]}, out=tmp_path).folder)
    arguments = ["--overwrite", "--engine", "inline", "--scheduler", "ftp://127.0.0.1:1"]
    done = CliRunner().invoke(app, ["run", "--out", str(tmp_path), *arguments])
    assert isinstance(done.exception, InputError)
    assert tables(tmp_path) == before
