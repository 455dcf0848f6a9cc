"""A path in a file's [sweep] table starts at that file, whatever the working directory holds."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import intercell
from testbed.sweep.grid import make_grid, parse_axes
from tests.report.pages import scheme_file

HEAD = 'drops = 1\nslots = 1\nschemes = ["mine"]\nvariants.mine.scheme = "reuse-1"\n'
LISTED = 'network.cells = "near.csv"\n'
FILE = Path("study/s.toml")


@pytest.fixture(autouse=True)
def study_among_decoys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, label in (tmp_path, "decoy"), (tmp_path / "study", "right"):
        folder.mkdir(exist_ok=True)
        for name, x_m in ("near", 500), ("far", 2000):
            (folder / f"{name}.csv").write_text(f"Name,X,Y\n{label},0,0\nb,{x_m},0\n")
        np.savez(folder / "gains", gain=np.full((2, 2, 2, 3), 1e-10), serving=[0, 1])
        scheme_file(folder / "own.py", "pass")


def first_labels(grid, key="cells"):
    return [point.scenario["network"][key][0]["label"] for point in grid.points]


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ('"network.cells" = ["far.csv"]', "cells"),
        ("Network.CELLS = ['.\\far.csv']", "cells"),
        ('network = [{cells = "far.csv"}]', "cells"),
        ('NETWORK = [{Cells = "far.csv"}]', "cells"),
        ('network.users = ["far.csv"]', "users"),
        ('network = [{cells = "near.csv", Users = "../study/far.csv"}]', "users"),
    ],
)
def test_a_list_is_found_beside_the_scenario(line, key):
    FILE.write_text(f"{HEAD}{LISTED}[sweep]\n{line}\n")
    assert first_labels(make_grid(FILE, None, {}), key) == ["right"]


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ('"Channel.Trace" = ["gains.npz"]', "gains.npz"),
        ('channel = [{TRACE = "gains.npz"}]', "gains.npz"),
        ('variants.mine.scheme = ["own.py"]', "own.py"),
        ('variants."mine.scheme" = ["own.py"]', "own.py"),
        ('"variants.mine" = [{Scheme = "own.py"}]', "own.py"),
        ('variants = [{Mine = {scheme = "own.py"}}]', "own.py"),
    ],
)
def test_a_trace_or_a_scheme_is_found_beside_the_scenario(tmp_path, line, name):
    FILE.write_text(f"{HEAD.replace('slots = 1', '')}[sweep]\n{line}\n")
    grid = make_grid(FILE, None, {})
    assert list(grid.points[0].inputs) == [str(tmp_path / "study" / name)]
    assert str(tmp_path) not in str([grid.vary, grid.points[0].values])


def test_what_is_no_path_stays_as_it_is():
    sweep = {
        "network.cells": [2],
        "variants.a.scheme": ["abs"],
        "variants.a.options.scheme": ["a.py"],
    }
    assert intercell.load_scenario({"sweep": sweep}).sweep == sweep


def test_the_command_line_starts_at_the_working_directory():
    FILE.write_text(f'{HEAD}{LISTED}[sweep]\nnetwork.cells = ["far.csv"]\n')
    assert first_labels(make_grid(FILE, parse_axes(["network.cells=far.csv"]), {})) == ["decoy"]
    assert first_labels(make_grid(FILE, None, {"sweep.network.cells": ["far.csv"]})) == ["decoy"]


def test_a_loaded_scenario_and_a_summary_keep_the_paths_of_their_file():
    FILE.write_text(f'{HEAD}{LISTED}[sweep]\n"network.cells" = ["near.csv", "far.csv"]\n')
    expected = make_grid(FILE, None, {})
    assert expected.vary == {"network.cells": ["near.csv", "far.csv"]}
    assert first_labels(expected) == ["right", "right"]
    loaded = intercell.load_scenario(FILE)
    for source in loaded, intercell.load_scenario(loaded), pickle.loads(pickle.dumps(loaded)):
        assert make_grid(source, None, {}) == expected
    results = intercell.run(loaded, engine="inline")
    for source in results.folder / "summary.json", results.scenario:
        assert first_labels(make_grid(source, None, {})) == ["right", "right"]
