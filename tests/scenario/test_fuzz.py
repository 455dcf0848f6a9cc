"""A damaged scenario gives a scenario or an InputError, and nothing else."""

import json
from pathlib import Path

import pytest

from intercell.errors import InputError
from intercell.scenario import load_scenario
from tests.scenario.mutation import CASES, mutations

SAMPLE = """\
seed = 3  # a comment
schemes = ["reuse-1", "mine.py"]
network.users_per_cell = [2, 3]
[radio]
power_dbm = 43.5
interference_limit_db = "auto"
[channel]
trace = "~/gains.csv"
trace_format = { unit = "db", axes = "user,cell", encoding = "cp1252", first_cell = 1 }
[backhaul]
preset = "fiber"
links = [{ between = [0, "coordinator"], loss = 0.1 }]
[options.mine]
rounds = 2
"""
WORDS = (
    b'nan -inf 1e999 99999999999999999999999 - . , " = # [ ] [] { } {} true null 1979-05-27 '
    b"\\u0000 \\ud800 \xff\xfe \xe9 \0"
).split()


@pytest.mark.parametrize("form", ["toml", "utf-16", "json"])
def test_damaged_bytes_give_a_scenario_or_a_message(tmp_path: Path, form: str) -> None:
    path = tmp_path / "scenario"
    path.write_text(SAMPLE, "utf-16" if form == "utf-16" else "utf-8")
    table = load_scenario(path).model_dump(exclude_unset=True)
    table["channel"]["trace"], table["schemes"] = "gains.csv", ["mine.py"]
    sample = json.dumps({"scenario": table}).encode() if form == "json" else path.read_bytes()
    refused = 0
    for content in mutations(sample, [*WORDS, b"\n"]):
        path.write_bytes(content)
        try:
            scenario = load_scenario(path)
        except InputError:
            refused += 1
        else:
            assert load_scenario(scenario.model_dump()).model_dump_json() == (
                scenario.model_dump_json()
            )
    assert refused > CASES / 10
