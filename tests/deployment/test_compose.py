"""The containers, really brought up, with each Compose that is installed where they differ."""

import json
import os
import re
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
from tests.learning import episodes
from tests.rig import COMMAND, free_port, tables, until
from tests.scenario.tables.lists import workbook

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1800)]

COMPOSES = {
    "debian": Path("/usr/bin/docker-compose"),
    "current": Path(sys.executable).with_name("docker-compose"),
}
INSTALLED = [name for name, binary in COMPOSES.items() if binary.exists()]
each_compose = pytest.mark.parametrize("project", COMPOSES, indirect=True)
OWNER = 4321 if os.geteuid() == 0 else os.geteuid()
SMALL = "drops = 3\nslots = 4\n[backhaul]\nloss = 0.1\n"


def docker(*arguments):
    return subprocess.check_output(["docker", *arguments], text=True, timeout=120).strip()


class Project:
    """A copy of the checkout that belongs to an ordinary user, and that nobody else can read."""

    def __init__(self, folder, compose, base):
        self.folder, self.binary = folder, COMPOSES[compose]
        self.name = f"intercell-test-{os.getpid()}-{compose}"
        listed = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "-z"]
        for name in filter(None, subprocess.check_output(listed, cwd=ROOT, text=True).split("\0")):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
        (folder / "small.toml").write_text(SMALL)
        self.give_to(OWNER)
        # The classic builder needs neither buildx nor a registry.
        self.environment = os.environ | {"DOCKER_BUILDKIT": "0", "COMPOSE_PROJECT_NAME": self.name}
        self.environment |= {"INTERCELL_BASE_IMAGE": base, "INTERCELL_IMAGE": self.name}

    def give_to(self, owner):
        for path in [self.folder, *self.folder.rglob("*")]:
            os.chown(path, owner, -1)
            path.chmod(0o700 if path.is_dir() else 0o600)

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

    def emulators(self):
        """Return the user and the capabilities of each running emulator, as the kernel has them."""
        found = []
        for container in self.containers().values():
            rows = docker("top", container["Id"], "-o", "uid,pid,comm").splitlines()
            ((uid, pid, _),) = (row.split() for row in rows if row.endswith("intercell"))
            held = re.search(r"CapPrm:\s*(\w+)", Path(f"/proc/{pid}/status").read_text())[1]
            found.append((int(uid), int(held, 16)))
        return found

    def up(self, *arguments, **variables):
        """Run to the end, and return the log and the new results."""
        before = set(self.folder.glob("results/*"))
        log = self.compose(*arguments, "up", **variables)
        assert {c["State"]["ExitCode"] for c in self.containers().values()} == {0}, log
        (new,) = set(self.folder.glob("results/*")) - before
        return log, new


@pytest.fixture(scope="module")
def checkouts(tmp_path_factory):
    """Each Compose builds its own images. They stay to the end, so that they share layers."""
    base = stand_in_base()
    projects = {name: Project(tmp_path_factory.mktemp(name), name, base) for name in INSTALLED}
    yield projects
    images = [project.name + kind for project in projects.values() for kind in ("", "-live")]
    subprocess.run(["docker", "rmi", *images], capture_output=True, timeout=300)


@pytest.fixture
def project(request, checkouts):
    compose = getattr(request, "param", next(iter(INSTALLED), "debian"))
    if compose not in checkouts:
        pytest.skip(f"the {compose} Compose is not installed")
    project = checkouts[compose]
    yield project
    project.compose("--profile", "live", "down", "--remove-orphans", "--timeout", "3")
    shutil.rmtree(project.folder / "results", ignore_errors=True)
    project.give_to(OWNER)


def assert_inline_gives(folder, scenario, schemes=None):
    expected = testbed.run(
        intercell.load_scenario(scenario, {"schemes": schemes} if schemes else {}), engine="inline"
    )
    assert tables(folder) == tables(expected.folder)


@each_compose
def test_up_runs_the_default_scenario_and_leaves_results_to_their_owner(project):
    log, first = project.up()
    assert "kbit/s" in log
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


@each_compose
def test_the_environment_swaps_schemes_variants_and_scenario_from_one_up_to_the_next(project):
    (project.folder / "variants.toml").write_text(
        f'schemes = ["centralized", "x"]\n{SMALL}'
        '[variants.x]\nscheme = "examples/auction.py"\nsignaling.bits = 4\n'
    )
    _, first = project.up(INTERCELL_SCENARIO="variants.toml")
    assert list(testbed.Results(first).schemes) == ["centralized", "x"]
    assert_inline_gives(first, project.folder / "variants.toml")

    chosen = "distributed,benefit@bits=2,examples/auction.py"
    _, second = project.up(INTERCELL_SCHEME=chosen, INTERCELL_SCENARIO="small.toml")
    schemes = ["distributed", "benefit@bits=2", str(ROOT / "examples/auction.py")]
    assert_inline_gives(second, project.folder / "small.toml", schemes)


