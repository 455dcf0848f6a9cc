"""Names, units, axes and serving cells of arrays, shown on .npz files."""

import io
import itertools
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from intercell.errors import RunError
from intercell.scenario.channel import AXES
from tests.radio.traces.files import GAIN, SERVING, assert_holds, assert_refused, opened, save_npz

COEFFICIENTS = np.sqrt(GAIN) * np.exp(1j * np.arange(GAIN.size).reshape(GAIN.shape))


@pytest.fixture
def path(tmp_path: Path) -> Path:
    return tmp_path / "gains.npz"


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8", "i4", "u1", np.longdouble])
def test_gains_of_any_number_type_are_read(path: Path, dtype: Any) -> None:
    gain = (np.arange(GAIN.size).reshape(GAIN.shape) % 200).astype(float)
    save_npz(path, gain=gain.astype(dtype), serving=SERVING.astype(dtype))
    assert_holds(opened(path), gain)


@pytest.mark.parametrize(
    ("name", "values", "unit"),
    [
        ("Gain", GAIN, None),
        ("gain_db", 10 * np.log10(GAIN), None),
        ("gain", 10 * np.log10(GAIN), "db"),
        ("gain", COEFFICIENTS, None),
        ("H", COEFFICIENTS, None),
        ("h", -np.sqrt(GAIN), "amplitude"),
        ("gain", COEFFICIENTS * COEFFICIENTS.conj(), "power"),
    ],
)
def test_each_unit_gives_linear_power(path: Path, name: str, values: Any, unit: Any) -> None:
    save_npz(path, serving=SERVING, **{name: values})
    assert_holds(opened(path, unit=unit), rtol=1e-13)


def test_minus_infinite_decibels_and_minus_zero_are_a_gain_of_plus_zero(path: Path) -> None:
    for name, value in (("gain_db", -np.inf), ("gain", -0.0)):
        save_npz(path, serving=SERVING, **{name: np.full(GAIN.shape, value)})
        assert opened(path).gains(0, 6).tobytes() == bytes(GAIN.nbytes)


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])
def test_every_stated_order_of_axes_is_read(path: Path, layout: Any) -> None:
    for order in itertools.permutations(range(4)):
        save_npz(path, gain=layout(GAIN.transpose(order)), serving=SERVING)
        assert_holds(opened(path, axes=[AXES[axis] for axis in order]))


def test_an_axis_left_out_of_the_stated_order_has_length_one(path: Path) -> None:
    save_npz(path, gain=GAIN[0], serving=SERVING)
    assert_holds(opened(path, axes="user, cell, subcarrier"), GAIN[:1])
    save_npz(path, gain=GAIN[..., 0].T, serving=SERVING)
    assert_holds(opened(path, axes="cell,user,slot"), GAIN[..., :1])


def test_cells_may_be_stated_to_count_from_one(path: Path) -> None:
    assert_holds(opened(save_npz(path, gain=GAIN, serving=SERVING + 1), first_cell=1))


