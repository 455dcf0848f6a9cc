"""The page in headless Chromium, on the real processes."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.live.browser import Browser, browsing
from tests.live.running import eventually, started

pytestmark = pytest.mark.slow


def slot(browser: Browser) -> int:
    found = eventually(lambda: re.search(r"slot ([\d,]+)", browser.text("status")))
    return int(found[1].replace(",", ""))


def test_the_controls_change_what_the_processes_send(tmp_path: Path) -> None:
    with started(tmp_path, "--pace", "30") as live, browsing(live.url) as browser:
        # 50 caps of 32 bits, and a few bytes around them.
        assert re.search(r"0 → 1 caps 2[01]\d", browser.await_text("traffic", "caps"))
        browser.press("centralized")
        since = re.fullmatch(r"From slot (\S+): centralized", browser.await_text("notice", "cent"))
        traffic = browser.await_text("traffic", "0 → coord. report")
        assert "coord. → 1 grant" in traffic
        assert "caps" not in traffic
        assert since
        browser.await_text("figures", f"since slot {since[1]}")

        tried = browser.await_text("tried", "centralized")
        assert re.search(r"distributed [\d.]+ 414 ■ centralized [\d.]+ 6,882", tried)

        browser.press("distributed")
        browser.await_text("traffic", "caps")
        browser.choose(".bits", "8")
        eventually(lambda: re.search(r"0 → 1 caps [56]\d ", browser.text("traffic")))
        browser.drag(".limit", 30)
        browser.await_text("notice", "I = ")
        browser.drag(".delay", 30)
        browser.await_text("notice", "delay")
        browser.choose(".pace", "10")
        browser.await_text("notice", "pace 10")
        browser.press("New drop")
        browser.await_text("status", "drop 1")
        assert live.log.read_text().count("From slot") == 7

        script = "return performance.getEntriesByType('resource').map(entry => entry.name)"
        assert all(url.startswith(live.url) for url in browser.driver.execute_script(script))
        assert not [line for line in browser.driver.get_log("browser") if line["level"] == "SEVERE"]
        live.process.terminate()
        eventually(browser.find("#ended")[0].is_displayed)


def test_a_killed_station_rejoins_and_a_frozen_page_catches_up(tmp_path: Path) -> None:
    with started(tmp_path, "--pace", "30") as live, browsing(live.url) as browser:
        before, page = slot(browser), live.child("live.server")
        page.suspend()
        live.child("--cell 1").kill()
        live.said("station 1 has joined again")  # which happens only between two slots
        page.resume()
        browser.await_text("processes", "station 1 running, rejoined 1×")
        assert re.search(r"affected [1-9]", browser.text("figures"))
        assert slot(browser) > before


def test_a_refused_change_is_shown_and_its_control_goes_back(tmp_path: Path) -> None:
    gain = np.random.default_rng(1).exponential(1e-12, (4, 6, 3, 8))
    np.savez(tmp_path / "trace.npz", gain=gain, serving=[0, 0, 1, 1, 2, 2])
    arguments = ("--scheme", "distributed", "--set", f"channel.trace={tmp_path / 'trace.npz'}")
    with started(tmp_path, *arguments) as live, browsing(live.url) as browser:
        browser.await_text("status", "trace, looped")
        browser.drag(".delay", 100)
        assert "warm-up slots" in browser.await_text("notice", "Refused")
        eventually(lambda: browser.find(".delay", ".bk-slider-value")[0].text == "0")
        assert "since slot 0" in browser.text("figures")
        browser.choose("#cell1", "Cell 2")
        script = "return Bokeh.documents[0].get_model_by_name('cell1').children[1].title.text"
        eventually(lambda: browser.driver.execute_script(script).startswith("Cell 2"))
