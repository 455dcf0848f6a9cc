"""No table is cut off, and the bytes stand beside the gain."""

import re

import pytest

import intercell
from testbed.report.table import cells, rows_of, text_lines
from tests.live.browser import browsing
from tests.reference import run

LONG = "distributed-aware@bits=4@group=2@period=2@delay_ms=1@loss=0.1"
FILES = {"traffic": {"model": "ftp", "file_bytes": 2000, "offered_mbps": 3}, "slots": 20}
RUNS = {
    "the default": {},
    "fair weights and a long name": {
        "scheduler.weights": "proportional-fair",
        "schemes": ["reuse-1", "centralized", LONG],
    },
    "files": FILES
    | {"link.adaptation": "olla", "schemes": ["reuse-1", "benefit"], "placebos": True},
}
VARY = {"network.users_per_cell": [2, 3], "radio.subcarriers": [6], "backhaul.delay_ms": [0]}


@pytest.mark.parametrize("keys", RUNS.values(), ids=RUNS)
def test_a_table_fits_80_columns_with_every_cell(keys):
    summary = run(keys).summary
    lines, (header, body) = text_lines(summary), cells(rows_of(summary))
    assert max(map(len, lines)) <= 80
    assert re.match(r"scheme +[\w% ]+ gain  signaling", lines[0])
    shown = [cell for line in lines for cell in re.split(" {2,}", line)]
    assert all(cell in shown for row in body for cell in row[1:])
    assert all(title in shown for title, _ in header if title)


def test_a_long_name_is_broken_between_its_settings(monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    lines = text_lines(run({"schemes": ["reuse-1", LONG]}).summary)
    assert max(map(len, lines)) <= 60
    assert all(line.startswith("@") for line in lines[4 : lines.index("")])


def test_a_wide_terminal_gets_one_table(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert "" not in text_lines(run().summary)


def test_a_sweeps_keys_head_their_rows_where_they_do_not_fit():
    keys = {"schemes": ["reuse-1", "centralized"], "drops": 2, "slots": 1}
    lines = repr(intercell.sweep(keys, VARY, workers=1)).splitlines()
    table = [line for line in lines if not line.startswith("Note")]
    assert max(map(len, table)) <= 80
    assert "Users per cell 3, Subcarriers 6, Backhaul delay 0 ms:" in table


@pytest.mark.slow
def test_no_table_of_a_report_scrolls_at_1024_pixels(tmp_path):
    for name, keys in RUNS.items():
        run(keys, out=tmp_path / name)
    intercell.sweep(RUNS["files"] | {"drops": 2}, VARY, out=tmp_path / "sweep", workers=1)
    script = """
        document.querySelectorAll('details').forEach(folded => folded.open = true)
        const boxes = [document.documentElement, ...document.querySelectorAll('.wide')]
        return [innerWidth, boxes.map(box => box.scrollWidth - box.clientWidth)]
    """
    with browsing("about:blank") as browser:
        browser.driver.set_window_size(1024, 800)
        for page in tmp_path.glob("*/report.html"):
            browser.driver.get(page.as_uri())
            width, hidden = browser.driver.execute_script(script)
            assert (width, set(hidden)) == (1024, {0}), page
            assert len(hidden) > 2
