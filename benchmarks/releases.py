"""This checkout and release 1.1.0, each to be run in processes of its own."""

import atexit
import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
COMMIT = "324de4f"  # release 1.1.0
# -P keeps the working directory off the path, so that PYTHONPATH alone picks the release.
PYTHON = (sys.executable, "-P")


class Release(NamedTuple):
    """A folder with intercell's packages. All releases use the same libraries."""

    folder: Path

    @property
    def environment(self) -> dict[str, str]:
        # pip compiles what it installs, so the checkout must keep its bytecode too.
        return os.environ | {"PYTHONPATH": str(self.folder), "PYTHONDONTWRITEBYTECODE": ""}

    def python(self, *arguments: str) -> str:
        """Return what Python prints. It runs in an empty folder."""
        with tempfile.TemporaryDirectory() as folder:
            return subprocess.check_output(
                [*PYTHON, *arguments], cwd=folder, env=self.environment, text=True
            )

    def probe(self, function: str, *arguments: Any) -> Any:
        """Return the result of a function of probes.py under this release."""
        call = json.dumps([function, arguments])
        return json.loads(self.python(str(ROOT / "benchmarks" / "probes.py"), call))


CURRENT = Release(ROOT)


@cache
def earlier_release() -> Release:
    """Install release 1.1.0 from the repository's history, for as long as this process lives."""
    temporary = tempfile.TemporaryDirectory(prefix="intercell-1.1.0-")
    atexit.register(temporary.cleanup)
    archive, target = Path(temporary.name, "source.tar"), Path(temporary.name, "packages")
    export = ["git", "archive", "--prefix=intercell/", f"--output={archive}", COMMIT]
    if subprocess.run(export, cwd=ROOT).returncode:
        sys.exit(f"this benchmark needs a git clone whose history holds commit {COMMIT}")
    install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", target, archive]
    subprocess.run([*PYTHON, *install], check=True, stdout=sys.stderr)
    release = Release(target)
    # An editable install can take precedence, and every ratio would then be 1.
    found = release.python("-c", "import testbed; print(testbed.__file__)").strip()
    if not Path(found).is_relative_to(target):
        sys.exit(f"release 1.1.0 is hidden by {found}")
    return release
