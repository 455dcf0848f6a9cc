"""The package away from its checkout."""

import subprocess
import sys
import venv

import pytest

from channel_server.plan import Plan
from intercell import InputError, load_scenario
from testbed.compose import compose_file
from tests.deployment.stand_in import ROOT


def call(*command, cwd):
    return subprocess.run(
        command, cwd=cwd, check=True, timeout=500, capture_output=True, text=True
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
    (tmp_path / "coordinator.py").write_text("raise SystemExit('a file of the user was imported')")
    assert "centralized" in call(
        tmp_path / "env/bin/intercell", "run", "--set", "drops=2", cwd=tmp_path
    )
    assert len(list(tmp_path.glob("results/*/report.html"))) == 1
    assert list(tmp_path.glob("env/lib/*/site-packages/testbed/live/page.html"))


def test_the_compose_file_is_what_the_compose_command_writes():
    assert (ROOT / "docker-compose.yml").read_text() == compose_file(
        Plan(load_scenario()), None, ROOT
    )


def test_compose_refuses_a_file_that_its_containers_could_not_see(tmp_path):
    with pytest.raises(InputError, match="is outside"):
        compose_file(Plan(load_scenario()), ROOT / "elsewhere.toml", tmp_path)
