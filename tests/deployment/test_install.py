"""The package away from its checkout."""

import os
import subprocess
import sys
import venv

import pytest
from packaging.requirements import Requirement

from intercell import InputError, load_scenario
from testbed.planning.resolved import ResolvedScenario
from testbed.running.compose import compose_file
from tests.deployment.least import PROJECT
from tests.deployment.stand_in import ROOT


def call(*command, cwd):
    # With the checkout on its path, a process would never load what was installed.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.run(
        command, cwd=cwd, env=env, check=True, timeout=500, capture_output=True, text=True
    ).stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_intercell_runs(tmp_path, source):
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
        (target,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", with_pip=True)
    call(tmp_path / "env/bin/pip", "install", "--no-compile", target, cwd=tmp_path)
    if source == "wheel":  # as on the newest Python
        call(tmp_path / "env/bin/pip", "uninstall", "--yes", "h5py", cwd=tmp_path)
    where = "import testbed; print(testbed.__file__)"
    assert "site-packages" in call(tmp_path / "env/bin/python", "-c", where, cwd=tmp_path)
    (tmp_path / "coordinator.py").write_text("raise SystemExit('a file of the user was imported')")
    assert "centralized" in call(
        tmp_path / "env/bin/intercell", "run", "--set", "drops=2", cwd=tmp_path
    )
    assert len(list(tmp_path.glob("results/*/report.html"))) == 1
    assert list(tmp_path.glob("env/lib/*/site-packages/testbed/live/page.html"))


@pytest.mark.parametrize(("python", "has_wheel"), [("3.11", True), ("3.14", True), ("3.15", False)])
def test_h5py_is_required_only_where_it_has_a_wheel(python, has_wheel):
    (h5py,) = (Requirement(text) for text in PROJECT["dependencies"] if text.startswith("h5py"))
    assert h5py.marker.evaluate({"python_version": python}) == has_wheel


def test_the_compose_file_is_what_the_compose_command_writes():
    assert (ROOT / "docker-compose.yml").read_text() == compose_file(
        ResolvedScenario(load_scenario()), None, ROOT
    )


def test_compose_refuses_a_file_that_its_containers_could_not_see(tmp_path):
    with pytest.raises(InputError, match="is outside"):
        compose_file(ResolvedScenario(load_scenario()), ROOT / "elsewhere.toml", tmp_path)
