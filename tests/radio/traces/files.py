"""One small trace, and its file in each form."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.io

from intercell.arrays import Floats
from intercell.errors import InputError
from intercell.radio.traces import Trace, open_trace
from intercell.scenario.channel import TraceFormat

GAIN = 10 ** np.random.default_rng(7).uniform(-14, -9, (6, 5, 3, 4))
SERVING = np.array([2, 0, 2, 2, 0])  # unsorted and uneven, and cell 1 is empty
HEADER = ("slot", "user", "cell", "subcarrier", "serving", "gain")


def opened(path: Path, **stated: Any) -> Trace:
    return open_trace(path, TraceFormat(**stated))


def assert_holds(
    trace: Trace, gain: Floats = GAIN, serving: Any = SERVING, rtol: float = 0
) -> None:
    assert (trace.slots, trace.users, trace.cells, trace.subcarriers) == gain.shape
    found = trace.gains(0, trace.slots)
    assert found.dtype == np.float64
    assert found.flags.c_contiguous
    np.testing.assert_allclose(found, gain, rtol=rtol, atol=0)
    assert trace.serving.dtype == np.int64
    assert trace.serving.tolist() == list(serving)


def assert_refused(path: Path, words: str, **stated: Any) -> None:
    """Check that the message starts with the file's name and holds `words`; ... skips text."""
    pattern = ".*".join(map(re.escape, words.split("...")))
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{pattern}"):
        opened(path, **stated)


def save_npz(path: Path, **arrays: Any) -> Path:
    np.savez(path, **arrays)
    return path


def save_packed_npz(path: Path, **arrays: Any) -> Path:
    np.savez_compressed(path, **arrays)
    return path


def save_mat6(path: Path, **arrays: Any) -> Path:
    scipy.io.savemat(path, arrays)
    return path


def save_mat7(path: Path, **arrays: Any) -> Path:
    scipy.io.savemat(path, arrays, do_compression=True)
    return path


def save_mat73(path: Path, **arrays: Any) -> Path:
    """Lay the arrays out as MATLAB does: reversed, in packed chunks, complex ones as pairs."""
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(np.atleast_2d(array).T)
            if np.iscomplexobj(stored):
                stored = stored.view([("real", stored.real.dtype), ("imag", stored.real.dtype)])
            chunks = tuple(min(max(1, length * 2 // 3), 500) for length in stored.shape)
            packing = {"chunks": chunks, "compression": "gzip"} if stored.size > 50 else {}
            dataset = file.create_dataset(name, data=stored, **packing)
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM")
    return path


def csv_rows(gain: Floats = GAIN, serving: Any = SERVING) -> list[list[str]]:
    return [
        [*map(str, index), str(serving[index[1]]), repr(float(gain[index]))]
        for index in itertools.product(*map(range, gain.shape))
    ]


def csv_text(rows: list[list[str]], header: tuple[str, ...] = HEADER, delimiter: str = ",") -> str:
    return "".join(delimiter.join(row) + "\n" for row in (header, *rows))


def save_form(folder: Path, form: str, gain: Floats = GAIN, serving: Any = SERVING) -> Path:
    """Write the trace as a user of that form would."""
    if form == "csv":
        (folder / "gains.csv").write_text(csv_text(csv_rows(gain, serving)))
        return folder / "gains.csv"
    if form == "fortran-npz":
        return save_npz(folder / "gains.npz", gain=np.asfortranarray(gain), serving=serving)
    if form in NUMPY_SAVERS:
        return NUMPY_SAVERS[form](folder / "gains.npz", gain=gain, serving=serving)
    return MATLAB_SAVERS[form](folder / "gains.mat", gain=gain, serving=np.add(serving, 1.0))


NUMPY_SAVERS = {"npz": save_npz, "packed-npz": save_packed_npz}
MATLAB_SAVERS = {"v6": save_mat6, "v7": save_mat7, "v7.3": save_mat73}
FORMS = (*NUMPY_SAVERS, "fortran-npz", *MATLAB_SAVERS, "csv")
