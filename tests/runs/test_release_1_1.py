"""What release 1.1.0 stored opens whole. Its fixtures are never written again."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import intercell
from testbed.cli.reporting import rebuild

STORED = Path(__file__).parents[1] / "fixtures" / "release-1.1.0"
RUN, SWEEP, DATASET = (STORED / name for name in ("run", "sweep", "dataset"))
SCHEMES = ["reuse-1", "iterative-waterfilling", "gradient"]


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def assert_holds(columns, rows):
    """Check that every stored value is in `columns`, which may have gained others."""
    for key in rows[0]:
        found, stored = np.asarray(columns[key]), [row[key] for row in rows]
        if found.dtype.kind in "iuf":
            np.testing.assert_array_equal(found, [float(text or "nan") for text in stored], key)
        else:
            assert found.tolist() == stored, key


def assert_within(stored, found):
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_within(value, found[key])
    else:
        assert found == stored


@pytest.mark.parametrize("folder", [RUN, DATASET], ids=["run", "dataset"])
def test_a_run_opens_with_every_stored_value(folder):
    results = intercell.Results(folder)
    stored = json.loads((folder / "summary.json").read_text())
    assert stored["version"] == "1.1.0"
    assert_within(stored, results.summary.model_dump(mode="json"))
    assert len([*folder.glob("*.csv")]) == 6 + (folder == RUN)
    for path in folder.glob("*.csv"):
        assert_holds(results.table(path.stem), rows_of(path))
        assert_holds(results.frame(path.stem), rows_of(path))


def test_a_run_gives_its_frame_and_its_printed_table():
    results = intercell.Results(RUN)
    frame, stored = results.frame(), json.loads((RUN / "summary.json").read_text())["schemes"]
    assert frame["scheme"].tolist() == SCHEMES
    for key in ("count", "mean_rate_bps", "edge_rate_bps", "mean_time_s"):
        assert frame[f"file_{key}"].tolist() == [stored[name]["files"][key] for name in SCHEMES]
    assert all(name in str(results) for name in SCHEMES)


def test_a_sweep_opens_with_every_stored_value():
    results, rows = intercell.SweepResults(SWEEP), rows_of(SWEEP / "sweep.csv")
    assert [row["scheme"] for row in rows] == ["reuse-1", "gradient"] * 2
    assert_holds(results.frame(), rows)
    assert "gradient" in str(results)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "sweep", "dataset"])
def test_the_report_is_built_and_no_stored_file_changes(tmp_path, name):
    copy = shutil.copytree(STORED / name, tmp_path / name)
    rebuild([copy], None)
    assert "reuse-1" in (copy / "report.html").read_text(encoding="utf-8")
    assert [*(copy / "figures").glob("*.png")]
    for path in filter(Path.is_file, (STORED / name).rglob("*")):
        assert (tmp_path / path.relative_to(STORED)).read_bytes() == path.read_bytes()


def test_a_dataset_holds_the_gains_of_its_scenario_and_the_rates_of_its_tables():
    results = intercell.Results(DATASET)
    arrays = {path.stem: np.load(path, mmap_mode="r") for path in DATASET.glob("dataset/*.npy")}
    for drop in range(2):
        gain, serving = intercell.draw(DATASET / "summary.json", drop)
        np.testing.assert_allclose(arrays["gain"][drop], gain, rtol=1e-9)
        np.testing.assert_array_equal(arrays["serving"][drop], serving)
    for name in ("reuse-1", "benefit"):
        assert arrays[f"{name}.user"].shape == arrays[f"{name}.power_w"].shape == (2, 2, 2, 4)
        sums = arrays[f"{name}.rate_bps"].sum(axis=2).ravel()
        assert sums == pytest.approx(results.table("slots", name)["sum_rate_bps"])


def test_a_run_repeats_from_its_summary_on_the_same_users():
    old, new = intercell.Results(RUN), intercell.run(RUN / "summary.json", engine="inline")
    assert list(new.schemes) == SCHEMES
    assert (new.summary.complete, new.summary.drops) == (True, 4)
    assert_within(old.summary.scenario, new.summary.scenario)
    for key in ("cell", "x_m", "y_m"):
        assert new.table("users")[key] == pytest.approx(old.table("users")[key])
    assert all(scheme.files.count > 100 for scheme in new.schemes.values())


def test_the_points_of_a_sweep_are_still_scenarios():
    points = json.loads((SWEEP / "sweep.json").read_text())["points"]
    loads = [intercell.load_scenario(point["scenario"]).traffic.offered_mbps for point in points]
    assert loads == [0.3, 0.6]


def test_what_the_examples_of_the_release_imported_still_works(tmp_path):
    from intercell.arrays import Floats
    from intercell.radio.source import open_channel
    from intercell.results import metrics
    from intercell.results.summary import SchemeSummary, SignalingTotals
    from intercell.scenario import load_scenario
    from testbed.report import canvas, frontier
    from testbed.sweep.curves import CurveSpec, curves_chart

    assert Floats
    assert open_channel(load_scenario(None))
    results = intercell.Results(RUN)
    own = results.schemes["gradient"]
    assert isinstance(own, SchemeSummary)
    assert isinstance(own.signaling, SignalingTotals)
    for name in ("SUM", "EDGE", "GEOMEAN", "FILE_EDGE", "FILE_MEAN"):
        assert own.get(getattr(metrics, f"{name}_RATE").key) > 0
    files = results.table("files", "gradient")
    rates = [files["rate_bps"][files["drop"] == drop] for drop in range(4)]
    unserved_bps = metrics.unserved_bps(results.summary.scenario, 2, 4)
    mean = metrics.estimate(metrics.FILE_MEAN_RATE, rates, unserved_bps)
    assert mean.value == pytest.approx(files["rate_bps"].mean())
    assert mean.minus(mean).ci95 == 0
    assert metrics.mean_estimate(np.array([1.0, 3.0])).value == 2

    vary, rows = {"traffic.offered_mbps": [0.3, 0.6]}, intercell.SweepResults(SWEEP)._rows()
    with canvas.house_style():
        canvas.save(curves_chart(vary, rows, CurveSpec("a", "A", "sum_rate_bps", None)), tmp_path)
    assert (tmp_path / "a.png").exists()
    drawing = ("Chart", "changed", "marker_only", "new_figure", "scheme_style")
    assert all(callable(getattr(canvas, name)) for name in drawing)
    assert callable(frontier.Curve)
    assert callable(frontier.frontier_figure)
