"""What the image installs for its EXTRAS."""

import subprocess
import sys

from tests.deployment.least import PROJECT
from tests.deployment.stand_in import ROOT

CORE, EXTRAS = PROJECT["dependencies"], PROJECT["optional-dependencies"]


def listed(extras):
    command = [sys.executable, "-I", "-S", "docker/requirements.py", "pyproject.toml", extras]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)


def test_each_named_extra_is_installed():
    assert listed("").stdout.splitlines() == CORE
    assert listed("live, learn").stdout.splitlines() == CORE + EXTRAS["live"] + EXTRAS["learn"]


def test_an_extra_that_includes_another_does_not_ask_an_index_for_intercell():
    lines = listed("bench").stdout.splitlines()
    assert set(EXTRAS["learn"]) <= set(lines)
    assert not [line for line in lines if line.startswith("intercell")]


def test_an_unknown_extra_stops_the_build():
    done = listed("live,lern")
    assert done.returncode == 1
    assert done.stderr.startswith("EXTRAS: unknown extra 'lern'; choose from live")
