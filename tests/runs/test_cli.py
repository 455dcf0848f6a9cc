"""The command line, called in this process so that many cases stay quick."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from intercell import load_scenario
from testbed import Results, cli, run
from tests.rig import tables

QUICK = ["--engine", "inline", "--set", "drops=2", "--set", "slots=3"]


@pytest.fixture
def intercell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("testbed.cli._end_on_sigterm", lambda: None)
    monkeypatch.setattr("testbed.report.runs.write_report", lambda *_: None)

    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["intercell", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            cli.main()
        printed = capsys.readouterr()
        assert end.value.code == status, printed.err
        return printed.err if status else printed.out

    return call


def columns(printed, name):
    """Return the titles of a printed table, and the cells of one scheme."""
    lines = printed.splitlines()
    row = next(line for line in lines if line.startswith(f"{name} "))
    return re.split(" {2,}", lines[1]), re.split(" {2,}", row)


def test_the_table_shows_the_summary_and_explains_itself(intercell, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "140")
    printed = intercell("run", *QUICK, "--out", "a b é")
    schemes = Results(tmp_path / "a b é").schemes
    own, base = (
        schemes["distributed"],
        max(schemes[n].sum_rate_bps for n in schemes if "reuse" in n),
    )
    titles, cells = columns(printed, "distributed")
    assert "edge" not in titles
    assert cells == [
        "distributed",
        f"{own.sum_rate_bps / 1e6:.1f} ± {own.sum_rate_ci95_bps / 1e6:.1f}",
        f"{100 * (own.sum_rate_bps / base - 1):+.1f} ± {own.gains['sum_rate'].ci95_percent:.1f}",
        *("414", "3,312", "4,080"),
        f"{own.guaranteed_rate_bps / 1e6:.1f} ± {own.guaranteed_rate_ci95_bps / 1e6:.1f}",
        *(f"{100 * own.unserved_share:.1f}", f"{own.jain_index:.2f}", "0", "32"),
    ]
    assert columns(printed, own.baseline)[1][2] == "base"
    assert "best scheme here that sends nothing." in printed
    assert "Note for uncoordinated: it picks users blind to interference" in printed


def test_under_fair_weights_the_table_leads_with_geometric_mean_and_edge(intercell, monkeypatch):
    monkeypatch.setenv("COLUMNS", "140")
    fair = ["--set", "scheduler.weights=proportional-fair", "--scheme", "reuse-1,benefit@bits=2"]
    printed = intercell("run", *QUICK, *fair)
    titles = ["scheme", "geomean", "gain", "signaling", "wire", "packets", "edge", "gain", "sum"]
    assert columns(printed, "reuse-1")[0][:9] == titles
    assert "not run: reuse-hard, iterative-waterfilling." in printed


@pytest.mark.parametrize(
    ("silent", "end"),
    [("reuse-1", "; not run: iterative-waterfilling."), ("iterative-waterfilling", ".")],
)
def test_with_traffic_the_rival_to_miss_is_iterative_waterfilling(intercell, silent, end):
    files = ["--set=traffic.model=ftp", "--set=traffic.file_bytes=500", "--set=warm_up_slots=0"]
    printed = intercell("run", *QUICK, *files, "--scheme", f"{silent},gradient")
    assert f"the best scheme here that sends nothing{end}" in printed


@pytest.mark.parametrize("name", ["lte", "nr"])
def test_a_macro_template_compares_slow_prices_and_takes_a_site_list(intercell, tmp_path, name):
    intercell("init", name)
    path = tmp_path / f"{name}.toml"
    assert {"slow-prices", "autonomous"} <= {*load_scenario(path).schemes}
    (tmp_path / "sites.csv").write_text("x_m,y_m\n0,0\n400,0\n")
    advice = re.search(r'# .*(cells = "sites.csv")', path.read_text())[1]
    path.write_text(re.sub(r"layout = .*\nsites = .*", advice, path.read_text()))
    assert load_scenario(path).network.cell_count == 2


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("run sites.csv", "--set network.cells=sites.csv"),
        ("run gains.NPZ", "--set channel.trace=gains.NPZ"),
        ("run nr", "`intercell init nr` writes nr.toml"),
        ("run --scheme mine", "did you mean 'mine.py'?"),
        ("sweep lte", "did you mean lte.toml?"),
        ("report a/report.html", "did you mean a?"),
    ],
)
def test_a_file_in_the_wrong_place_is_shown_the_right_one(intercell, tmp_path, arguments, advice):
    (tmp_path / "a").mkdir()
    for name in (
        "sites.csv",
        "gains.NPZ",
        "lte.toml",
        "mine.py",
        "a/report.html",
        "a/summary.json",
    ):
        (tmp_path / name).write_text("x_m,y_m\n0,0\n")
    assert advice in intercell(*arguments.split(), status=2)


@pytest.mark.parametrize(
    ("setting", "broken"),
    [("backhaul.delay_ms=2", True), ("network.neighbors=0", True), ("backhaul.loss=1", False)],
)
def test_a_guarantee_that_was_broken_is_marked(intercell, setting, broken):
    printed = intercell("run", *QUICK, "--scheme", "distributed", "--set", setting)
    assert ("! " in "".join(columns(printed, "distributed")[1])) == broken
    assert ("marks a broken guarantee" in printed) == broken


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "radio.power_db=43"], "radio.power_db: unknown key; did you mean 'power_dbm'?"),
        (["--scheme", "centralised"], "unknown scheme 'centralised'; did you mean 'centralized'?"),
        (["--scheme", "benefit@bits=2,delay_ms=5"], "give each setting an @ of its own"),
        (["--scheme", "joint", "--scheme", "Joint"], "'joint' is there twice"),
        (["--set", "radio.power_dbm=nan"], "radio.power_dbm: must be a finite number"),
        (["--set", "seed"], "is not KEY=VALUE"),
        (["--set", "signaling.bits=40"], "signaling.bits"),
        (
            ["--set", "options.pricing.round=2"],
            "options.pricing.round: unknown key; did you mean 'rounds'?",
        ),
        (["--set", "options.pricng.rounds=2"], "did you mean 'pricing'?"),
        (["--set", "scheduler.weights=[1,2]"], "2 weights for 16 users"),
        (["--set", "radio.subcarriers=100000000"], "radio.subcarriers"),
        (["--set", "backhaul.capacity_kbps=0.01"], "warm-up slots"),
        (["--set", "network.layout=hex", "--bound"], "bound: it is defined for two cells"),
        (
            ["--set", "network.layout=hex", "--scheme", "centralized-literal"],
            "two neighboring cells",
        ),
        (["--set", "channel.trace=flat.npz"], "gain"),
        (
            ["--set", "channel.trace=one.npz", "--set", "radio.interference_limit_db=auto"],
            "pilot drops",
        ),
        (["--set", "channel.trace=one.npz", "--set", "backhaul.delay_ms=5"], "10 warm-up slots"),
        (["centralized"], "did you mean --scheme centralized?"),
        (["--set", "delay_ms=5"], "did you mean 'backhaul.delay_ms'?"),
        (["--set", "radio.noise_dbm=-100", "--set", "radio.noise_figure_db=5"], "has no effect"),
        (["missing.toml"], "missing.toml"),
        (["--out", "one.npz"], "it is a file"),
        (["--out", "one.npz/below"], "cannot write results"),
        (["--resume"], "--resume needs --out"),
        (["--resume", "--out", "nowhere"], "holds no results"),
    ],
)
def test_bad_input_exits_2_before_any_process_starts(
    intercell, tmp_path, monkeypatch, arguments, message
):
    np.savez(tmp_path / "flat.npz", gain=np.ones((2, 2, 3)), serving=[0, 1])
    np.savez(tmp_path / "one.npz", gain=np.ones((1, 2, 2, 3)), serving=[0, 1])
    monkeypatch.setattr(subprocess, "Popen", None)
    assert message in intercell("run", *arguments, status=2)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["flat.npz", "one.npz"]


def test_results_are_never_overwritten_unasked_and_other_files_never(intercell, tmp_path):
    out = tmp_path / "out"
    intercell("run", *QUICK, "--out", out, "--save-allocations")
    (out / "notes.txt").write_text("mine")
    before = tables(out)
    assert "--overwrite" in intercell("run", *QUICK, "--out", out, "--set", "seed=2", status=2)
    assert tables(out) == before
    intercell("run", *QUICK, "--out", out, "--set", "seed=2", "--overwrite")
    assert tables(out) != before
    assert not (out / "allocations").exists()
    assert (out / "notes.txt").read_text() == "mine"
    (tmp_path / "figures").mkdir()
    assert "not from intercell" in intercell("run", *QUICK, "--out", ".", "--overwrite", status=2)


def test_a_summary_repeats_its_run(intercell, tmp_path):
    intercell("run", *QUICK, "--out", "a", "--set", "backhaul.preset=fiber", "--scheme", "pricing")
    intercell("run", "a/summary.json", "--engine", "inline", "--out", "b")
    assert tables(tmp_path / "a") == tables(tmp_path / "b")
    scenario = json.loads((tmp_path / "a" / "summary.json").read_text())["scenario"]
    assert scenario["radio"]["noise_dbm"] == pytest.approx(-112.447, abs=1e-3)
    assert scenario["options"] == {"pricing": {"rounds": 2, "settling_slots": 7}}


def test_a_written_trace_replays_its_drop(intercell, tmp_path):
    intercell("run", *QUICK, "--out", "drawn")
    intercell("channels", "--set", "slots=3", "--drop", 1, "--out", "drop.npz")
    assert "--overwrite" in intercell("channels", "--out", "drop.npz", status=2)
    intercell("run", "--engine", "inline", "--set", "channel.trace=drop.npz", "--out", "replayed")
    drawn, replayed = (Results(tmp_path / name) for name in ("drawn", "replayed"))
    slots = drawn.table("slots")
    same = (slots["drop"] == 1) & np.isin(slots["scheme"], list(replayed.schemes))
    assert set(drawn.schemes) - set(replayed.schemes) == {"autonomous"}
    assert np.array_equal(replayed.table("slots")["sum_rate_bps"], slots["sum_rate_bps"][same])
    assert replayed.schemes["reuse-1"].sum_rate_ci95_bps is None


def test_on_a_trace_all_schemes_are_scored_after_the_longest_warm_up(intercell, tmp_path):
    intercell("channels", "--out", "drop.npz")
    keys = ["--set", "channel.trace=drop.npz", "--set", "backhaul.delay_ms=3"]
    intercell("run", "--engine", "inline", *keys, "--out", "out")
    results = Results(tmp_path / "out")
    for name, scheme in results.schemes.items():
        assert results.table("slots", name)["slot"].tolist() == list(range(6, 20))
        assert scheme.fallback_rate == 0


def test_the_environment_chooses_scheme_and_scenario(intercell, tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text("drops = 1\nslots = 2\n")
    monkeypatch.setenv("INTERCELL_SCENARIO", "s.toml")
    monkeypatch.setenv("INTERCELL_SCHEME", "rntp, benefit")
    intercell("run", "--engine", "inline", "--out", "out")
    assert {n: s.slots for n, s in Results(tmp_path / "out").schemes.items()} == {
        "rntp": 2,
        "benefit": 2,
    }


@pytest.mark.parametrize(("slot_ms", "missed"), [(0.001, 1.0), (300, 0.0)])
def test_realtime_counts_missed_deadlines(intercell, tmp_path, slot_ms, missed):
    keys = ["--set", f"slot_ms={slot_ms}", "--scheme", "reuse-1"]
    assert "p99" in intercell("run", *QUICK, *keys, "--realtime", "--out", "out")
    assert Results(tmp_path / "out").schemes["reuse-1"].missed_deadline_rate == missed


def test_schemes_are_listed_with_their_idea(intercell):
    assert "Hard frequency reuse" in intercell("schemes")
    assert "doi:10.1007/s11235-013-9693-2" in intercell("schemes")


def test_help_loads_no_numerical_library():
    code = "import sys, testbed.cli; print(sorted({'numpy', 'pydantic', 'zmq'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60) == "[]\n"


def test_results_without_a_folder_last_as_long_as_their_object():
    results = run({"drops": 1, "slots": 1}, engine="inline")
    folder = results.folder
    assert (folder / "summary.json").exists()
    del results
    assert not folder.exists()


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        (["signaling.period=2"], "a drop of 3 slots ends within a period of 2"),
        (["signaling.period=3"], None),
        (["backhaul.capacity_kbps=1650"], "full messages exceed a link's capacity"),
        (["backhaul.capacity_kbps=1656"], None),
        (["network.neighbors=0"], "the guarantee and the limit leave out cells"),
    ],
)
def test_figures_that_are_easy_to_misread_get_a_note(intercell, settings, note):
    printed = intercell("run", *QUICK, "--scheme", "distributed,reuse-1", "--set", *settings)
    found = re.findall(r"Note for distributed: ([^!].*)", printed)  # "!" is a broken guarantee
    assert [line[: len(note or "")] for line in found] == [note] * bool(note)


def test_a_run_that_finished_no_drop_is_not_in_the_way_of_the_next(intercell, tmp_path):
    (tmp_path / "broken.py").write_text(
        "from intercell.schemes import Scheme\nclass B(Scheme): pass"
    )
    assert "needs a method `decide`" in intercell(
        "run", *QUICK, "--scheme", "broken.py", "--out", "out", status=1
    )
    intercell("run", *QUICK, "--out", "out")
    assert Results(tmp_path / "out").summary.complete


def test_an_empty_scenario_file_is_said_to_be_so(rig):
    (rig.folder / "new.toml").write_text("# to do\n\n")
    rig.start("channels", "new.toml", "--out", "gains.npz").ends_with(0, "new.toml is empty")
