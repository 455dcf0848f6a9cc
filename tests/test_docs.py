"""The manual against the product."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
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
    for source in [tomllib.loads(block("scenario", "toml")), *ROOT.glob("examples/**/*.toml")]:
        assert ResolvedScenario(intercell.load_scenario(source)).rivals


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def with_blocks(language, but):
    pages = [page for page in PAGES if blocks(page, language) and page.stem not in but]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@with_blocks("toml", but=["sites"])  # whose list is made up
def test_the_scenarios_of_a_page_are_valid(page):
    for keys in blocks(page, "toml"):
        if not keys.startswith("[project."):
            assert ResolvedScenario(intercell.load_scenario(tomllib.loads(keys))).rivals


@pytest.mark.slow
@with_blocks("python", but=["python", "traces"])  # these two have tests of their own
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    script = str(tmp_path / "script.py")  # a class finds its data files beside it
    monkeypatch.setattr(sys.modules["__main__"], "__file__", script, raising=False)
    np.savez(tmp_path / "weights.npz")
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        if re.search("stable_baselines3|supersuit|torchrl", code):  # these need PyTorch
            continue
        before = list(names.values())
        exec(code, names)
        for new in [value for value in names.values() if not any(value is old for old in before)]:
            if getattr(new, "__module__", "") == "__main__" and isinstance(new, type):
                scenario = {"schemes": [new], "drops": 1, "slots": 2}
                (figures,) = intercell.run(scenario, engine="inline").schemes.values()
                assert figures.sum_rate_bps > 0
    assert names.keys() > {"__name__", "__builtins__"}


@pytest.mark.slow
@with_blocks("sh", but=["own-scheme", "learning"])  # one has a test of its own, one needs PyTorch
def test_the_commands_of_a_page_run(page, rig):
    shutil.copytree(ROOT / "examples", rig.folder / "examples")
    lines = "".join(blocks(page, "sh")).replace(" && ", "\n")
    # Those with $F read the files of other tools, which the tests of traces make.
    commands = re.findall(r"^intercell (?!live|.*\$F)(.*)", lines, re.MULTILINE)
    for command in commands:
        short = "drops=2 slots=4" * ("trace" not in command and "--resume" not in command)
        if "lte.toml" in command:
            short += " precision=0 warm_up_slots=0 traffic.offered_mbps=5 link.target_bler=0.5"
        rig.start(*shlex.split(command, comments=True), env={"INTERCELL_SET": short}).ends_with(0)
    for script in re.findall(r"^python (examples/studies/\S+)", lines, re.MULTILINE):
        command = [sys.executable, script, "--quick"]
        shown = subprocess.run(command, cwd=rig.folder, capture_output=True, text=True, timeout=600)
        assert shown.returncode == 0, shown.stderr
        assert re.search(r"\| [+-]\d+\.\d ± ", shown.stdout)
        commands.append(script)
    assert commands


@pytest.mark.slow
def test_a_study_follows_its_trial_and_says_how_to_go_on_after_a_change(tmp_path):
    shutil.copy(ROOT / "examples" / "studies" / "study.py", tmp_path)
    (tmp_path / "mine.py").write_text(
        "from study import Study\n"
        "Study('').run('point', {'schemes': ['reuse-1'], 'engine': 'inline'}, 'mine.toml')\n"
    )

    def study(seed, *arguments):
        (tmp_path / "mine.toml").write_text(f"seed = {seed}\ndrops = 3\nslots = 2\n")
        command = [sys.executable, "mine.py", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    assert study(1, "--quick").returncode == 0
    assert study(1).returncode == 0
    refused = study(2)
    assert refused.returncode == 1
    assert "differs in seed\nTo start afresh, name another folder" in refused.stderr
    assert study(2, "other").returncode == 0
    kept = intercell.Results(tmp_path / "results" / "mine" / "point")
    assert (kept.scenario.seed, kept.summary.drops) == (1, 3)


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
