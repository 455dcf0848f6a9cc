import json
from pathlib import Path
from typing import Any

import matplotlib
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from intercell import load_scenario
from intercell.errors import RunError
from intercell.schemes.registry import BUILT_IN
from testbed.planning.resolved import ResolvedScenario
from testbed.report import page
from testbed.report.canvas import Chart, house_style, new_figure, scheme_style
from testbed.report.powers import powers_chart
from testbed.report.runs import write_report
from testbed.report.series import series_of
from testbed.running.runner import Job, Results, execute
from tests.report.pages import Page, figure_names, read_csv, scheme_file, small_run

HOSTILE = "_$x^$ <img src=x> & Süd"


@pytest.fixture
def charts(monkeypatch: pytest.MonkeyPatch) -> list[str]:
    """In place of writing a figure, check that nothing in it is cut off."""
    names = []

    def check(chart: Chart, folder: Path) -> bytes:
        ink = chart.figure.get_tightbbox(FigureCanvasAgg(chart.figure).get_renderer())  # type: ignore[no-untyped-call]
        assert min(ink.x0, ink.y0) >= 0, chart.name
        assert (ink.max <= chart.figure.get_size_inches()).all(), chart.name
        names.append(chart.name)
        folder.mkdir(exist_ok=True)
        return b""

    monkeypatch.setattr(page, "save_png_and_csv", check)
    return names


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"schemes": list(BUILT_IN), "radio.subcarriers": 3, "network.users_per_cell": 2},
        {"network.layout": "hex", "network.sites": 19, "drops": 1, "slots": 1},
        {"network.users_per_cell": [0, 1], "radio.subcarriers": 1},
        {"radio.interference_limit_db": "auto", "schemes": ["reuse-1", "distributed"]},
        {"radio.power_dbm": -300, "backhaul.loss": 1.0, "signaling.period": 2},
    ],
    ids=["all schemes", "57 cells", "empty cell", "auto limit", "faint and lost"],
)
def test_every_figure_fits_its_frame(
    tmp_path: Path, charts: list[str], changes: dict[str, Any]
) -> None:
    write_report([small_run(tmp_path, changes)], tmp_path)
    assert len(charts) == 8


def test_a_lone_mute_scheme_with_no_positions_gets_what_can_be_drawn(
    tmp_path: Path, charts: list[str]
) -> None:
    mute = scheme_file(tmp_path / "mute.py", "decision.power_w[:] = 0")
    run = small_run(tmp_path, {"schemes": [mute], "drops": 1, "network.layout": "symmetric"})
    assert run.schemes["mute"].sum_rate_bps == 0
    write_report([run], tmp_path)
    assert charts == ["frontier", "user-rates", "powers"]
    assert "There is no map" in Page(tmp_path).text
    assert "No scheme sent a message" in Page(tmp_path).text


def test_names_stay_text_and_the_users_matplotlib_settings_play_no_part(tmp_path: Path) -> None:
    lines = [
        f"0,{user},{cell},0,{1e-9 if cell == home else 1e-12},{home}"
        for user, home in (("u1", "<b>$^$"), ("u2", "east"))
        for cell in ("<b>$^$", "east")
    ]
    trace = tmp_path / "<i>.csv"
    trace.write_text("\n".join(["slot,user,cell,subcarrier,gain,serving", *lines]))
    schemes = [scheme_file(tmp_path / f"{name}.py") for name in (HOSTILE, "=1+1")]
    scenario = load_scenario(None, {"schemes": schemes, "channel.trace": trace})
    out = tmp_path / "<script>"
    run = execute(ResolvedScenario(scenario), Job(out))
    (out / "figures").mkdir()
    (out / "figures" / "map.png").write_text("of an earlier report")
    (out / "figures" / "mine.png").write_text("the user's")
    with matplotlib.rc_context({"text.usetex": True}):
        write_report([run], out)
    shown = Page(out)
    assert HOSTILE in shown.text
    assert not shown.tags & {"script", "b", "i"}
    assert "x" not in shown.sources
    assert [row["scheme"] for row in read_csv(out / "figures/frontier.csv")] == [HOSTILE, "'=1+1"]
    assert figure_names(out) == {"frontier", "differences", "user-rates", "powers", "mine"}


def test_a_legend_shows_a_name_as_it_is() -> None:
    with house_style():
        figure, _ = new_figure("x", "y", [(HOSTILE, scheme_style(HOSTILE))])
    (text,) = figure.legends[0].get_texts()
    assert (text.get_text(), text.get_parse_math()) == (HOSTILE, False)


def test_an_incomplete_run_with_affected_slots_says_so(tmp_path: Path, charts: list[str]) -> None:
    body = "Mine.calls = getattr(Mine, 'calls', 0) + 1; assert Mine.calls <= 4, 'worn out'"
    with pytest.raises(RunError):
        small_run(tmp_path, {"schemes": [scheme_file(tmp_path / "frail.py", body)]})
    summary = json.loads((tmp_path / "summary.json").read_text())
    summary["schemes"]["frail"]["affected_slots"] = 3
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    write_report([Results(tmp_path)], tmp_path)
    text = Page(tmp_path).text
    assert "incomplete, with 2 of 4 drops" in text
    assert "worn out" in text
    assert "affected 3 slots" in text


def test_the_powers_figure_shows_a_cell_that_transmits(tmp_path: Path) -> None:
    keys = {"network.layout": "hex", "network.sites": 7, "network.users_per_cell": 1, "drops": 1}
    keys |= {"traffic": {"model": "ftp", "file_bytes": 20_000, "offered_mbps": 0.5}, "slots": 30}
    run = small_run(tmp_path, keys | {"schemes": ["reuse-1"], "warm_up_slots": 0})
    shot = run.table("snapshot")
    assert not shot["power_w"][shot["cell"] == 0].any()
    with house_style():
        chart = powers_chart(series_of([run], ["run"]))
    assert any(row[chart.header.index("power_w")] for row in chart.rows)


def test_a_fifth_percentile_of_zero_is_explained(tmp_path: Path) -> None:
    keys = {"traffic": {"model": "ftp", "file_bytes": 20_000, "offered_mbps": 200}, "slots": 20}
    (scheme,) = small_run(tmp_path, keys | {"schemes": ["reuse-1"]}).schemes.values()
    assert scheme.files.edge_rate_bps == 0
    assert any("the 5th percentile is zero" in note for note in scheme.warnings)
