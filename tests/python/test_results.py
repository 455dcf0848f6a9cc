"""Runs and sweeps from `import intercell`: dotted keys, frames, figures and their display."""

import io
import pickle
import subprocess
import sys
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

import intercell
import testbed
from intercell import InputError, RunError, load_scenario
from tests.report.pages import SMALL, scheme_file

KEYS = SMALL | {"schemes": ["reuse-1", "benefit"]}
VARY = {"signaling.bits": [2, 8], "network.users_per_cell": [[3, 3]]}
FIXED = {key: value for key, value in KEYS.items() if key not in VARY}


@pytest.fixture(scope="module")
def results():
    return intercell.run(KEYS | {"signaling.bits": 8}, engine="inline")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    return intercell.sweep(FIXED, VARY, out=tmp_path_factory.mktemp("sweep"), workers=1)


def test_the_import_loads_nothing_until_a_name_is_used():
    code = "import sys, intercell; assert 'sweep' in dir(intercell); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "testbed"} & {*loaded}
    assert (testbed.run, testbed.Results) == (intercell.run, intercell.Results)


def test_dotted_keys_mean_the_same_as_tables_at_any_depth():
    dotted = {
        "Signaling.Bits": 4,
        "signaling": {"bits": 8, "period": 2},
        "variants": {"v1.5": {"scheme": "benefit", "backhaul.delay_ms": 2}},
        "options": {"mine.v2": {"levels": {"0.5": 1}}},
        "sweep": {"radio.power_dbm": [1]},
    }
    scenario = load_scenario(dotted, {"signaling.period": 3})
    assert (scenario.signaling.bits, scenario.signaling.period) == (4, 3)
    assert scenario.variants["v1.5"].backhaul == {"delay_ms": 2}
    assert (scenario.options, scenario.sweep) == (dotted["options"], dotted["sweep"])
    assert "Signaling.Bits" in dotted
    with pytest.raises(InputError, match=r"signaling\.bit: unknown key; did you mean 'bits'"):
        intercell.run({"signaling.bit": 4})


def test_a_frame_has_a_row_for_each_scheme_or_those_of_a_file(results):
    frame, users = results.frame().set_index("scheme"), results.frame("users")
    pd.testing.assert_series_equal(
        users["rate_bps"], pd.read_csv(results.folder / "users.csv")["rate_bps"]
    )
    by_users = users.groupby("scheme")["rate_bps"].sum() / KEYS["drops"]
    assert frame["sum_rate_bps"].to_dict() == pytest.approx(by_users.to_dict())
    assert frame["bits"].isna().tolist() == [True, False]
    assert frame["guaranteed_rate_bps"].dtype == float


def test_results_of_the_first_format_have_a_frame_and_a_display():
    old = intercell.Results(Path(__file__).parents[1] / "fixtures" / "format-1" / "run")
    assert old.frame()["sum_rate_bps"].tolist() == [s.sum_rate_bps for s in old.schemes.values()]
    assert old.frame()["difference_bps"].notna().all()
    assert "<img" in old._repr_html_()


@pytest.mark.slow
def test_a_sweeps_frame_is_its_csv_file_and_holds_the_frame_of_each_run(swept, results):
    frame = intercell.SweepResults(swept.folder).frame()
    pd.testing.assert_frame_equal(frame, pd.read_csv(swept.folder / "sweep.csv"))
    point = frame[frame["signaling.bits"] == 8].drop(columns=[*VARY]).reset_index(drop=True)
    pd.testing.assert_frame_equal(point, results.frame())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_every_figure_is_that_of_the_report_whatever_the_users_settings(tmp_path, swept, kind):
    traffic = {"traffic.model": "ftp", "traffic.file_bytes": 500, "warm_up_slots": 2, "slots": 9}
    made = (
        swept if kind == "sweep" else intercell.run(KEYS | traffic, engine="inline", out=tmp_path)
    )
    files = sorted((made.folder / "figures").glob("*.png"))
    assert len(files) > 3
    with matplotlib.rc_context({"font.size": 20, "xtick.color": "red", "pdf.fonttype": 3}):
        for file in files:
            assert made.figure(file.stem)._repr_png_()[0] == file.read_bytes(), file.stem
        made.figure().savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/Type3" not in pdf.getvalue()


def test_a_result_shows_its_table_and_its_main_figure(results):
    (marked,) = [
        line.get_ydata()[0]
        for line in results.figure().axes[0].lines
        if line.get_marker() == "^"  # benefit's
    ]
    assert marked == pytest.approx(results.schemes["benefit"].sum_rate_bps / 1e6)
    html = results._repr_html_()
    assert f"<td>{marked:.1f} ±" in html
    assert '<img alt="Achieved sum rate against the bytes' in html
    assert repr(results).splitlines()[3].split()[:2] == ["benefit", f"{marked:.1f}"]


@pytest.mark.slow
def test_a_failed_sweep_opens_with_its_finished_points_and_resumes(tmp_path):
    flag, out = tmp_path / "fail", tmp_path / "out"
    body = f"assert self.setup.power_w > 2 or not __import__('os').path.exists({str(flag)!r})"
    keys = SMALL | {"schemes": [scheme_file(tmp_path / "a<b.py", body)]}
    vary = {"radio.power_dbm": [30, 40]}
    flag.touch()
    with pytest.raises(RunError, match=r"at radio\.power_dbm=30"):
        intercell.sweep(keys, vary, out=out, workers=1)
    partial = pickle.loads(pickle.dumps(intercell.SweepResults(out)))
    assert partial.frame()["radio.power_dbm"].tolist() == [40]
    assert "Incomplete: 1 of 2 points" in repr(partial)
    assert "a&lt;b" in partial._repr_html_()
    flag.unlink()
    assert len(intercell.sweep(keys, vary, out=out, workers=1, resume=True).frame()) == 2
    with pytest.raises(InputError, match=r"holds a sweep; open it with intercell\.SweepResults"):
        intercell.Results(out)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda r: r.frame("user"), "did you mean 'users'"),
        (lambda r: r.frame("files"), "this run has no files"),
        (lambda r: r.figure("file-rates"), "no figure 'file-rates'; choose from frontier, "),
        (lambda r: intercell.SweepResults(r.folder), "holds a run"),
        (lambda _: intercell.run(["benefit"]), "a scheme goes under the key 'schemes'"),
        (lambda _: intercell.run(resume=True), "resume: needs `out`"),
        (lambda _: intercell.run(workers=2), "engine='inline'"),
        (lambda _: intercell.sweep(None, ["seed"]), "vary: must map keys to lists"),
    ],
)
def test_bad_input_names_its_cause(results, call, reason):
    with pytest.raises(InputError, match=reason):
        call(results)


def test_a_frame_without_pandas_names_the_extra(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"intercell\[pandas\]"):
        results.frame()


def test_results_unpickle_under_the_module_names_of_release_1_1_0():
    def through_old_names(results):
        pickled = pickle.dumps(results, protocol=0)  # whose names are plain lines of text
        assert b"testbed.python.results" in pickled
        pickled = pickled.replace(b"testbed.python.results", b"testbed.results")
        return pickle.loads(pickled.replace(b"testbed.running.tasks", b"testbed.workers"))

    keys = {"schemes": ["reuse-1", "benefit"], "drops": 3, "slots": 1}
    run, swept = intercell.run(keys, engine="inline"), intercell.sweep(keys, {"seed": [1, 2]})
    assert through_old_names(run).gain("benefit") == run.gain("benefit")
    assert through_old_names(swept).frame().equals(swept.frame())
