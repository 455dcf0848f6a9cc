"""Scenarios from files, tables and dotted keys."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from intercell.errors import InputError
from intercell.scenario import Scenario, load_scenario
from intercell.scenario.reader import parse_setting

VARIED = {
    "seed": 5,
    "radio": {"power_dbm": 43, "interference_limit_db": "auto"},
    "channel": {"trace": "gains.csv", "trace_format": {"unit": "dB", "axes": "cell,user"}},
    "backhaul": {"preset": "dsl", "links": [{"between": [0, "coordinator"], "loss": 0.5}]},
}


def saved(folder: Path, text: str) -> Path:
    folder.mkdir(exist_ok=True)
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return folder / "scenario.toml"


def test_an_empty_file_is_the_default_scenario(tmp_path: Path) -> None:
    assert load_scenario(saved(tmp_path, "")) == load_scenario() == Scenario()


def test_keys_and_choices_match_in_any_letter_case(tmp_path: Path) -> None:
    path = saved(tmp_path, 'SEED = 4\n[Channel]\nFading = "NONE"\n[RADIO]\nPower_dBm = 40')
    scenario = load_scenario(path, {"Radio.POWER_DBM": 41})
    assert (scenario.seed, scenario.channel.fading, scenario.radio.power_dbm) == (4, "none", 41)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sede = 1", "sede: unknown key; did you mean 'seed'?"),
        ("radio.power_db = 1", "radio.power_db: unknown key; did you mean 'power_dbm'?"),
        ("channel.fading = 'etuu'", "channel.fading: unknown value 'etuu'; did you mean 'etu'?"),
        ("seed = 1\nSeed = 2", "seed: is given twice"),
        ("radio.power_dbm = nan", "radio.power_dbm: must be a finite number"),
        ("radio.interference_limit_db = inf", "radio.interference_limit_db: must be a finite"),
        ("slots = 2.5", "slots: must be an integer, not 2.5"),
        ("slots = true", "slots: must be an integer, not True"),
        ("slots = '20'", "slots: must be an integer, not '20'"),
        ("radio = 3", "radio: must be a table of keys"),
        ("slots = 0", "slots: must be greater than or equal to 1"),
        ("radio.subcarriers = 8193", "radio.subcarriers: must be less than or equal to 8192"),
        ("network.users_per_cell = [1, -1]", "network.users_per_cell[1]: must be greater"),
        ("[[backhaul.links]]\nloss = 0.1", "backhaul.links[0].between: is missing"),
        ("format = 2\nnew_key = 1", "format: the scenario has format 2"),
        ("channel.trace_format.unit = 'dbm'", "channel.trace_format.unit: unknown value 'dbm'"),
        ("channel.trace_format.axes = 'slot,cell'", "channel.trace_format.axes: must name user"),
        ("channel.trace_format.encoding = 'ansi?'", "channel.trace_format.encoding: unknown enc"),
        ("channel.trace_format.encoding = 'zip'", "channel.trace_format.encoding: unknown enc"),
    ],
)
def test_a_faulty_key_is_named_in_full(tmp_path: Path, text: str, message: str) -> None:
    with pytest.raises(InputError) as refusal:
        load_scenario(saved(tmp_path, text))
    assert str(refusal.value).startswith(message)


def test_an_argument_that_the_shell_could_not_decode_is_bad_input() -> None:
    with pytest.raises(InputError, match=r"channel\.trace: .* not valid Unicode"):
        load_scenario(None, {"channel.trace": "\udce9.npz"})


def test_faults_in_several_keys_are_reported_together() -> None:
    with pytest.raises(InputError, match=r"^slots: .*\nradio\.power_dbm: "):
        load_scenario({"slots": 0, "radio": {"power_dbm": "high"}})


def test_paths_in_a_file_are_relative_to_it_and_changes_to_the_working_directory(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(tmp_path)
    path = saved(Path("étude 1"), "schemes = ['reuse-1', 'my.py']\nchannel.trace = 'in\\a é.npz'")
    scenario = load_scenario(path)
    assert scenario.channel.trace == str(tmp_path / "étude 1" / "in" / "a é.npz")
    assert scenario.schemes == ["reuse-1", str(tmp_path / "étude 1" / "my.py")]
    changed = load_scenario(path, {"channel.trace": Path("b.npz")})
    assert changed.channel.trace == str(tmp_path / "b.npz")


def test_changes_replace_one_key_and_leave_their_source_alone() -> None:
    source = {"radio": {"power_dbm": 40, "subcarriers": 6}}
    scenario = load_scenario(source, {"radio.power_dbm": np.float32(30), "slots": np.int64(3)})
    assert (scenario.radio.power_dbm, scenario.radio.subcarriers, scenario.slots) == (30, 6, 3)
    assert source == {"radio": {"power_dbm": 40, "subcarriers": 6}}


def test_a_change_below_a_value_is_refused() -> None:
    with pytest.raises(InputError, match="'seed' is a value"):
        load_scenario({"seed": 1}, {"seed.low": 2})


@pytest.mark.parametrize(
    ("text", "value"),
    [("43", 43), ("1e3", 1000.0), ("[1, 2]", [1, 2]), ("auto", "auto"), ("a=b é.npz", "a=b é.npz")],
)
def test_a_setting_is_toml_or_else_a_bare_string(text: str, value: Any) -> None:
    assert parse_setting(f"radio.key={text}") == ("radio.key", value)


def test_a_setting_without_a_value_is_refused() -> None:
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_setting("seed")


@pytest.mark.parametrize("table", [{}, VARIED])
def test_a_dumped_scenario_loads_as_itself_from_a_summary_too(tmp_path: Path, table: Any) -> None:
    scenario = load_scenario(table)
    summary = tmp_path / "summary.json"
    summary.write_text(json.dumps({"complete": True, "scenario": scenario.model_dump()}))
    for source in (scenario, scenario.model_dump(), summary):
        assert load_scenario(source).model_dump() == scenario.model_dump()
