"""A base image for machines that can pull none: Debian, Python, and our dependencies' wheels."""

import hashlib
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
DEBIAN = "intercell-test-debian:bookworm"

RECIPE = f"""\
FROM {DEBIAN}
COPY wheels /wheels
RUN python3 -m venv /opt/python
ENV PATH=/opt/python/bin:/usr/sbin:/usr/bin:/sbin:/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
"""


def run(*command, **options):
    subprocess.run(command, check=True, timeout=900, stdout=subprocess.DEVNULL, **options)


def exists(image):
    return (
        subprocess.run(["docker", "image", "inspect", image], capture_output=True).returncode == 0
    )


def stand_in_base():
    """Return the image's name, and make it if it is not there."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = settings["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["live"]]
    wanted += settings["build-system"]["requires"]
    # pip would judge the markers by this Python, not by the image's.
    wanted = [requirement.partition(";")[0] for requirement in wanted]
    image = f"intercell-test-base:{hashlib.sha256(f'{wanted}{RECIPE}'.encode()).hexdigest()[:12]}"
    with tempfile.TemporaryDirectory() as folder:
        if not exists(DEBIAN):
            tree, archive = f"{folder}/tree", f"{folder}/tree.tar"
            run("debootstrap", "--variant=minbase", "--include=python3-venv", "bookworm", tree)
            run("tar", "-C", tree, "--exclude=./var/cache/apt", "-cf", archive, ".")
            run("docker", "import", archive, DEBIAN)
        if not exists(image):
            context = Path(folder, "context")
            only_wheels = ["--only-binary=:all:", "--python-version=3.11"]
            run(
                sys.executable,
                "-m",
                "pip",
                "download",
                *only_wheels,
                "-d",
                context / "wheels",
                *wanted,
            )
            (context / "Dockerfile").write_text(RECIPE)
            run("docker", "build", "-t", image, context)
    return image
