"""A scheme given as a class: it goes wherever a name does, and no further than a run's children."""

import copy
import functools
import json
import os
import subprocess
import sys
import threading
import types
from pathlib import Path

import msgpack
import numpy as np
import pytest
from pydantic import field_validator

import intercell
from intercell import InputError, RunError, load_scenario
from intercell.schemes import Decision, Options, Scheme
from intercell.schemes.pickling import PickledClass
from testbed.running.workers import Task, answer
from testbed.sweep.grid import make_grid
from tests.reference import RADIO, random_network, run
from tests.rig import tables

AUCTION = Path(__file__).parents[2] / "examples" / "auction.py"
TINY = {"radio.subcarriers": 2, "drops": 1, "slots": 4}
EVERYWHERE = [
    {},
    pytest.param({"engine": "processes"}, marks=pytest.mark.slow),
    pytest.param({"workers": 1}, marks=pytest.mark.slow),
]

CALLS = []


@functools.cache
def remembered():
    return []


class Counting(Scheme):
    """Sends as many watts as there were calls, by a global, a cache and a class attribute."""

    calls = 0

    @functools.cached_property
    def user(self):
        return np.zeros(2, int)

    def decide(self, view, inbox):
        CALLS.append(view.cell)
        remembered().append(view.cell)
        Counting.calls += 1
        in_module = max(len(CALLS), len(remembered()))
        return Decision(self.user, np.array([in_module, type(self).calls], float))


def steady(watts=1.0):
    class Steady(Scheme):
        class Options(Options):
            share: float = 1.0

            @field_validator("share")
            @classmethod
            def _at_most_one(cls, share):
                assert share <= 1, "is above one"
                return share

        def decide(self, view, inbox):
            return Decision(np.zeros(2, int), np.full(2, watts * self.options.share))

    return Steady


def in_a_cell(source):
    names = {"__name__": "__main__"}
    exec(compile(source, "<cell>", "exec"), names)
    return names


def powers(results):
    return {name: results.allocations(name)["power_w"].max() for name in results.schemes}


@pytest.mark.parametrize("how", EVERYWHERE[:2], ids=str)
def test_a_class_gives_the_tables_of_its_file_under_traffic(tmp_path, how):
    file = tmp_path / "Auction.py"
    file.write_text(AUCTION.read_text())
    keys = {"traffic.model": "ftp", "traffic.file_bytes": 2000, "warm_up_slots": 2, "slots": 10}
    of_class = run(keys | {"schemes": in_a_cell(file.read_text())["Auction"]}, **how)
    of_file = run(keys | {"schemes": [file]})
    assert tables(of_class.folder) == tables(of_file.folder)
    assert of_class.schemes["Auction"].signaling.messages


@pytest.mark.parametrize("how", EVERYWHERE, ids=str)
def test_stations_share_no_state_with_each_other_or_with_the_caller(how):
    decide = Counting.decide
    results = run(TINY | {"schemes": [Counting]}, save_allocations=True, **how)
    power_w = results.allocations("Counting")["power_w"]
    assert (power_w == np.arange(1, 5)[:, None, None]).all()
    assert (CALLS, Counting.calls, Counting.decide) == ([], 0, decide)


def test_a_class_takes_options_variants_and_the_short_form():
    scheme = steady(8.0)
    keys = {
        "schemes": [scheme, "half", "steady@share=0.125"],
        "options.steady.share": 0.25,
        "variants.half": {"scheme": scheme, "options.share": 0.5},
    }
    results = run(TINY | keys, save_allocations=True)
    assert powers(results) == {"Steady": 2, "half": 4, "Steady@share=0.125": 1}
    with pytest.raises(InputError, match=r"options\.Steady\.share: .*is above one"):
        run(TINY | keys | {"options.steady.share": 2.0})


@pytest.mark.slow
def test_a_sweep_runs_classes_and_varies_them():
    one, two = steady(1.0), steady(2.0)
    two.__name__ = "Louder"
    keys = TINY | {"schemes": ["v"], "variants.v.scheme": "reuse-1"}
    frame = intercell.sweep(keys, {"variants.v.scheme": [one, two]}, workers=1).frame()
    assert frame["variants.v.scheme"].tolist() == ["class:Steady", "class:Louder"]
    alone = run(TINY | {"schemes": [one, two]}).schemes.values()
    assert frame["sum_rate_bps"].tolist() == [scheme.sum_rate_bps for scheme in alone]


