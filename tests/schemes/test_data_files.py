"""The files that a scheme declares: they reach its processes, and count in a run's digests."""

import hashlib
import re

import pytest

from intercell import InputError, load_scenario
from testbed.planning.resolved import ResolvedScenario
from testbed.running.compose import compose_file
from testbed.running.runner import Job, execute
from tests.reference import run

POLICY = """\
import numpy as np
from intercell.schemes import Decision, Scheme

class Policy(Scheme):
    data_files = {declared}

    def __init__(self, setup, options):
        super().__init__(setup, options)
        self.power_w = np.array(list(self.data[self.data_files[0]]), float)

    def decide(self, view, inbox):
        return Decision(np.zeros(2, int), self.power_w)
"""


def policy(folder, watts=b"\r\n", declared='("data/watts.bin",)'):
    (folder / "data").mkdir(parents=True, exist_ok=True)
    (folder / "data" / "watts.bin").write_bytes(watts)
    (folder / "policy.py").write_text(POLICY.format(declared=declared))
    return {"schemes": [str(folder / "policy.py")], "drops": 1, "radio.subcarriers": 2}


@pytest.mark.parametrize(
    ("engine", "workers"),
    [
        ("inline", None),
        pytest.param("processes", None, marks=pytest.mark.slow),
        pytest.param("inline", 1, marks=pytest.mark.slow),
    ],
)
def test_every_station_has_the_bytes_of_the_file_beside_its_scheme(tmp_path, engine, workers):
    results = run(policy(tmp_path), engine, save_allocations=True, workers=workers)
    assert (results.allocations("policy")["power_w"] == [13, 10]).all()
    digest = results.summary.inputs[str(tmp_path / "data" / "watts.bin")]
    assert hashlib.sha256(b"\r\n").hexdigest().startswith(digest)


def test_a_resume_names_the_data_file_that_changed(tmp_path):
    execute(ResolvedScenario(load_scenario(None, policy(tmp_path))), Job(tmp_path / "out"))
    retrained = ResolvedScenario(load_scenario(None, policy(tmp_path, b"\1\2")))
    with pytest.raises(InputError, match=r"differs in the contents of \S*watts\.bin$"):
        execute(retrained, Job(tmp_path / "out", resume=True))


@pytest.mark.slow
def test_a_station_with_other_data_than_the_server_is_refused(rig):
    server = rig.server(policy(rig.folder))
    rig.nodes("--scheme", *policy(rig.folder / "other", b"\1\2")["schemes"])
    server.ends_with(1, "watts.bin differs from the channel server's copy")


@pytest.mark.parametrize(
    ("declared", "reason"),
    [
        ('("weights.npz",)', "weights.npz: no such file"),
        ('("data",)', "is a folder"),
        ('("data/watts.bin")', "must be a tuple of strings"),
    ],
)
def test_a_file_that_cannot_be_read_is_bad_input(tmp_path, declared, reason):
    with pytest.raises(InputError, match=f"scheme 'policy': data_files: .*{re.escape(reason)}"):
        run(policy(tmp_path, declared=declared))


def test_compose_refuses_data_that_containers_cannot_see(tmp_path):
    def compose(name):
        keys = policy(tmp_path / "project", declared=repr((name,)))
        return compose_file(ResolvedScenario(load_scenario(None, keys)), None, tmp_path / "project")

    policy(tmp_path)
    assert '--scheme "policy.py"' in compose("data/watts.bin")
    with pytest.raises(InputError, match="is outside"):
        compose("../data/watts.bin")
    with pytest.raises(InputError, match="need a relative path"):
        compose(str(tmp_path / "project" / "data" / "watts.bin"))
