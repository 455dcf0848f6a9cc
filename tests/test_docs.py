"""The manual against the product."""

import re
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel

import intercell
import intercell.schemes
import testbed
from intercell.results.summary import SchemeSummary, Summary
from intercell.schemes.registry import BUILT_IN
from testbed.planning.resolved import ResolvedScenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(*names):
    return "\n".join((ROOT / "docs" / f"{name}.md").read_text() for name in names)


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", text(page), re.DOTALL)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_scenario_key_result_key_scheme_and_public_name_is_documented():
    def keys(model):
        for key, value in model:
            yield from keys(value) if isinstance(value, BaseModel) else [key]

    def missing(names, *pages):
        return [
            name for name in names if not re.search(rf"`[^`\n]*\b{name}\b[^`\n]*`", text(*pages))
        ]

    assert not missing(keys(intercell.load_scenario()), "scenario", "channels", "sites", "traces")
    assert not missing([*Summary.model_fields, *SchemeSummary.model_fields], "results")
    assert not missing(BUILT_IN, "schemes")
    public = [*intercell.__all__, *intercell.schemes.__all__, *testbed.__all__]
    assert not missing(public, "python", "learning")


@pytest.mark.slow
def test_the_python_example_runs():
    names = {}
    exec(block("python", "python"), names)
    assert names["results"].schemes["benefit"].slots == 100


def test_the_learning_examples_run():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", text("learning"), re.DOTALL)[:2]:
        exec(code, names)
    assert names["truncations"]["station_0"]
    scenario = {"schemes": [names["Cautious"]], "drops": 1, "slots": 2}
    assert 0.5 <= intercell.run(scenario, engine="inline").schemes["Cautious"].utilization < 1


def test_the_example_scenarios_are_valid():
    for source in [tomllib.loads(block("scenario", "toml")), *(ROOT / "examples").glob("*.toml")]:
        assert ResolvedScenario(intercell.load_scenario(source)).rivals


@pytest.mark.slow
def test_the_testbed_page_shows_what_its_commands_print(rig):
    rig.start("run", "--scheme", "autonomous,distributed,centralized", "--out", "first").ends_with(
        0
    )
    shown = rig.start("messages", "first", "--scheme", "distributed", "--slot", 0)
    shown.ends_with(0)
    table, messages = re.findall(r"\n\n```\n(.*?)```", text("testbed"), re.DOTALL)
    assert table in f"{intercell.Results(rig.folder / 'first')}\n"
    assert messages in shown.output