def test_swapped_cell_and_subcarrier_axes_are_noticed_and_can_be_denied(path: Path) -> None:
    gain = np.ones((3, 2, 50, 2))
    save_npz(path, gain=gain, serving=[0, 1])
    assert_refused(path, "50 cells...axes=slot,user,subcarrier,cell")
    assert_holds(opened(path, axes=list(AXES)), gain, [0, 1])


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"gain": None, "gains": GAIN}, "no array 'gain'...variable=gains"),
        (
            {"gain": None, "x": GAIN},
            "no array 'gain'...the file has 'x' [6, 5, 3, 4], 'serving' [5]",
        ),
        ({"serving": None, "servng": SERVING}, "if 'servng' is meant...serving=servng"),
        ({"GAIN": GAIN}, "differ only in case"),
        ({"gain_db": GAIN}, "both 'gain' and 'gain_db'"),
        ({"gain": None, "h": np.sqrt(GAIN)}, "'h' is real...unit=amplitude"),
        ({"gain": COEFFICIENTS * COEFFICIENTS.conj()}, "no imaginary part...unit=amplitude"),
        ({"gain": None, "gain_db": COEFFICIENTS}, "is complex"),
        ({"gain": None, "gain_db": GAIN}, "as linear gains do"),
        ({"gain": None, "gain_db": -10 * np.log10(GAIN)}, "as path losses are"),
        ({"gain": GAIN[0]}, "'gain' has shape [5, 3, 4]...needs 4 axes...trace_format.axes="),
        ({"gain": GAIN.swapaxes(1, 2)}, "so 3 users, but 'serving' has 5"),
        ({"gain": GAIN[:0]}, "'gain' has 0 slots"),
        ({"gain": GAIN.astype(str)}, "'gain' must hold numbers"),
        ({"serving": SERVING + 1}, "'serving' is 3 for user 0...0 to 2...first_cell=1"),
        ({"serving": [0, 0, -1, 0, 0]}, "'serving' is -1 for user 2"),
        ({"serving": [0, 0.5, 0, 0, 0]}, "'serving' is 0.5 for user 1"),
        ({"serving": [0, np.nan, 0, 0, 0]}, "'serving' is nan for user 1"),
        ({"serving": np.zeros((6, 5))}, "'serving' must be one row or column"),
        ({"serving": []}, "'serving' is empty"),
        ({"format": 2, "gain": None}, "format 2...upgrade intercell"),
        ({"format": 0}, "'format' must be one version number"),
    ],
)
def test_faulty_or_ambiguous_arrays_get_cause_and_fix(path: Path, arrays: Any, words: str) -> None:
    arrays = {"gain": GAIN, "serving": SERVING} | arrays
    save_npz(path, **{name: array for name, array in arrays.items() if array is not None})
    assert_refused(path, words)


def test_sizes_past_a_limit_are_refused(path: Path) -> None:
    save_npz(path, gain=np.ones((1, 1, 257, 1)), serving=[0])
    assert_refused(path, "257 cells, and a trace may have 1 to 256")


def test_a_header_that_claims_terabytes_is_refused_without_allocating(path: Path) -> None:
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 5, 3, 400)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(save_npz(path, serving=SERVING), "a") as archive:
        archive.writestr("gain.npy", header.getvalue())
    assert_refused(path, "does not hold")


def test_nothing_is_unpickled(path: Path) -> None:
    class Trap:
        def __reduce__(self) -> Any:
            return Path.touch, (path.with_name("unpickled"),)

    trap = np.array([Trap()], object)
    assert_refused(save_npz(path, gain=trap, serving=SERVING), "pickled")
    assert_holds(opened(save_npz(path, gain=GAIN, serving=SERVING, notes=trap)))
    assert not path.with_name("unpickled").exists()


def test_one_flipped_bit_in_a_gain_is_noticed(path: Path) -> None:
    gain = np.repeat(GAIN, 100, axis=0)
    content = bytearray(save_npz(path, gain=gain, serving=SERVING).read_bytes())
    content[content.rindex(GAIN[-1].tobytes())] ^= 1
    path.write_bytes(content)
    assert_refused(path, "damaged")


def test_a_file_overwritten_during_a_run_fails_the_run(path: Path) -> None:
    trace = opened(save_npz(path, gain=GAIN, serving=SERVING))
    save_npz(path, gain=np.repeat(GAIN, 2, axis=0), serving=SERVING)
    with pytest.raises(RunError, match="overwritten"):
        trace.gains(0, 1)


def test_the_numpy_lines_of_the_manual_write_a_trace(
    path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    manual = (Path(__file__).parents[3] / "docs" / "traces.md").read_text(encoding="utf-8")
    (lines,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    monkeypatch.chdir(path.parent)
    exec(lines, {"h": COEFFICIENTS.transpose(2, 1, 0, 3), "serving": SERVING})
    assert_holds(opened(path), rtol=1e-13)
