"""A scheme gets the same options in this process, in its workers and nodes, and from a summary."""

import json
import math
from enum import Enum
from pathlib import Path

import pytest

import intercell
from intercell import InputError, load_scenario
from testbed.planning.resolved import ResolvedScenario

SOURCE = """
import dataclasses, datetime, enum, math, os, pathlib
from typing import Any
import numpy as np
from pydantic import ConfigDict, Field, field_validator
from intercell.schemes import Decision, Options, Scheme

class Mode(enum.Enum):
    LOW = "low"
    HIGH = "high"

class Inner(Options):
    pair: tuple[int, int] = (1, 2)

@dataclasses.dataclass
class Span:
    most: float = 1.0

class Typed(Scheme):
    class Options(Options):
        model_config = ConfigDict(arbitrary_types_allowed=True)
        levels: tuple[float, ...] = (0.5, 1.0)
        mode: Mode = Mode.LOW
        file: pathlib.Path = pathlib.Path("a/b")
        cap_w: float = math.inf
        floor_db: float | None = -math.inf
        free: float | None = Field(1.0, allow_inf_nan=True)
        unset: int = None
        names: frozenset[str] = frozenset("cab")
        by_cell: dict[int, float] = {0: 1.0}
        by_kind: dict[str, int] = {"Macro": 1}
        anything: Any = (1, 2)
        word: str = "a"
        K: int = 3
        inner: Inner = Inner()
        span: Span = Span()
        day: datetime.date = datetime.date(2020, 1, 2)
        rule: Any = abs
        gain: float = 1.0

        @field_validator("gain")
        @classmethod
        def _from_db(cls, gain):
            return 10 ** (gain / 10)

    def decide(self, view, inbox):
        seen = self.options.__dict__ | {"names": sorted(self.options.names)}
        pathlib.Path(__file__).with_name(f"{os.getpid()}.seen").write_text(repr(seen))
        return Decision(np.zeros(2, int), np.ones(2))
"""
TINY = {"radio.subcarriers": 2, "drops": 1, "slots": 1}


class Mode(Enum):
    HIGH = "high"


# What is given, and what the scheme must get.
GIVEN = {
    "levels": ((1, 0.25), "(1.0, 0.25)"),
    "mode": (Mode.HIGH, "<Mode.HIGH: 'high'>"),
    "file": (Path("c"), repr(Path("c"))),
    "cap_w": (math.inf, "inf"),
    "floor_db": (None, "None"),
    "free": (-math.inf, "-inf"),
    "names": ({"y", "x"}, "['x', 'y']"),
    "by_cell": ({1: 2.0}, "{1: 2.0}"),
    "word": ("NaN", "'NaN'"),
    "K": (4, "4"),
    "inner": ({"pair": [3, 4]}, "Inner(pair=(3, 4))"),
    "span": ({"most": 2.0}, "Span(most=2.0)"),
    "gain": (20, "100.0"),
}
both = pytest.mark.parametrize(
    "options", [{}, {key: given for key, (given, _) in GIVEN.items()}], ids=["defaults", "given"]
)


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "typed.py").write_text(SOURCE)
    return TINY | {"schemes": [tmp_path / "typed.py"]}


def seen(folder):
    """Return the options that the stations had, and forget them."""
    files = list(folder.glob("*.seen"))
    (text,) = {file.read_text() for file in files}
    for file in files:
        file.unlink()
    return text


def test_plain_values_stand_for_richer_ones(tmp_path, keys):
    options = {key: given for key, (given, _) in GIVEN.items()}
    intercell.run(keys | {"options.typed": options}, engine="inline")
    text = seen(tmp_path)
    assert not [key for key, (_, shown) in GIVEN.items() if f"'{key}': {shown}" not in text]


@both
def test_a_summary_is_strict_json_and_repeats_and_resumes(tmp_path, keys, options):
    keys |= {"options.typed": options}
    results = intercell.run(keys, engine="inline")
    first, out = seen(tmp_path), results.folder
    json.loads((out / "summary.json").read_text(), parse_constant=pytest.fail)
    intercell.run(out / "summary.json", engine="inline")
    assert seen(tmp_path) == first
    for source in keys, out / "summary.json":
        assert intercell.run(source, engine="inline", out=out, resume=True).summary.complete


@pytest.mark.slow
@pytest.mark.least
@both
@pytest.mark.parametrize("where", [{"engine": "inline", "workers": 1}, {"engine": "processes"}])
def test_other_processes_get_the_same(tmp_path, keys, options, where):
    keys |= {"options.typed": options}
    intercell.run(keys, engine="inline")
    first = seen(tmp_path)
    intercell.run(keys, **where)
    assert seen(tmp_path) == first


@pytest.mark.slow
def test_a_sweep_reaches_infinity_also_in_a_variant_and_resumes(tmp_path, keys):
    keys |= {"variants.own.scheme": keys["schemes"][0], "schemes": ["own"]}
    vary, out = {"variants.own.options.free": [math.inf]}, tmp_path / "out"
    intercell.sweep(keys, vary, out=out, workers=1)
    assert "'free': inf" in seen(tmp_path)
    again = intercell.sweep(keys, vary, out=out, workers=1, resume=True)
    assert again.frame()["variants.own.options.free"].tolist() == ["Infinity"]


def test_defaults_are_spelled_out_unless_they_would_come_back_changed(keys):
    stored = ResolvedScenario(load_scenario(keys)).spelled_out()["options"]["typed"]
    assert (stored["levels"], stored["mode"], stored["cap_w"]) == ([0.5, 1.0], "low", "Infinity")
    assert stored["names"] == ["a", "b", "c"]
    assert not {"by_kind", "anything", "rule", "gain"} & stored.keys()


def test_the_null_that_earlier_releases_stored_for_infinity_is_read(tmp_path, keys):
    intercell.run(keys | {"options.typed.cap_w": None}, engine="inline")
    assert "'cap_w': inf" in seen(tmp_path)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("levels", [1, "x"], r"levels\[1\]: must be a number"),
        ("levels", 1, "levels: must be a tuple, not 1"),
        ("levels", [math.inf], r"levels\[0\]: must be a finite number"),
        ("mode", "middle", "mode: must be 'low' or 'high', not 'middle'"),
        ("cap_w", -math.inf, "cap_w: must be a finite number"),
        ("cap_w", "3", "cap_w: must be a number, not '3'"),
        ("k", True, "K: must be an integer, not True"),
        ("rule", min, "rule: <built-in function min> cannot be stored"),
    ],
)
def test_a_bad_value_is_named_and_a_good_tuple_does_not_excuse_it(keys, key, value, words):
    with pytest.raises(InputError, match=rf"^options\.typed\.{words}"):
        ResolvedScenario(load_scenario(keys | {"options.typed": {"levels": [1], key: value}}))
