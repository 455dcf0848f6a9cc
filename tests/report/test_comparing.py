import shutil
from pathlib import Path
from typing import Any

import pytest
from scipy import stats

from intercell.errors import InputError
from intercell.results.metrics import SUM_RATE
from testbed import Results
from testbed.cli.reporting import rebuild
from testbed.report.differences import difference, same_fading
from testbed.report.series import run_names, series_of
from tests.report.pages import Page, read_csv, small_run

ONE = {"schemes": ["reuse-1"]}


@pytest.fixture(scope="module")
def first(tmp_path_factory: pytest.TempPathFactory) -> Results:
    return small_run(tmp_path_factory.mktemp("runs") / "first", ONE)


@pytest.mark.parametrize(
    ("changes", "shared"),
    [
        ({"backhaul.delay_ms": 3, "signaling.bits": 4, "drops": 3}, True),
        ({"radio.interference_limit_db": 0, "network.neighbors": 1}, True),
        ({"seed": 2}, False),
        ({"slots": 3}, False),
        ({"channel.speed_kmh": 120}, False),
        ({"radio.carrier_ghz": 3.5}, False),
        ({"network.users_per_cell": 4}, False),
    ],
)
def test_runs_share_their_fading_exactly_when_a_silent_scheme_scores_the_same(
    first: Results, tmp_path: Path, changes: dict[str, Any], shared: bool
) -> None:
    second = small_run(tmp_path, ONE | changes)
    rates = [run.table("drops")["sum_rate_bps"][:3].tolist() for run in (first, second)]
    assert same_fading(first.summary, second.summary) == (rates[0] == rates[1]) == shared


def test_pairing_uses_only_the_drops_that_both_runs_finished(
    first: Results, tmp_path: Path
) -> None:
    runs = [first, small_run(tmp_path, {"schemes": ["distributed"], "drops": 2})]
    rates = [run.table("drops")["sum_rate_bps"][:2] for run in runs]
    low, high = stats.ttest_rel(*rates).confidence_interval()
    gap = difference(*series_of(runs, "ab"), SUM_RATE)
    assert gap == pytest.approx(((low + high) / 2, (high - low) / 2, True))


@pytest.mark.parametrize("seed", [1, 2])
def test_one_drop_gives_no_interval(first: Results, tmp_path: Path, seed: int) -> None:
    runs = [first, small_run(tmp_path, ONE | {"drops": 1, "seed": seed})]
    assert difference(*series_of(runs, "ab"), SUM_RATE)[1:] == (None, seed == 1)


@pytest.mark.slow
def test_runs_on_other_fading_get_welchs_interval_and_say_so(
    first: Results, tmp_path: Path
) -> None:
    second = small_run(tmp_path / "second", {"schemes": ["distributed"], "seed": 2, "drops": 6})
    out = tmp_path / "both"
    rebuild([first.folder, second.folder], out)
    (row,) = read_csv(out / "figures" / "differences.csv")
    rates = [run.table("drops")["sum_rate_bps"] for run in (second, first)]
    low, high = stats.ttest_ind(*rates, equal_var=False).confidence_interval()
    assert (row["scheme"], row["paired"]) == ("distributed (second)", "0")
    assert float(row["difference_ci95_bps"]) == pytest.approx((high - low) / 2)
    assert "Not paired" in Page(out).text
    assert "seed12" in Page(out).text
    assert not (first.folder / "report.html").exists()


def test_folders_of_one_name_are_told_apart_by_their_parents() -> None:
    assert run_names([Path("/x/a/out"), Path("/x/b/out")]) == ["a/out", "b/out"]


def test_no_report_replaces_that_of_another_run_or_a_foreign_file(
    first: Results, tmp_path: Path
) -> None:
    other = shutil.copytree(first.folder, tmp_path / "other")
    for folders in ([first.folder], [first.folder, other]):
        with pytest.raises(InputError, match="a report of their own"):
            rebuild(folders, other)
    (tmp_path / "report.html").write_text("my thesis")
    with pytest.raises(InputError, match="is in the way"):
        rebuild([first.folder], tmp_path)
    assert (tmp_path / "report.html").read_text() == "my thesis"


def test_folders_that_cannot_be_reported_are_named(first: Results, tmp_path: Path) -> None:
    with pytest.raises(InputError, match="holds no results"):
        rebuild([tmp_path], None)
    with pytest.raises(InputError, match="is given twice"):
        rebuild([first.folder, first.folder], tmp_path)
    damaged = shutil.copytree(first.folder, tmp_path / "damaged")
    (damaged / "users.csv").write_text("scheme,drop\nreuse-1,0\n")
    with pytest.raises(InputError, match=r"users\.csv has no column 'user'"):
        rebuild([damaged], None)