def test_allocate_takes_a_class():
    network = random_network(np.random.default_rng(0), [3, 3], 8)
    of_class = intercell.allocate(*network, in_a_cell(AUCTION.read_text())["Auction"], **RADIO)
    assert np.array_equal(of_class.power_w, intercell.allocate(*network, AUCTION, **RADIO).power_w)


def test_a_run_takes_the_variables_and_the_data_as_they_are_at_its_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(sys.modules["__main__"], "__file__", raising=False)
    cell = in_a_cell(
        "import numpy as np\nfrom intercell.schemes import *\n"
        "class Mine(Scheme):\n"
        "    data_files = ['w']\n"
        "    def decide(self, view, inbox):\n"
        "        return Decision(np.zeros(2, int), np.full(2, SCALE * self.data['w'][0]))\n"
    )
    scenario, digests = load_scenario(TINY | {"schemes": [cell["Mine"]]}), set()
    for cell["SCALE"], watts in (1, 3), (2, 3), (2, 5):
        Path("w").write_bytes(bytes([watts]))
        results = intercell.run(scenario, engine="inline", save_allocations=True)
        assert powers(results) == {"Mine": cell["SCALE"] * watts}
        digests.add(tuple(results.summary.inputs.values()))
    assert len(digests) == 3


def test_an_object_that_only_the_callers_process_has_is_refused(monkeypatch):
    class Named:
        __module__ = "__main__"

        def __reduce__(self):
            return "compiled"

    monkeypatch.setattr(sys.modules["__main__"], "compiled", Named(), raising=False)
    with pytest.raises(InputError, match="'compiled' cannot be copied; move it to a module"):
        run({"schemes": [steady(sys.modules["__main__"].compiled)]})


def test_results_store_the_name_and_a_digest_and_a_rerun_needs_the_class(tmp_path):
    results = run(TINY | {"schemes": [steady()]})
    stored = results.folder / "summary.json"
    summary = json.loads(stored.read_text())
    assert summary["scenario"]["schemes"] == [*summary["inputs"]] == ["class:Steady"]
    with pytest.raises(InputError, match=r"'Steady' was given as a Python class.*give the class"):
        intercell.run(stored)
    for scenario in results.scenario, load_scenario(stored, {"schemes": [steady()]}):
        again = intercell.run(scenario, engine="inline")
        assert tables(again.folder) == tables(results.folder)


def test_a_change_replaces_a_class_only_where_it_says_so():
    old = load_scenario(TINY | {"schemes": [steady(1.0)]})
    new = load_scenario(old, {"schemes": [steady(2.0)]})
    assert powers(intercell.run(new, engine="inline", save_allocations=True)) == {"Steady": 2}
    with pytest.raises(InputError, match="two different classes are named Steady"):
        load_scenario(old, {"variants.new.scheme": steady(2.0)})


def test_a_task_and_a_stored_grid_do_not_bring_the_class():
    grid = make_grid(TINY | {"schemes": [steady()]}, {"seed": [1]}, {})
    assert set(json.loads(grid.model_dump_json())) == {"format", "vary", "points", "tables"}
    reply = msgpack.unpackb(answer(Task(point=grid.points[0]).model_dump_json().encode()))
    assert "was given as a Python class" in reply["error"]


SCRIPT = """
import numpy as np
import intercell
from intercell.schemes import Decision, Options, Scheme
from pydantic import field_validator
from neighbor import watts

class Mine(Scheme):
    data_files = ("neighbor.py",)
    class Options(Options):
        mode: str = "a"
        level: int = 1
        @field_validator("mode")
        @classmethod
        def _known(cls, mode):
            assert mode in {"a", "b", "c", "d"}
            return mode
    def decide(self, view, inbox):
        return Decision(np.zeros(2, int), np.full(2, watts() * 1.0))

keys = {"schemes": [Mine], "radio.subcarriers": 2, "drops": 1, "slots": 1}
"""


@pytest.mark.slow
def test_a_script_runs_across_processes_and_resumes_only_with_the_same_class(tmp_path):
    def script(text, call, seed):
        (tmp_path / "code" / "study.py").write_text(f"{text}intercell.run({call})")
        environment = os.environ | {"PYTHONHASHSEED": seed}
        command = [sys.executable, "code/study.py"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        return done.stderr.decode() if done.returncode else ""

    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "neighbor.py").write_text("def watts():\n    return 3\n")
    assert not script(SCRIPT, "keys, out='out'", "1")
    again = "keys, out='out', resume=True"
    assert not script("# moved down\n" + SCRIPT, again, "2")
    assert "differs in the contents of class:Mine" in script(
        SCRIPT.replace("1.0", "2."), again, "1"
    )


