"""What holds for a trace in any form."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from intercell.radio.traces import csv_rows, csv_table, disk, power
from tests.radio.traces.files import (
    FORMS,
    GAIN,
    assert_holds,
    assert_refused,
    opened,
    save_form,
)

every_form = pytest.mark.parametrize("form", FORMS)


def use_blocks_of(values: int, monkeypatch: pytest.MonkeyPatch) -> None:
    """Make a small trace take the paths of a long one."""
    for module in (disk, power, csv_table):
        monkeypatch.setattr(module, "BLOCK_VALUES", values)
    monkeypatch.setattr(csv_rows, "BATCH_ROWS", values // 4)


@every_form
def test_each_form_gives_the_gains_of_the_clean_npz(tmp_path: Path, form: str) -> None:
    folder = tmp_path / "mesures d'été"
    folder.mkdir()
    trace = opened(save_form(folder, form))
    assert_holds(trace)
    np.testing.assert_allclose(trace.survey.mean_gain[0], GAIN.mean(axis=(0, 3)), rtol=1e-14)
    assert (trace.user_labels, trace.cell_labels) == (None, None)


@every_form
@pytest.mark.parametrize("block", [7, 16, 130])
def test_every_range_of_slots_is_right_across_block_edges(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, form: str, block: int
) -> None:
    use_blocks_of(block, monkeypatch)
    trace = opened(save_form(tmp_path, form))
    for first in range(trace.slots):
        for count in range(trace.slots - first + 1):
            assert np.array_equal(trace.gains(first, count), GAIN[first : first + count])
    np.testing.assert_allclose(trace.survey.mean_gain[0], GAIN.mean(axis=(0, 3)), rtol=1e-14)


@every_form
def test_one_gain_of_zero_is_a_whole_trace(tmp_path: Path, form: str) -> None:
    gain = np.zeros((1, 1, 1, 1))
    assert_holds(opened(save_form(tmp_path, form, gain, [0])), gain, [0])


@every_form
@pytest.mark.parametrize(
    ("value", "problem"),
    [(np.nan, "finite"), (np.inf, "finite"), (-97.0, "negative...unit=db"), (1e40, "exceed 1e+15")],
)
def test_a_bad_gain_is_refused_with_its_place_as_the_author_counts(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, form: str, value: float, problem: str
) -> None:
    use_blocks_of(130, monkeypatch)
    gain = GAIN.copy()
    gain[5, 3, 1, 2] = value
    place = "slot 5, user 3, cell 1, subcarrier 2"
    if form.startswith("v"):
        place = "slot 6, user 4, cell 2, subcarrier 3"
    elif form == "csv":
        place = f"line 344 ({place})"
    assert_refused(save_form(tmp_path, form, gain), f"'gain' is {value:g} at {place}...{problem}")


@pytest.mark.parametrize("form", FORMS[:-1])
def test_a_file_cut_short_is_refused(tmp_path: Path, form: str) -> None:
    path = save_form(tmp_path, form)
    path.write_bytes(path.read_bytes()[:-40])
    assert_refused(path, "cut short")


@every_form
def test_memory_does_not_grow_with_the_number_of_slots(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, form: str
) -> None:
    use_blocks_of(1024 if form == "csv" else 16_384, monkeypatch)
    peaks, slots = [], 80 if form == "csv" else 7000  # past the buffers of unpacking
    for repeats in (slots, 3 * slots):
        gain = np.broadcast_to(GAIN[:1], (repeats, *GAIN.shape[1:]))
        path = save_form(tmp_path, form, gain)
        tries = []
        for _ in range(2):  # one may also see the interpreter grow a table of its own
            tracemalloc.start()
            opened(path).gains(repeats - 2, 2)
            tries.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        peaks.append(min(tries))
    added_bytes = 2 * slots * GAIN[0].nbytes
    assert peaks[1] - peaks[0] < added_bytes / 2


def test_changing_returned_gains_does_not_change_the_trace(tmp_path: Path) -> None:
    trace = opened(save_form(tmp_path, "npz"))
    trace.gains(0, 6)[:] = 0
    assert_holds(trace)


@pytest.mark.parametrize(("first", "count"), [(-1, 1), (5, 2), (2, -1)])
def test_slots_outside_the_trace_cannot_be_read(tmp_path: Path, first: int, count: int) -> None:
    with pytest.raises(IndexError):
        opened(save_form(tmp_path, "npz")).gains(first, count)


def test_a_missing_file_a_folder_and_a_pipe_are_refused(tmp_path: Path) -> None:
    os.mkfifo(tmp_path / "pipe")
    assert_refused(tmp_path / "absent.npz", "no such file")
    assert_refused(tmp_path, "is a folder")
    assert_refused(tmp_path / "pipe", "not a regular file")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.npz", b"", "is empty"),
        ("a.npz", b"hello", "not an .npz"),
        ("a.npy", b"\x93NUMPY\x01\x00", "header of 'gain' is damaged"),
        ("a.mat", b"# Created by Octave 9", "-v7"),
        ("a.h5", b"\x89HDF\r\n\x1a\n", "damaged"),
        ("a.csv.gz", b"\x1f\x8b\x08", "unpack"),
        ("a.bin", bytes(100), "is not a trace"),
    ],
)
def test_other_forms_are_named(tmp_path: Path, name: str, content: bytes, words: str) -> None:
    (tmp_path / name).write_bytes(content)
    assert_refused(tmp_path / name, words)


def test_an_npz_trace_imports_neither_scipy_nor_h5py(tmp_path: Path) -> None:
    script = (
        "import sys, pathlib; from intercell.radio.traces import open_trace;"
        "from intercell.scenario.channel import TraceFormat;"
        "open_trace(pathlib.Path(sys.argv[1]), TraceFormat());"
        "print({'scipy', 'h5py'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, str(save_form(tmp_path, "npz"))]
    assert subprocess.check_output(command, text=True).strip() == "set()"
