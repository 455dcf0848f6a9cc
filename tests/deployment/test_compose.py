"""The containers, really brought up, with each Compose that is installed."""

import json
import os
import shutil
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

import intercell
import testbed
from tests.deployment.stand_in import ROOT, stand_in_base
from tests.rig import COMMAND, free_port, tables, until

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1800)]

COMPOSES = {
    "debian": Path("/usr/bin/docker-compose"),
    "current": Path(sys.executable).with_name("docker-compose"),
}
OWNER = 4321 if os.geteuid() == 0 else os.geteuid()
SMALL = "drops = 3\nslots = 4\n[backhaul]\nloss = 0.1\n"


def docker(*arguments):
    return subprocess.check_output(["docker", *arguments], text=True, timeout=120).strip()


class Project:
    """A copy of the checkout that belongs to an ordinary user."""

    def __init__(self, folder, binary, base):
        self.folder, self.binary, self.name = folder, binary, f"intercell-test-{os.getpid()}"
        listed = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "-z"]
        for name in filter(None, subprocess.check_output(listed, cwd=ROOT, text=True).split("\0")):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
        (folder / "small.toml").write_text(SMALL)
        os.chown(folder, OWNER, -1)
        # The classic builder needs neither buildx nor a registry.
        self.environment = os.environ | {"DOCKER_BUILDKIT": "0", "COMPOSE_PROJECT_NAME": self.name}
        self.environment |= {"INTERCELL_BASE_IMAGE": base, "INTERCELL_IMAGE": self.name}

    def compose(self, *arguments, **variables):
        done = subprocess.run(
            [self.binary, *arguments],
            cwd=self.folder,
            env=self.environment | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    def containers(self):
        found = docker(
            "ps", "-aq", "--filter", f"label=com.docker.compose.project={self.name}"
        ).split()
        described = json.loads(docker("inspect", *found))
        return {c["Config"]["Labels"]["com.docker.compose.service"]: c for c in described}

    def up(self, *arguments, **variables):
        """Run to the end, and return the log and the new results."""
        before = set(self.folder.glob("results/*"))
        log = self.compose(*arguments, "up", **variables)
        assert {c["State"]["ExitCode"] for c in self.containers().values()} == {0}, log
        (new,) = set(self.folder.glob("results/*")) - before
        return log, new


@pytest.fixture(scope="module", params=COMPOSES)
def checkout(request, tmp_path_factory):
    if not COMPOSES[request.param].exists():
        pytest.skip(f"the {request.param} Compose is not installed")
    project = Project(tmp_path_factory.mktemp("checkout"), COMPOSES[request.param], stand_in_base())
    yield project
    subprocess.run(
        ["docker", "rmi", project.name, f"{project.name}-live"], capture_output=True, timeout=300
    )


@pytest.fixture
def project(checkout):
    yield checkout
    checkout.compose("--profile", "live", "down", "--remove-orphans", "--timeout", "3")


def assert_inline_gives(folder, scenario, schemes=None):
    expected = testbed.run(
        intercell.load_scenario(scenario, {"schemes": schemes} if schemes else {}), engine="inline"
    )
    assert tables(folder) == tables(expected.folder)


def test_up_runs_the_default_scenario_twice_and_leaves_results_to_their_owner(project):
    (log, first), (_, second) = project.up(), project.up()
    assert "kbit/s" in log
    assert tables(first) == tables(second)
    assert_inline_gives(first, None)
    assert (first / "report.html").exists()
    assert {path.stat().st_uid for path in [first.parent, first, *first.rglob("*")]} == {OWNER}

    containers = project.containers()
    networks = {
        name: {n.rpartition("_")[2] for n in c["NetworkSettings"]["Networks"]}
        for name, c in containers.items()
    }
    both = {"air", "backhaul"}
    assert networks == {
        "channel-server": {"air"},
        "station-0": both,
        "station-1": both,
        "coordinator": both,
    }
    assert not any(c["HostConfig"]["PortBindings"] for c in containers.values())


@pytest.mark.parametrize("scheme", ["distributed", "centralized", "examples/auction.py"])
def test_the_environment_swaps_scheme_and_scenario(project, scheme):
    for _ in range(2):
        _, results = project.up(INTERCELL_SCHEME=scheme, INTERCELL_SCENARIO="small.toml")
        reference = str(ROOT / scheme) if scheme.endswith(".py") else scheme
        assert_inline_gives(results, project.folder / "small.toml", [reference])


def test_a_written_compose_file_runs_three_cells_for_a_folder_of_roots(project):
    (project.folder / "three cells.toml").write_text(
        f'{SMALL}[network]\nlayout = "hex"\nsites = 1\n'
    )
    written = [*COMMAND, "compose", "three cells.toml", "--out", "three.yml", "--overwrite"]
    subprocess.run(written, cwd=project.folder, check=True, timeout=60)
    os.chown(project.folder, os.geteuid(), -1)
    project.folder.chmod(0o755)
    shutil.rmtree(project.folder / "results", ignore_errors=True)
    try:
        _, results = project.up("-f", "three.yml")
    finally:
        os.chown(project.folder, OWNER, -1)
    assert len(project.containers()) == 5
    assert results.stat().st_uid != 0
    assert_inline_gives(results, project.folder / "three cells.toml")
    shutil.rmtree(project.folder / "results")


def test_a_container_rejoins_at_a_new_address_and_none_runs_as_root(project):
    (project.folder / "long.toml").write_text(
        'drops = 100000\non_failure = "continue"\ntimeout_s = 3\n'
    )
    project.compose("up", "-d", INTERCELL_SCENARIO="long.toml", INTERCELL_SCHEME="distributed")
    until(lambda: list(project.folder.glob("results/*/drops/*[0-9]")), 120)
    containers = project.containers()
    for container in containers.values():
        rows = docker("top", container["Id"], "-o", "uid,pid,comm").splitlines()
        assert [row.split()[0] for row in rows if row.endswith("intercell")] == [str(OWNER)]

    # A placeholder takes the old addresses, so that the station comes back at new ones.
    station, network = containers["station-1"], f"{project.name}_backhaul"
    docker("kill", station["Id"])
    holder = docker("run", "-d", "--network", network, "--entrypoint", "sleep", project.name, "200")
    try:
        docker("start", station["Id"])
        until(lambda: "station 1 has joined again" in project.compose("logs", "channel-server"))
        old, new = (
            c["NetworkSettings"]["Networks"][network]["IPAddress"]
            for c in (station, project.containers()["station-1"])
        )
        assert old != new
        goal = len(list(project.folder.glob("results/*/drops/*"))) + 20
        until(lambda: len(list(project.folder.glob("results/*/drops/*"))) > goal)
    finally:
        docker("rm", "-f", holder)
    docker("stop", containers["channel-server"]["Id"])
    affected = testbed.Results(max(project.folder.glob("results/*"))).table("slots")["affected"]
    assert affected.any()
    assert "station 0 has" not in project.compose("logs", "channel-server")
    assert not affected[-20:].any()


def test_the_live_profile_serves_its_page_on_loopback(project):
    port = free_port()
    project.compose("--profile", "live", "up", "-d", "live", INTERCELL_PORT=str(port))

    def page():
        with (
            suppress(OSError),
            urllib.request.urlopen(f"http://127.0.0.1:{port}", timeout=10) as answer,
        ):
            return answer.read().decode()

    assert "intercell" in until(page, 120)
    until(lambda: project.compose("--profile", "live", "logs").count(": joined") == 3)
    (binding,) = project.containers()["live"]["HostConfig"]["PortBindings"][f"{port}/tcp"]
    assert binding["HostIp"] == "127.0.0.1"
