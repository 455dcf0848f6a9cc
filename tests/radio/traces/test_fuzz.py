"""A damaged trace gives usable gains or an InputError, and nothing else."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

from intercell.errors import InputError
from tests.radio.traces.files import FORMS, GAIN, SERVING, opened, save_form, save_mat6
from tests.scenario.mutation import CASES, mutations

NUMBERS = [b"\0", b"\xff", b"\0" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", b"\1\0\0\0", b"\xf0\x7f"]
TEXT = b'nan -inf 1e999 99999999999 - , ; " . # ( ) \xff\xfe True O c16 V0 U1'.split()


def is_refused(path: Path, **stated: str) -> bool:
    try:
        trace = opened(path, **stated)
    except InputError:
        return True
    gains = trace.gains(0, trace.slots)
    assert gains.shape == (trace.slots, trace.users, trace.cells, trace.subcarriers)
    assert (np.isfinite(gains) & (gains >= 0)).all()
    assert set(trace.serving) <= set(range(trace.cells))
    return False


@pytest.mark.parametrize("form", FORMS)
def test_damaged_bytes_give_a_trace_or_a_message(tmp_path: Path, form: str) -> None:
    path = save_form(tmp_path, form, GAIN[:2, :, :, :2])
    refused = 0
    for content in mutations(path.read_bytes(), [*TEXT, b"\n"] if form == "csv" else NUMBERS):
        path.write_bytes(content)
        refused += is_refused(path)
    assert refused > CASES / 10


@pytest.mark.parametrize("form", ["struct", "npy", "log"])
def test_damaged_files_of_other_tools_give_a_trace_or_a_message(tmp_path: Path, form: str) -> None:
    path, gain, stated = tmp_path / "t.npy", GAIN[:1, :, :, :1], {}
    np.save(path, gain)
    if form == "struct":
        path = save_mat6(tmp_path / "t.mat", s={"t": {"gain": gain}, "serving": SERVING + 1})
    elif form == "log":
        path, stated = (
            tmp_path / "t.csv",
            {"missing": "hold", "repeated": "mean", "unit": "loss-db"},
        )
        path.write_text("% drop slot user cell gain\na 12:00:01 u c 80\nb 12:00:02 v d 90\n")
    refused = 0
    for content in mutations(path.read_bytes(), NUMBERS if form == "struct" else TEXT):
        path.write_bytes(content)
        refused += is_refused(path, **stated)
    assert refused > CASES / 10


def test_a_damaged_array_in_a_sound_archive_gives_a_trace_or_a_message(tmp_path: Path) -> None:
    """The archive's checksums keep most damage from the code that reads array headers."""
    path = save_form(tmp_path, "npz", GAIN[:1, :, :, :1], SERVING)
    with zipfile.ZipFile(path) as archive:
        gain, serving = archive.read("gain.npy"), archive.read("serving.npy")
    refused = 0
    for content in mutations(gain, TEXT):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("gain.npy", content)
            archive.writestr("serving.npy", serving)
        refused += is_refused(path)
    assert refused > CASES / 10
