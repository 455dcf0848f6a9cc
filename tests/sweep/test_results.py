import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import pytest
from scipy import stats

import intercell
from intercell.errors import InputError, RunError
from testbed.cli.reporting import rebuild
from testbed.cli.running import sweep_and_show
from testbed.report.canvas import house_style
from testbed.running.runner import Job
from testbed.running.workers import Task, _resolved, answer
from testbed.sweep import store
from testbed.sweep.curves import CurveSpec, curves_chart
from testbed.sweep.driver import execute_sweep
from testbed.sweep.grid import make_grid
from tests.report.pages import SMALL, Page, figure_names, read_csv, scheme_file, small_run

BASE: dict[str, Any] = SMALL | {"schemes": ["reuse-1", "distributed"]}
VARY: dict[str, list[Any]] = {"backhaul.delay_ms": [4, 0], "signaling.bits": [4, 16]}


@pytest.fixture(scope="module")
def swept(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("sweep")
    intercell.sweep(BASE, VARY, out=folder, workers=2)
    return folder


@pytest.fixture
def copy(swept: Path, tmp_path: Path) -> Job:
    return Job(shutil.copytree(swept, tmp_path / "copy"), workers=1, resume=True, report=False)


def test_each_row_equals_a_run_of_that_point_alone(swept: Path, tmp_path: Path) -> None:
    rows = read_csv(swept / "sweep.csv")
    assert [tuple(row.values())[:3] for row in rows] == [
        (delay, bits, name) for delay in "40" for bits in ("4", "16") for name in BASE["schemes"]
    ]
    for number, row in enumerate(rows[1::2]):
        run = small_run(tmp_path / str(number), BASE | {key: int(row[key]) for key in VARY})
        alone = run.schemes["distributed"]
        assert float(row["sum_rate_bps"]) == alone.sum_rate_bps
        assert float(row["limit_violation_rate"]) == alone.limit_violation_rate
        assert int(row["wire_bytes"]) == alone.signaling.wire_bytes
        rates = [run.table("drops", name)["sum_rate_bps"] for name in ("distributed", "reuse-1")]
        low, high = stats.ttest_rel(*rates).confidence_interval()
        assert float(row["difference_bps"]) == pytest.approx((low + high) / 2)
        assert float(row["difference_ci95_bps"]) == pytest.approx((high - low) / 2)


def test_all_points_see_the_same_fading(swept: Path) -> None:
    assert len({row["sum_rate_bps"] for row in read_csv(swept / "sweep.csv")[::2]}) == 1


def test_the_report_has_the_curves_and_their_data(swept: Path) -> None:
    assert figure_names(swept) >= {"sum-rate", "frontier", "differences", "signaling"}
    assert len(Page(swept).sources) == len(figure_names(swept))
    tidy = read_csv(swept / "sweep.csv")
    for drawn, row in zip(read_csv(swept / "figures" / "sum-rate.csv"), tidy, strict=True):
        assert drawn.items() <= row.items()


def test_a_panel_holds_its_own_points_in_the_order_of_x() -> None:
    rows = [
        {"backhaul.delay_ms": x, "signaling.bits": b, "scheme": "a", "edge_rate_bps": x + b}
        for x in (4, 0)
        for b in (4, 16)
    ]
    with house_style():
        panels = curves_chart(VARY, rows, CurveSpec("edge", "Edge", "edge_rate_bps")).figure.axes
    drawn = {axes.get_title(): np.array(axes.lines[0].get_xydata()).tolist() for axes in panels}
    assert drawn == {
        "Signaling bits: 4": [[0, 4], [4, 8]],
        "Signaling bits: 16": [[0, 16], [4, 20]],
    }
    assert (panels[0].get_xlabel(), panels[0].get_ylabel()) == (
        "Backhaul delay (ms)",
        "Edge (bit/s)",
    )


def test_a_resume_redoes_only_lost_points_and_one_worker_gives_the_same_bytes(
    swept: Path, copy: Job
) -> None:
    points = sorted((copy.out / "points").iterdir())
    points[0].unlink()
    points[2].write_text('{"schemes": {"reu')
    kept = [path.stat().st_ino for path in points[1::2]]
    (copy.out / "sweep.csv").unlink()
    execute_sweep(make_grid(None, VARY, BASE), copy)
    assert (copy.out / "sweep.csv").read_bytes() == (swept / "sweep.csv").read_bytes()
    assert [path.stat().st_ino for path in points[1::2]] == kept


def test_a_resume_refuses_another_scenario_or_grid(copy: Job) -> None:
    with pytest.raises(InputError, match=r"differs in radio\.power_dbm$"):
        execute_sweep(make_grid(None, VARY, BASE | {"radio.power_dbm": 40}), copy)
    with pytest.raises(InputError, match=r"differs in the values of signaling\.bits$"):
        execute_sweep(make_grid(None, VARY | {"signaling.bits": [4, 8]}, BASE), copy)
    with pytest.raises(InputError, match="the order of the varied keys"):
        execute_sweep(make_grid(None, dict(reversed(VARY.items())), BASE), copy)
    with pytest.raises(InputError, match="already holds results"):
        execute_sweep(make_grid(None, VARY, BASE), replace(copy, resume=False))


@pytest.mark.parametrize("name", ["mine.py", "gains.npz"])
def test_a_changed_or_missing_file_stops_a_resume_and_a_worker(tmp_path: Path, name: str) -> None:
    def write(version: int) -> None:
        if version == 1 or name == "mine.py":
            scheme_file(tmp_path / "mine.py", f"version = {version}")
        if version == 1 or name == "gains.npz":
            np.savez(tmp_path / "gains", gain=np.full((2, 2, 2, 3), version * 1e-9), serving=[0, 1])

    write(1)
    changes = {"schemes": [tmp_path / "mine.py"], "channel.trace": tmp_path / "gains.npz"}
    grid = make_grid(None, {"radio.power_dbm": [40]}, changes)
    store.start(tmp_path, grid, overwrite=False)

    def workers_error() -> str | None:
        _resolved.cache_clear()
        task = Task(point=grid.points[0]).model_dump_json().encode()
        return msgpack.unpackb(answer(task))["error"]

    assert workers_error() is None
    write(2)
    assert f"has another {tmp_path / name}" in str(workers_error())
    with pytest.raises(InputError, match=f"differs in the contents of .*{name}"):
        sweep_and_show(None, {}, [], tmp_path, Job(Path(), resume=True))
    (tmp_path / name).unlink()
    assert f"has no file {tmp_path / name}" in str(workers_error())


def test_a_newer_format_or_a_damaged_grid_is_refused(copy: Job) -> None:
    path = copy.out / "sweep.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    with pytest.raises(InputError, match=r"has format 2.*upgrade"):
        rebuild([copy.out], None)
    path.write_text("[]")
    with pytest.raises(InputError, match="is not as intercell wrote it"):
        rebuild([copy.out], None)


@pytest.mark.slow
def test_an_unfinished_sweep_can_be_reported(copy: Job) -> None:
    for path in sorted((copy.out / "points").iterdir())[1:]:
        path.unlink()
    rebuild([copy.out], None)
    assert "incomplete, with 1 of 4 points" in Page(copy.out).text
    assert "frontier" not in figure_names(copy.out)


def test_a_scheme_may_print_and_its_failure_names_the_point(tmp_path: Path) -> None:
    frail = scheme_file(tmp_path / "frail.py", "print('hello'); assert view.setup.power_w > 2")
    with pytest.raises(RunError, match=r"at radio\.power_dbm=30: scheme 'frail' failed"):
        intercell.sweep(
            SMALL | {"schemes": [frail]}, {"radio.power_dbm": [30, 40]}, out=tmp_path, workers=1
        )
    assert [row["radio.power_dbm"] for row in read_csv(tmp_path / "sweep.csv")] == ["40"]


def test_all_points_on_a_trace_are_scored_on_the_same_slots(tmp_path: Path) -> None:
    gain = np.random.default_rng(0).exponential(1e-12, (40, 4, 2, 3))
    np.savez(tmp_path / "t.npz", gain=gain, serving=[0, 0, 1, 1])
    keys = {"channel.trace": tmp_path / "t.npz", "schemes": ["reuse-1", "distributed"]}
    rows = intercell.sweep(keys, {"backhaul.delay_ms": [0, 10, 30]}, workers=1).frame()
    assert set(rows["scored_slots"]) == {10}
    assert rows["sum_rate_bps"][::2].nunique() == 1
