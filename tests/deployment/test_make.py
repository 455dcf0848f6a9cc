"""`make demo` on a Python that cannot make a virtual environment."""

import shutil
import subprocess
import sys

import pytest

from tests.deployment.stand_in import ROOT

# Debian's Python without python3-venv lays out the folder, and then fails for want of pip.
WITHOUT_VENV = f"""#!/bin/sh
'{sys.executable}' "$@" $(test "$2" = venv && echo --without-pip) && test "$2" != venv
"""


@pytest.mark.parametrize("existing", [False, True])
def test_make_names_the_missing_package_and_removes_only_what_it_made(tmp_path, existing):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "python").write_text(WITHOUT_VENV)
    (tmp_path / "python").chmod(0o755)
    if existing:
        (tmp_path / ".venv").mkdir()
    command = ["make", "demo", "PYTHON=./python", "VENV=.venv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode != 0
    assert "apt install python3-venv" in done.stderr
    assert (tmp_path / ".venv").exists() == existing
