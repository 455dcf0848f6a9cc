"""Small runs, and their reports as a reader gets them."""

import csv
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

from intercell import load_scenario
from testbed.planning.resolved import ResolvedScenario
from testbed.running.runner import Job, Results, execute

SMALL = {"drops": 4, "slots": 2, "radio.subcarriers": 6, "network.users_per_cell": 3}
SMALL_SCHEMES = ["uncoordinated", "reuse-1", "distributed", "centralized"]

OWN_SCHEME = """
from intercell.schemes import Scheme
from intercell.schemes.interface import equal_power

class Mine(Scheme):
    def decide(self, view, inbox):
        decision = equal_power(view)
        {body}
        return decision
"""


def small_run(folder: Path, changes: dict[str, Any] | None = None) -> Results:
    scenario = load_scenario(None, SMALL | {"schemes": SMALL_SCHEMES} | (changes or {}))
    return execute(ResolvedScenario(scenario), Job(folder))


def scheme_file(path: Path, body: str = "pass") -> str:
    """Write reuse-1 as a user's scheme that also runs `body` in each decision."""
    path.write_text(OWN_SCHEME.format(body=body))
    return str(path)


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def figure_names(folder: Path) -> set[str]:
    return {path.stem for path in (folder / "figures").iterdir()}


class Page(HTMLParser):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.text = ""
        self.tags: set[str] = set()
        self.sources: list[str] = []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.tags.add(tag)
        self.sources += [value or "" for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data: str) -> None:
        self.text += data
