"""Headless Chromium, kept off the network, and the page as a user reads and works it."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

import pytest
from selenium.webdriver import ActionChains, Chrome, ChromeOptions, ChromeService
from selenium.webdriver.remote.webelement import WebElement
from selenium.webdriver.support.select import Select

from tests.live.running import eventually

_FLAGS = (
    *("--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *(
        "--no-first-run",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ),
)
# Bokeh draws into shadow roots, which no selector crosses.
_FIND = """
const within = (node, selector) => [node, ...node.querySelectorAll('*')].flatMap(element => [
    ...(element !== node && element.matches(selector) ? [element] : []),
    ...(element.shadowRoot ? within(element.shadowRoot, selector) : [])])
const found = [...arguments].reduce(
    (nodes, selector) => nodes.flatMap(node => within(node, selector)), [document])
"""


class Browser:
    def __init__(self, driver: Chrome) -> None:
        self.driver = driver

    def find(self, *selectors: str) -> list[WebElement]:
        return eventually(lambda: self.driver.execute_script(f"{_FIND} return found", *selectors))

    def text(self, panel: str) -> str:
        script = f"{_FIND} return found.map(element => element.innerText).join(' ')"
        return " ".join(self.driver.execute_script(script, f"#{panel}", ".bk-clearfix").split())

    def await_text(self, panel: str, words: str) -> str:
        return eventually(lambda: text if words in (text := self.text(panel)) else None)

    def press(self, label: str) -> None:
        next(button for button in self.find("button") if button.text == label).click()

    def choose(self, control: str, label: str) -> None:
        Select(self.find(control, "select")[0]).select_by_visible_text(label)

    def drag(self, control: str, pixels: int) -> None:
        handle = self.find(control, ".noUi-handle")[0]
        ActionChains(self.driver).drag_and_drop_by_offset(handle, pixels, 0).perform()


@contextmanager
def browsing(url: str) -> Iterator[Browser]:
    binary, driver_path = shutil.which("chromium"), shutil.which("chromedriver")
    if not binary or not driver_path:
        pytest.skip("needs chromium and chromedriver")
    options = ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (*_FLAGS, "--window-size=1280,860"):
        options.add_argument(flag)
    with Chrome(options, ChromeService(driver_path)) as driver:
        driver.get(url)
        yield Browser(driver)
