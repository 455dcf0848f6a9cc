"""Writing a trace."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pytest

from intercell.arrays import Floats
from intercell.errors import InputError, RunError
from intercell.radio.traces import write_trace
from tests.radio.traces.files import GAIN, SERVING, assert_holds, opened


def test_blocks_become_an_npz_that_numpy_and_intercell_read(tmp_path: Path) -> None:
    path = tmp_path / "gains é.npz"
    write_trace(path, SERVING, GAIN.shape, [GAIN[:1], np.asfortranarray(GAIN[1:])])
    with np.load(path) as arrays:
        assert sorted(arrays) == ["format", "gain", "serving"]
        assert (arrays["format"].shape, arrays["format"]) == ((), 1)
        assert np.array_equal(arrays["gain"], GAIN)
    assert_holds(opened(path))
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_leaves_the_earlier_file_and_nothing_else(tmp_path: Path) -> None:
    def blocks() -> Iterator[Floats]:
        yield 2 * GAIN[:3]
        raise OSError(28, "No space left on device")

    path = tmp_path / "gains.npz"
    write_trace(path, SERVING, GAIN.shape, [GAIN])
    with pytest.raises(RunError, match="No space left"):
        write_trace(path, SERVING, GAIN.shape, blocks())
    assert_holds(opened(path))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("blocks", [[GAIN[:5]], [GAIN, GAIN], [GAIN[..., :2]]])
def test_blocks_that_do_not_fill_the_shape_leave_no_file(tmp_path: Path, blocks: list) -> None:
    with pytest.raises(ValueError, match="block"):
        write_trace(tmp_path / "gains.npz", SERVING, GAIN.shape, blocks)
    assert not list(tmp_path.iterdir())


def test_a_place_that_cannot_be_written_is_bad_input(tmp_path: Path) -> None:
    with pytest.raises(InputError, match="cannot write in"):
        write_trace(tmp_path / "absent" / "gains.npz", SERVING, GAIN.shape, [GAIN])
    with pytest.raises(InputError, match="is a folder"):
        write_trace(tmp_path, SERVING, GAIN.shape, [GAIN])
