"""`intercell compose` refuses, by key, an input that its containers could not open."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from intercell import InputError
from testbed.cli.tools import compose
from tests.report.pages import scheme_file

INPUTS = {
    "network.cells": ("sites.csv", 'network.cells = "{}"'),
    "network.users": ("sites.csv", 'network = {{cells = "own/sites.csv", Users = "{}"}}'),
    "channel.trace": ("gains.npz", 'Channel.TRACE = "{}"'),
    "schemes": ("mine.py", 'schemes = "reuse-1, {}@bits=2"'),
    "variants.unused.scheme": ("mine.py", 'schemes = ["abs"]\nvariants.unused.scheme = "{}"'),
    "scheme 'reads': data_files": ("sites.csv", 'variants.reads_data.scheme = "reads.py"'),
}
every_input = pytest.mark.parametrize("key", INPUTS)


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """The same files in project/own, and outside the project in other."""
    other = tmp_path / "other"
    other.mkdir()
    (other / "sites.csv").write_text("X,Y\n0,0\n500,0\n")
    np.savez(other / "gains", gain=np.full((40, 2, 2, 3), 1e-10), serving=[0, 1])
    scheme_file(other / "mine.py", "pass")
    shutil.copytree(other, tmp_path / "project" / "own")
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path / "project"


def compose_with(key, folder):
    name, text = INPUTS[key]
    Path("reads.py").write_text(
        "from intercell.schemes import Scheme\n"
        f"class Reads(Scheme):\n    data_files = ('{folder}/{name}',)\n"
        "    def decide(self, view, inbox): pass\n"
    )
    Path("s.toml").write_text(text.format(f"{folder}/{name}"))
    compose(Path("s.toml"))


def assert_refused(key, folder, words):
    with pytest.raises(InputError, match=f"^{re.escape(key)}: .*{words}"):
        compose_with(key, folder)


@every_input
def test_a_path_outside_is_refused(project, key):
    for folder in "../other", project.parent / "other":
        assert_refused(key, folder, "is outside .* copy it into that folder")


@every_input
def test_a_path_that_ends_inside_is_refused_with_the_one_that_works(project, key):
    for folder in project / "own", "../project/own":
        assert_refused(key, folder, f"write 'own/{INPUTS[key][0]}' in place of")
    compose_with(key, "own")


def test_a_path_from_the_home_folder_is_absolute():
    assert_refused("channel.trace", "~/project/own", "write 'own/gains.npz'")


@every_input
def test_a_link_that_leads_outside_is_refused(key):
    name = INPUTS[key][0]
    Path("linked").symlink_to("../other")
    assert_refused(key, "linked", "linked is a symbolic link .* replace the link with a copy")
    Path("files").mkdir()
    Path("files", name).symlink_to(f"../linked/{name}")
    assert_refused(key, "files", "linked is a symbolic link")
    Path("files", name).unlink()
    Path("files", name).symlink_to(f"../../other/{name}")
    assert_refused(key, "files", f"files/{name} is a symbolic link")


@every_input
def test_a_link_that_ends_inside_is_refused_with_the_one_that_works(project, key):
    for target in project / "own", "../project/own":
        Path("linked").symlink_to(target)
        assert_refused(key, "linked", "make it a link to 'own'")
        Path("linked").unlink()
    Path("linked").symlink_to("own")
    compose_with(key, "linked")


def test_the_scenario_itself_must_be_inside(project):
    Path("../other/s.toml").write_text("")
    Path("s.toml").symlink_to("../other/s.toml")
    with pytest.raises(InputError, match=r"^the scenario: s.toml is a symbolic link"):
        compose(Path("s.toml"))
    with pytest.raises(InputError, match=r"^the scenario: .* is outside"):
        compose(Path("../other/s.toml"))


def test_paths_start_at_the_scenario_and_the_folder_may_have_any_name(project):
    Path("study").mkdir()
    Path("study/s.toml").write_text(
        'network.cells = "../own/sites.csv"\nschemes = ["../own/mine.py"]'
    )
    Path("../alias").symlink_to(project)
    for scenario, out in (project / "study", Path("../alias")), (Path("../alias/study"), project):
        compose(scenario / "s.toml", out / "c.yml", overwrite=True)
        assert ":-study/s.toml}" in Path("c.yml").read_text()
        assert '--scheme "own/mine.py"' in Path("c.yml").read_text()
    with pytest.raises(InputError, match=r"^network.cells: .* is outside"):
        compose(Path("study/s.toml"), Path("study/c.yml"))