def test_a_failure_names_the_method_and_the_line_of_its_cell():
    source = "from intercell.schemes import Scheme\nclass Mine(Scheme):\n"
    source += "    def decide(self, view, inbox):\n        return 1 / 0\n"
    with pytest.raises(RunError, match=r"ZeroDivisionError.*\(Mine\.decide, line 4\)"):
        run({"schemes": [in_a_cell(source)["Mine"]]})


@pytest.mark.parametrize(
    ("schemes", "reason"),
    [
        ([dict], "class dict is not a subclass"),
        ([steady(), steady()], "two different classes are named Steady"),
        ([Counting, Counting], "'Counting' is there twice"),
        ([type("Benefit", (Scheme,), {})], "has the name of a built-in scheme"),
        ([type("../up", (Scheme,), {})], "needs a name of"),
        ([steady(threading.Lock())], "'Steady' cannot be copied.*lock"),
    ],
)
def test_a_class_that_cannot_run_is_bad_input(schemes, reason):
    with pytest.raises(InputError, match=reason):
        run({"schemes": schemes})


class Single(Scheme):
    excess = 1e-7

    def decide(self, view, inbox):
        power_w = np.full(2, self.setup.equal_power_w * (1 + self.excess), np.float32)
        return Decision(np.zeros(2, int), power_w)


def test_float32_may_round_past_the_budget_and_no_more():
    results = run(TINY | {"schemes": [Single]}, save_allocations=True)
    assert results.allocations(Single)["power_w"].sum(2) == pytest.approx(10**1.6, rel=1e-12)
    with pytest.raises(RunError, match="it spends"):
        run(TINY | {"schemes": [type("Greedy", (Single,), {"excess": 1e-4})]})


@pytest.mark.parametrize(
    ("name", "members", "note"),
    [
        ("Gradient", {}, "hides the built-in one"),
        ("Mute", {"send": lambda *_: {}}, "its `send` is never called"),
    ],
)
def test_a_class_that_is_not_what_it_seems_gets_a_note(name, members, note):
    schemes = [type(name, (Single,), members), Single]
    odd, plain = run(TINY | {"schemes": schemes}).schemes.values()
    assert note in odd.warnings[0]
    assert not plain.warnings


@pytest.mark.parametrize(
    ("schemes", "cause"),
    [
        ([Single(None, None)], "give the class Single, not an instance"),
        ([type("Bare", (Single,), {"Options": object})], "must subclass intercell.schemes.Options"),
        ([type("Gradient", (Single,), {}), "gradient"], "hides the built-in one"),
        (["benefit@speed_kmh=2"], "all schemes of a run share.*channel.speed_kmh"),
    ],
)
def test_a_beginner_s_mistake_is_named(schemes, cause):
    with pytest.raises(InputError, match=cause):
        run(TINY | {"schemes": schemes})


def test_a_class_finds_its_summary():
    schemes = run(TINY | {"schemes": [Counting, "reuse-1"]}).schemes
    assert schemes[Counting] is schemes.get(Counting) is schemes["Counting"]
    assert list(schemes) == ["Counting", "reuse-1"]
    assert Counting in schemes
    assert steady() not in schemes
    with pytest.raises(KeyError, match="Steady"):
        schemes[steady()]


CHANGING = """
import typing
from intercell.schemes import Scheme
T = typing.TypeVar("T")
class Box:
    pass
class Mine(Scheme):
    def decide(self, view: T, inbox):
        return Box(), package.lazy, HERE
"""


def test_the_digest_ignores_where_a_class_lies_and_what_has_been_used_so_far(monkeypatch):
    package = types.ModuleType("package")
    package.__package__ = "package"
    monkeypatch.setitem(sys.modules, "package", package)

    def defined(here="1", **more):
        names = {"__name__": "__main__", "package": package, **more}
        exec(CHANGING.replace("HERE", here), names)
        return names

    def digest(names):
        return PickledClass.of(names["Mine"]).digest

    first = digest(defined(__file__="study.py", __package__=None))
    moved = defined(__file__="/elsewhere/study.py", __package__="")
    assert digest(moved) == first
    assert copy.copy(moved["Box"]()) is not None
    assert moved["Box"].__annotations__ == {}
    monkeypatch.setitem(sys.modules, "package.lazy", types.ModuleType("package.lazy"))
    assert digest(moved) == first
    # A class that reads its own place depends on it, however that is spelled.
    plain, dotted, other = (
        digest(defined("__file__", __file__=file)) for file in ("/a/s.py", "/a/./s.py", "/b/s.py")
    )
    assert plain == dotted != other
