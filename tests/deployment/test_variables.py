"""What the Compose file's variables do, with local processes in place of containers."""

import os

import pytest

import intercell
from testbed.cli.containers import in_users_words, settings_of_environment
from testbed.cli.options import changes_of
from tests.rig import NODES


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("", []),
        (" signaling.bits=4  backhaul.delay_ms=5\n", ["signaling.bits=4", "backhaul.delay_ms=5"]),
        ("--set drops=2 --set 'a.b=\"x y\"'", ["drops=2", 'a.b="x y"']),
        ('schemes=["a", "b@bits=2"] seed=3', ['schemes=["a", "b@bits=2"]', "seed=3"]),
        ("a=[{ between=[0, 1], loss=0.1 }] b=1", ["a=[{ between=[0, 1], loss=0.1 }]", "b=1"]),
        ("network.cells=my sites.csv drops=1", ["network.cells=my sites.csv", "drops=1"]),
        ('a="[ b=2" c=3', ['a="[ b=2"', "c=3"]),
    ],
)
def test_the_variable_holds_several_settings(text, settings, monkeypatch):
    monkeypatch.setenv("INTERCELL_SET", text)
    assert settings_of_environment() == settings


def test_a_flag_counts_over_the_variable_and_a_bare_word_is_refused(monkeypatch):
    monkeypatch.setenv("INTERCELL_SET", "drops=2 seed=3")
    assert changes_of(None, ["drops=5"]) == {"drops": 5, "seed": 3}
    monkeypatch.setenv("INTERCELL_SET", "drops 2")
    with pytest.raises(intercell.InputError, match="INTERCELL_SET: 'drops 2' is not KEY=VALUE"):
        changes_of(None, None)


@pytest.mark.parametrize(
    ("advice", "in_container"),
    [
        ("try --set a.b=c-d.", "try INTERCELL_SET=a.b=c-d."),
        ("--set a=1 --set b=2, or not", "INTERCELL_SET='a=1 b=2', or not"),
        ("""add --set 'a.b="x y"'""", """add INTERCELL_SET='a.b="x y"'"""),
        ("did you mean --scheme my.py?", "did you mean INTERCELL_SCHEME=my.py?"),
        ("try --placebos.", "try INTERCELL_PLACEBOS=1."),
        ("intercell messages x", "docker compose run --rm --no-deps channel-server messages x"),
    ],
)
def test_advice_takes_the_form_that_works_there(advice, in_container, monkeypatch):
    assert in_users_words(advice) == advice
    monkeypatch.setenv("INTERCELL_CONTAINERS", "3")
    assert in_users_words(advice) == in_container


def bring_up(rig, monkeypatch, **variables):
    for name, value in {"CONTAINERS": "3", **variables}.items():
        monkeypatch.setitem(os.environ, f"INTERCELL_{name}", value)
    server = rig.start("channel-server", "--air", rig.air, "--out", rig.out)
    return [server, *(rig.node(name, "--join-timeout", 3600) for name in NODES)]


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"SCHEME": "centralised"}, "did you mean 'centralized'"),
        ({"SCHEME": "absent.py"}, "absent.py"),
        ({"SET": "network.layout=hex network.sites=1"}, "has 3 cells, and this Compose file 2"),
    ],
)
def test_a_mistake_ends_every_process_with_its_cause(rig, monkeypatch, variables, cause):
    for process, status in zip(bring_up(rig, monkeypatch, **variables), (2, 1, 1, 1), strict=True):
        process.ends_with(status)
        assert cause in process.output.splitlines()[-1]


def test_a_scenario_with_a_sweep_is_swept(rig, monkeypatch):
    (rig.folder / "bits.toml").write_text(
        'schemes = ["distributed"]\nsweep.signaling.bits = [8, 32]\n'
    )
    for process in bring_up(rig, monkeypatch, SCENARIO="bits.toml", SET="drops=2 slots=1"):
        process.ends_with(0)
    frame = intercell.SweepResults(rig.out).frame()
    assert frame["scored_slots"].tolist() == [2, 2]
    assert frame["wire_bytes_per_slot"].round(-1).tolist() == [110, 410]
