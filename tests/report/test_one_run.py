import base64
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from testbed import Results
from testbed.report.canvas import house_style
from testbed.report.frontier import frontier_chart
from testbed.report.powers import powers_chart
from testbed.report.runs import run_charts, write_report
from testbed.report.series import series_of
from tests.report.pages import SMALL_SCHEMES, Page, read_csv, small_run

ORDER = [
    "frontier",
    "exchange",
    "differences",
    "user-rates",
    "map",
    "gain-map",
    "powers",
    "link-bytes",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory: pytest.TempPathFactory) -> Results:
    results = small_run(tmp_path_factory.mktemp("run"), {"bound": True})
    (results.folder / "slots.csv").unlink()  # a report must not need it
    write_report([results], results.folder)
    return results


def data(run: Results, figure: str) -> list[dict[str, str]]:
    return read_csv(run.folder / "figures" / f"{figure}.csv")


def test_the_page_embeds_every_figure_in_order_and_needs_nothing_else(run: Results) -> None:
    page, prefix = Page(run.folder), "data:image/png;base64,"
    assert not page.tags & {"script", "link", "iframe"}
    pngs = [(run.folder / "figures" / f"{name}.png").read_bytes() for name in ORDER]
    assert page.sources == [prefix + base64.b64encode(png).decode() for png in pngs]


def test_each_figure_has_three_files_and_fonts_that_publishers_accept(run: Results) -> None:
    figures = run.folder / "figures"
    expected = {f"{name}.{ending}" for name in ORDER for ending in ("pdf", "png", "csv")}
    assert {path.name for path in figures.iterdir()} == expected
    for pdf in map(Path.read_bytes, figures.glob("*.pdf")):
        assert b"/FontFile2" in pdf
        assert b"/Type3" not in pdf


def test_the_frontier_puts_each_scheme_at_its_rate_and_bytes(run: Results) -> None:
    with house_style():
        (axes,) = frontier_chart(series_of([run], ["run"])).figure.axes
    drawn = {round(float(np.asarray(line.get_ydata())[0]), 9): line for line in axes.lines}
    ticks = {text.get_text(): text.get_position()[0] for text in axes.get_xticklabels()}
    assert round((run.summary.bound_bps or 0) / 1e6, 9) in drawn
    for scheme in run.schemes.values():
        (x,) = np.asarray(drawn[round(scheme.sum_rate_bps / 1e6, 9)].get_xdata())
        assert axes.get_xlim()[0] < x < axes.get_xlim()[1]
        if sent := scheme.signaling.wire_bytes / 8:
            assert x - ticks["100"] == pytest.approx(math.log10(sent / 100))
        else:
            assert min(ticks, key=lambda text: abs(ticks[text] - x)) == "0"


def test_differences_are_paired_t_intervals_from_the_best_silent_scheme(run: Results) -> None:
    rates = {name: run.table("drops", name)["sum_rate_bps"] for name in SMALL_SCHEMES}
    best = max(("uncoordinated", "reuse-1"), key=lambda name: rates[name].mean())
    rows = data(run, "differences")
    assert {row["scheme"] for row in rows} == set(SMALL_SCHEMES) - {best}
    for row in rows:
        low, high = stats.ttest_rel(rates[row["scheme"]], rates[best]).confidence_interval()
        assert (row["baseline"], row["paired"]) == (best, "1")
        assert float(row["difference_bps"]) == pytest.approx((low + high) / 2)
        assert float(row["difference_ci95_bps"]) == pytest.approx((high - low) / 2)


def test_a_share_counts_the_users_at_or_below_its_rate(run: Results) -> None:
    rates = {name: run.table("users", name)["rate_bps"] for name in SMALL_SCHEMES}
    rows = data(run, "user-rates")
    assert len(rows) == sum(len(set(own)) for own in rates.values())
    for row in rows:
        share = (rates[row["scheme"]] <= float(row["rate_bps"])).mean()
        assert float(row["share"]) == pytest.approx(share)


def test_the_links_add_up_to_each_schemes_bytes(run: Results) -> None:
    rows = data(run, "link-bytes")
    for name, scheme in run.schemes.items():
        total = sum(float(row["wire_bytes_per_slot"]) for row in rows if row["scheme"] == name)
        assert total * 8 == pytest.approx(scheme.signaling.wire_bytes)


def test_the_map_has_both_stations_and_the_users_of_all_drops(run: Results) -> None:
    rows = data(run, "map")
    assert [float(row["x_m"]) for row in rows if row["kind"] == "station"] == [0, 500]
    users = [float(row["y_m"]) for row in rows if row["kind"] == "user"]
    assert users == run.table("users", "reuse-1")["y_m"].tolist()


def test_only_a_power_above_its_cap_is_marked(run: Results) -> None:
    def marks(place: int) -> int:
        with house_style():
            chart = powers_chart([series_of([run], ["run"])[place]])
        return sum(np.size(line.get_xdata()) for axes in chart.figure.axes for line in axes.lines)

    shot = run.table("snapshot", "uncoordinated")
    assert marks(0) == (shot["power_w"] > shot["cap_w"]).sum() > 0
    assert marks(SMALL_SCHEMES.index("distributed")) == 0


def test_the_exchange_shows_the_hops_of_the_first_slot(run: Results) -> None:
    drawn = [(r["scheme"], r["sender"], r["receiver"]) for r in data(run, "exchange")]
    assert [hop[1:] for hop in drawn if hop[0] == "distributed"] == [("0", "1"), ("1", "0")]
    for name in {scheme for scheme, *_ in drawn}:
        sizes = [int(row["wire_bytes"]) for row in data(run, "exchange") if row["scheme"] == name]
        assert sum(sizes) == run.schemes[name].wire_bytes_per_slot


def test_the_page_says_what_each_scheme_does_and_states_the_limit(run: Results) -> None:
    text = (run.folder / "report.html").read_text()
    assert "best users first, then one exchange of power caps" in text
    assert "The limit I is 10 dB over the noise: -102.4 dBm a subcarrier." in text


def test_a_user_whom_the_baseline_left_unserved_is_not_painted_as_a_gain(run: Results) -> None:
    with house_style():
        chart = run_charts(series_of([run], [""]), [""])["gain-map"]()
    rates = np.array([row[-2:] for row in chart.rows if row[0] == chart.rows[0][0]])
    ours, theirs = rates.T
    drawn = Counter[str]()
    for line in chart.figure.axes[0].lines:
        drawn[line.get_color()] += len(line.get_xdata())
    assert drawn["#009e73"] + drawn["#555555"] == (theirs == 0).sum() > 0
    assert drawn["#0072b2"] == ((ours > 1.25 * theirs) & (theirs > 0)).sum()
    assert "gave nothing to" in chart.caption
