import re
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from intercell import load_scenario
from intercell.errors import InputError
from testbed.sweep.grid import make_grid, parse_axes

ONE = {"schemes": ["reuse-1"]}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0, 2.5,auto", [0, 2.5, "auto"]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ('"a,b.npz",c.npz', ["a,b.npz", "c.npz"]),
        ("true,false", [True, False]),
        ("{x=1,y=2}", [{"x": 1, "y": 2}]),
    ],
)
def test_commas_separate_values_except_within_brackets_and_quotes(
    text: str, values: list[Any]
) -> None:
    assert parse_axes([f"Some.Key={text}"]) == {"some.key": values}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "nothing to vary"),
        (["seed"], "is not KEY=V1,V2"),
        (["seed=1,,2"], "has an empty value"),
        (["seed=1,1"], "takes the value 1 twice"),
        (["seed=1", "SEED=2"], "seed is varied twice"),
        (["schemes=reuse-1,distributed"], "list them with --scheme"),
        (["backhaul.delay=1"], "did you mean 'delay_ms'"),
        (["backhaul.loss=0,2"], "at backhaul.loss=2: backhaul.loss: must be less"),
        (["bound=true", "network.layout=two-cell,hex"], "it is defined for two cells"),
        (["channel.fading=etu,ETU"], "varying channel.fading has no effect"),
        (["slots=3,4"], "slots is both set and varied"),
        ([f"{key}={','.join(map(str, range(101)))}" for key in ("seed", "drops")], "10,201 points"),
    ],
)
def test_a_bad_sweep_is_refused_with_its_cause(arguments: list[str], cause: str) -> None:
    with pytest.raises(InputError, match=re.escape(cause)):
        make_grid(None, parse_axes(arguments), ONE | {"slots": 2})


def test_a_table_takes_dotted_keys_with_or_without_quotes(tmp_path: Path) -> None:
    file = tmp_path / "scenario.toml"
    file.write_text('[sweep]\nbackhaul.delay_ms = [0, 2]\n"radio.power_dbm" = [30, 40]\n')
    points = [point.scenario for point in make_grid(file, None, ONE).points]
    pairs = [(point["backhaul"]["delay_ms"], point["radio"]["power_dbm"]) for point in points]
    assert pairs == [(0, 30), (0, 40), (2, 30), (2, 40)]
    assert make_grid(file, {"seed": np.arange(2)}, ONE).vary == {"seed": [0, 1]}
    file.write_text("[sweep]\nseed = 3\n")
    with pytest.raises(InputError, match=r"sweep\.seed: must be a list"):
        make_grid(file, None, ONE)


def test_a_varied_key_reaches_the_defaults_that_follow_it() -> None:
    source = {"backhaul": {"delay_ms": 1, "links": [{"between": [0, 1], "loss": 0.1}]}}
    (point,) = make_grid(source, {"backhaul.delay_ms": [7]}, ONE).points
    assert load_scenario(point.scenario).backhaul.quality(0, 1).delay_ms == 7
    (point,) = make_grid(None, {"backhaul.delay_ms": [7], "backhaul.preset": ["dsl"]}, ONE).points
    assert point.scenario["backhaul"]["delay_ms"] == 7


def test_traces_in_a_table_are_found_beside_the_scenario(tmp_path: Path) -> None:
    for name in "ab":
        np.savez(tmp_path / name, gain=np.full((2, 2, 2, 3), 1e-10), serving=[0, 1])
    file = tmp_path / "scenario.toml"
    file.write_text('[sweep]\nchannel.trace = ["a.npz", "b.npz"]\n')
    traces = [point.scenario["channel"]["trace"] for point in make_grid(file, None, ONE).points]
    assert traces == [str(tmp_path / "a.npz"), str(tmp_path / "b.npz")]
