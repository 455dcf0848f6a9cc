"""MATLAB's habits, in each version of its file."""

import struct
import sys
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from tests.radio.traces.files import (
    GAIN,
    MATLAB_SAVERS,
    SERVING,
    assert_holds,
    assert_refused,
    opened,
    save_mat6,
    save_mat7,
    save_mat73,
)

every_version = pytest.mark.parametrize("save", MATLAB_SAVERS.values(), ids=list(MATLAB_SAVERS))
ONE_BASED = SERVING + 1.0


@pytest.fixture
def path(tmp_path: Path) -> Path:
    return tmp_path / "gains.mat"


@every_version
@pytest.mark.parametrize("shape", [(1, 5), (5, 1)])
def test_serving_cells_are_a_row_or_a_column_from_one(path: Path, save: Any, shape: Any) -> None:
    assert_holds(opened(save(path, gain=GAIN, serving=ONE_BASED.reshape(shape))))


@every_version
def test_a_cell_zero_is_refused_until_it_is_stated(path: Path, save: Any) -> None:
    save(path, gain=GAIN, serving=SERVING)
    assert_refused(path, "'serving' is 0 for user 2...1 to 3...first_cell=0")
    assert_holds(opened(path, first_cell=0))


@every_version
def test_dropped_trailing_dimensions_come_back(path: Path, save: Any) -> None:
    assert_holds(opened(save(path, gain=GAIN[..., 0], serving=ONE_BASED)), GAIN[..., :1])
    save(path, gain=GAIN[..., 0, 0], serving=np.ones(5))
    assert_holds(opened(path), GAIN[..., :1, :1], [0] * 5)
    save(path, gain=GAIN[0], serving=ONE_BASED)
    assert_holds(opened(path, axes="user,cell,subcarrier,slot"), GAIN[:1])


@every_version
def test_a_missing_slot_axis_is_not_taken_for_a_dropped_one(path: Path, save: Any) -> None:
    assert_refused(save(path, gain=GAIN[0], serving=ONE_BASED), "axes=user,cell,subcarrier")
    save(path, gain=np.ones((2, 2, 50)), serving=[1, 2])
    assert_refused(path, "50 cells...axes=user,cell,subcarrier")


@every_version
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_coefficients_give_their_squared_magnitude(
    path: Path, save: Any, dtype: Any
) -> None:
    size = np.arange(GAIN.size, dtype=float).reshape(GAIN.shape)
    save(path, H=((3 - 4j) * size).astype(dtype), serving=ONE_BASED)
    assert_holds(opened(path), 25 * size**2)


def test_a_saved_workspace_may_hold_anything_else(path: Path) -> None:
    others = {"cfg": {"a": 1}, "note": "text", "parts": np.array([1, "x"], object), "none": []}
    assert_holds(opened(save_mat7(path, **others, gain=GAIN, serving=ONE_BASED)))


@pytest.mark.parametrize("gain", [{"a": 1}, "text", GAIN > 0])
def test_gains_of_another_class_are_refused(path: Path, gain: Any) -> None:
    assert_refused(save_mat7(path, gain=gain, serving=ONE_BASED), "'gain' must be a full array")


def test_a_big_endian_file_with_doubles_packed_in_bytes_is_read(path: Path) -> None:
    def field(kind: int, data: bytes) -> bytes:
        if len(data) <= 4:
            return struct.pack(">HH4s", len(data), kind, data)
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    def doubles(name: bytes, shape: list[int], values: list[int]) -> bytes:
        flags, lengths = struct.pack(">II", 6, 0), np.array(shape, ">i4").tobytes()
        parts = field(6, flags), field(5, lengths), field(1, name), field(2, bytes(values))
        return field(14, b"".join(parts))

    gain = doubles(b"gain", [1, 2, 3], [1, 2, 3, 4, 5, 6])
    path.write_bytes(b"MATLAB".ljust(124) + b"\1\0MI" + gain + doubles(b"serving", [1, 2], [3, 1]))
    assert_holds(opened(path), np.array([[1.0, 3, 5], [2, 4, 6]]).reshape(1, 2, 3, 1), [2, 0])


@pytest.mark.parametrize("lost", [0, 8])
def test_a_stream_with_no_end_mark_is_read_if_it_holds_all_its_data(path: Path, lost: int) -> None:
    def packed(missing: int, **variable: Any) -> bytes:
        matrix, packer = save_mat6(path, **variable).read_bytes()[128:], zlib.compressobj()
        stream = packer.compress(matrix[: len(matrix) - missing]) + packer.flush(zlib.Z_SYNC_FLUSH)
        return struct.pack("<II", 15, len(stream)) + stream

    variables = packed(lost, gain=GAIN) + packed(0, serving=ONE_BASED)
    path.write_bytes(path.read_bytes()[:128] + variables)
    if lost:
        assert_refused(path, "damaged or cut short")
    else:
        assert_holds(opened(path))


def test_without_h5py_only_v73_is_refused(path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(sys.modules, "h5py", None)
    monkeypatch.delitem(sys.modules, "intercell.radio.traces.hdf5", raising=False)
    assert_holds(opened(save_mat7(path, gain=GAIN, serving=ONE_BASED)))
    path.write_bytes(b"MATLAB 7.3".ljust(512) + b"\x89HDF\r\n\x1a\n")
    assert_refused(path, "version 7.3, which needs h5py...save it with -v7...pip install h5py")


def test_v73_gains_that_are_not_all_in_the_file_are_refused(path: Path) -> None:
    h5py = pytest.importorskip("h5py")

    def unwritten(file: h5py.File) -> None:
        file.create_dataset("gain", (4, 3, 5, 10**8), "f8", chunks=(4, 3, 5, 10))[..., 0] = 1

    def linked(file: h5py.File) -> None:
        file["gain"] = h5py.ExternalLink("other.mat", "gain")

    def empty(file: h5py.File) -> None:
        file.create_dataset("gain", data=np.zeros(2, "u8")).attrs["MATLAB_empty"] = np.uint8(1)

    for add, words in (
        (unwritten, "never written"),
        (linked, "another place"),
        (empty, "is empty"),
        (lambda file: file.create_group("gain"), "must be a full array"),
    ):
        with h5py.File(save_mat73(path, serving=ONE_BASED), "r+") as file:
            add(file)
        assert_refused(path, words)


@pytest.mark.parametrize(
    ("number", "skipped", "words"),
    [
        (32015, False, "'gain' is packed with the HDF5 filter 32015 (Zstandard)...hdf5plugin"),
        (400, False, "filter 400 (unnamed)"),
        (400, True, None),
        ("gzip", False, "damaged"),
    ],
)
def test_a_missing_hdf5_filter_is_named_if_a_chunk_needs_it(
    path: Path, monkeypatch: pytest.MonkeyPatch, number: Any, skipped: bool, words: str | None
) -> None:
    h5py = pytest.importorskip("h5py")
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    stored = np.ascontiguousarray(GAIN.T)
    with h5py.File(save_mat73(path, serving=ONE_BASED), "r+") as file:
        packing = {"chunks": stored.shape, "compression": number, "allow_unknown_filter": True}
        gain = file.create_dataset("gain", stored.shape, "f8", **packing)
        gain.id.write_direct_chunk((0, 0, 0, 0), stored.tobytes(), filter_mask=int(skipped))
    if words:
        assert_refused(path, words)
    else:
        assert_holds(opened(path))