def test_a_workbook_of_sites_is_read_in_the_containers(project):
    rows = [["Two masts"], ["Name", "X", "Y", "Power (mW)"], ["A", 0, 0, 40000], ["B", 400, 0, 250]]
    workbook(project.folder / "sites.xlsx", Cells=rows)
    (project.folder / "sites.toml").write_text(f'{SMALL}[network]\ncells = "sites.xlsx"\n')
    project.give_to(OWNER)
    log, results = project.up(INTERCELL_SCENARIO="sites.toml")
    assert "'Power (mW)' as power_dbm (from mW)" in log
    assert_inline_gives(results, project.folder / "sites.toml")


def test_placebos_run_in_containers_also_of_a_users_own_scheme(project):
    chosen = {"INTERCELL_SCHEME": "benefit,examples/auction.py", "INTERCELL_PLACEBOS": "1"}
    _, results = project.up(**chosen, INTERCELL_SCENARIO="small.toml")
    own = ["benefit", str(ROOT / "examples/auction.py")]
    schemes = [scheme + suffix for scheme in own for suffix in ("", "@placebo=true")]
    assert_inline_gives(results, project.folder / "small.toml", schemes)
    assert testbed.Results(results).schemes["auction@placebo=true"].signaling.wire_bytes == 0


def test_a_policy_and_its_weights_give_the_rates_and_bytes_of_the_environment(project):
    episodes.write_scheme(project.folder)
    (project.folder / "policy.toml").write_text(
        f"{SMALL.replace('slots = 4', 'slots = 40')}delay_ms = 2\n"
        '[traffic]\nmodel = "ftp"\nfile_bytes = 10_000\noffered_mbps = 20\n'
    )
    project.give_to(OWNER)
    _, results = project.up(INTERCELL_SCHEME="restless.py", INTERCELL_SCENARIO="policy.toml")
    episodes.assert_the_environment_gives(testbed.Results(results))


def test_a_private_folder_of_roots_runs_as_its_owner_without_capabilities(project):
    """Rootless Docker shows a user's checkout so."""
    if os.geteuid() != 0:
        pytest.skip("only root can give a folder to root")
    (project.folder / "endless.toml").write_text("drops = 100000\nslots = 4\n")
    project.give_to(0)
    chosen = {"INTERCELL_SCHEME": "examples/auction.py"}
    _, results = project.up(**chosen, INTERCELL_SCENARIO="small.toml")
    assert_inline_gives(results, project.folder / "small.toml", [str(ROOT / "examples/auction.py")])
    assert {path.stat().st_uid for path in [results, *results.rglob("*")]} == {0}
    assert project.folder.stat().st_mode & 0o777 == 0o700

    project.compose("up", "-d", **chosen, INTERCELL_SCENARIO="endless.toml")
    until(lambda: project.compose("logs").count(": joined") == 3, 120)
    assert project.emulators() == [(0, 0)] * 4


@pytest.mark.parametrize("project", INSTALLED[-1:], indirect=True)
def test_a_written_compose_file_runs_three_cells_for_a_folder_of_roots(project):
    (project.folder / "three cells.toml").write_text(
        f'{SMALL}[network]\nlayout = "hex"\nsites = 1\n'
    )
    written = [*COMMAND, "compose", "three cells.toml", "--out", "three.yml", "--overwrite"]
    subprocess.run(written, cwd=project.folder, check=True, timeout=60)
    os.chown(project.folder, os.geteuid(), -1)
    project.folder.chmod(0o755)
    _, results = project.up("-f", "three.yml")
    assert len(project.containers()) == 5
    assert results.stat().st_uid != 0
    assert_inline_gives(results, project.folder / "three cells.toml")


def test_a_container_rejoins_at_a_new_address_and_none_runs_as_root(project):
    (project.folder / "long.toml").write_text(
        'drops = 100000\non_failure = "continue"\ntimeout_s = 3\n'
    )
    project.compose("up", "-d", INTERCELL_SCENARIO="long.toml", INTERCELL_SCHEME="distributed")
    until(lambda: list(project.folder.glob("results/*/drops/*[0-9]")), 120)
    containers = project.containers()
    assert project.emulators() == [(OWNER, 0)] * 4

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


@each_compose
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


@each_compose
def test_settings_come_by_variable_and_the_advice_can_be_followed(project):
    settings = 'drops=2 slots=2 signaling.bits=8 schemes=["reuse-1", "distributed"]'
    log, results = project.up(INTERCELL_SET=settings)
    assert "try INTERCELL_SET=scheduler.weights=proportional-fair" in log
    assert testbed.Results(results).schemes["distributed"].bits == 8
    command = re.search(r"To read the messages: docker compose (.*)", log)[1].split()
    assert "station 0 → station 1: caps" in project.compose(command[0], "-T", *command[1:])

    _, swept = project.up(INTERCELL_SCENARIO="testbed/templates/cost.toml", INTERCELL_SET="drops=2")
    assert len(intercell.SweepResults(swept).frame()) == 90


@each_compose
def test_a_mistake_ends_all_containers_with_its_cause(project):
    log = project.compose("up", INTERCELL_SCHEME="centralised")
    said = [line for line in log.splitlines() if "|" in line and "exited" not in line]
    assert "did you mean 'centralized'" in said[-1]
    assert log.count("did you mean 'centralized'") == 4
    assert {c["State"]["ExitCode"] for c in project.containers().values()} == {1, 2}
