"""The lock of an output folder, and text that a spreadsheet must not run."""

import csv
import errno
import io
import itertools
import os
import stat

import filelock
import pytest

from intercell import InputError
from intercell.results.output_folder import claimed, from_text, write_rows


def failing_with(monkeypatch, number):
    def acquire(self):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(filelock.FileLock, "acquire", acquire)


def test_a_held_lock_keeps_others_out_and_any_user_may_ask_it(tmp_path):
    with claimed(tmp_path):
        with pytest.raises(InputError, match="another run is writing"), claimed(tmp_path):
            pass
        assert stat.S_IMODE((tmp_path / ".intercell.lock").stat().st_mode) == 0o666
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [errno.EACCES, errno.EPERM, errno.EMFILE, errno.EIO])
def test_a_lock_that_cannot_be_asked_is_neither_passed_nor_deleted(tmp_path, monkeypatch, number):
    (tmp_path / ".intercell.lock").touch()
    failing_with(monkeypatch, number)
    with pytest.raises(InputError, match=f"cannot lock .*{os.strerror(number)}"), claimed(tmp_path):
        pass
    assert (tmp_path / ".intercell.lock").exists()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP])
def test_a_file_system_with_no_locks_can_be_written(tmp_path, monkeypatch, number):
    failing_with(monkeypatch, number)
    with claimed(tmp_path / "out"):
        assert (tmp_path / "out").is_dir()


def test_a_link_in_the_place_of_the_lock_does_not_turn_it_off(tmp_path):
    (tmp_path / ".intercell.lock").symlink_to(tmp_path / "nowhere")
    with claimed(tmp_path), pytest.raises(InputError, match="another run"), claimed(tmp_path):
        pass


LABELS = ["Nord;=3+3;x", *map("".join, itertools.product("a;\t\r\n'\"=@", repeat=4))]


def written(delimiter):
    """Return the rows of a table of the labels, as one who splits at `delimiter` reads them."""
    file = io.StringIO(newline="")
    write_rows(file, [(0, label, 1) for label in LABELS])
    file.seek(0)
    return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_wherever_a_spreadsheet_splits(delimiter):
    cells = [cell for row in written(delimiter) for cell in row]
    assert len(cells) >= len(LABELS)
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_every_label_reads_back_as_it_was():
    assert [from_text(row[1]) for row in written(",")] == LABELS
    assert from_text("Zee;'s-Hertogenbosch") == "Zee;'s-Hertogenbosch"  # as earlier releases wrote
