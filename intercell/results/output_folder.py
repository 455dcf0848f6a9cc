"""Writing to a folder without harm to what is in it: one writer, and files whole or absent."""

import csv
import errno
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, Any

import filelock

from intercell.errors import InputError

_LOCK = ".intercell.lock"
# How network and container file systems say that they have no locks.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
# A spreadsheet that splits at semicolons or tabs starts a cell there, even inside our quotes.
_INNER_FORMULA = re.compile(r"""([;\t\r\n])(?=['" ]*[-=+@])""")
_INNER_TEXT = re.compile(r"""([;\t\r\n])'(?=['" ]*[-=+@])""")


def fresh_folder(parent: Path, prefix: str = "") -> Path:
    """Create and return a folder named for the time, which no other run can have."""
    name = prefix + time.strftime("%Y-%m-%d-%H%M%S")
    for attempt in count(1):
        path = parent / (name if attempt == 1 else f"{name}-{attempt}")
        try:
            path.mkdir(parents=True)
        except OSError as error:
            if not path.exists():
                raise InputError(f"cannot create {path}: {error.strerror}") from None
        else:
            break
    return path


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Create the folder, prove that it can be written, and keep other runs out of it."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        cause = "it is a file" if path.is_file() else error.strerror
        raise InputError(f"cannot write results to {path}: {cause}") from None
    # Open to all users, so that any of them can tell a held lock from one that a crash left.
    lock = filelock.FileLock(path / _LOCK, blocking=False, mode=0o666)
    try:
        if (path / _LOCK).is_symlink():
            (path / _LOCK).unlink()
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing to {path}") from None
    except NotImplementedError:
        pass
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise InputError(
                f"cannot lock {path / _LOCK}: {error.strerror}; another user's run may be writing "
                "there. If none is, delete it, or choose another --out"
            ) from None
    try:
        yield
    finally:
        with suppress(OSError):
            (path / _LOCK).unlink()
        lock.release()


def make_room(path: Path, names: Sequence[str], overwrite: bool) -> None:
    """Refuse if any of `names` is in the folder, or else delete those and nothing more.

    The first name marks the folder as ours: without it, the others are somebody else's files.
    """
    present = [path / name for name in names if os.path.lexists(path / name)]
    if present and present[0].name != names[0]:
        raise InputError(
            f"{present[0]} is in the way, and is not from intercell; choose another --out"
        )
    if present and not overwrite:
        raise InputError(
            f"{path} already holds results; pass --overwrite or --resume, or another --out "
            "(from Python: overwrite=True, resume=True or out=)"
        )
    for item in reversed(present):
        if item.is_dir() and not item.is_symlink():
            shutil.rmtree(item)
        else:
            item.unlink()


def differences(stored: object, given: object, key: str = "") -> list[str]:
    """Return the dotted keys at which two nested tables differ."""
    if isinstance(stored, dict) and isinstance(given, dict):
        return [
            found
            for name in sorted(stored.keys() | given.keys())
            for found in differences(stored.get(name), given.get(name), f"{key}.{name}".lstrip("."))
        ]
    return [] if stored == given else [key]


def scenario_changes(stored: object, given: object) -> list[str]:
    """Return the keys at which two scenarios differ in a way that could change a result."""
    harmless: tuple[str, ...] = ("engine", "timeout_s", "join_timeout_s", "on_failure")
    traffic = given.get("traffic") if isinstance(given, dict) else None
    if isinstance(traffic, dict) and traffic.get("utilization"):  # the load follows from that
        harmless += ("traffic.offered_mbps",)
    return [key for key in differences(stored, given) if key not in harmless]


@contextmanager
def atomic(path: Path, mode: str = "w") -> Iterator[IO[Any]]:
    """Write under another name, and rename once everything is on disk."""
    partial = path.with_name(f".{path.name}.partial")
    text = "b" not in mode
    try:
        with partial.open(
            mode, encoding="utf-8" if text else None, newline="" if text else None
        ) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def as_text(value: Any) -> Any:
    """Put an apostrophe before each part of a string that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    return ("'" if value.startswith(_FORMULA_STARTS) else "") + _INNER_FORMULA.sub(r"\1'", value)


def from_text(cell: str) -> str:
    return _INNER_TEXT.sub(r"\1", cell.removeprefix("'"))


def write_rows(file: IO[str], rows: Iterable[Iterable[Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    # Older Pythons quote only the line end that they write, though their reader splits at both.
    quoting_all = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        cells = [as_text(cell) if isinstance(cell, str) else cell for cell in row]
        has_return = any(isinstance(cell, str) and "\r" in cell for cell in cells)
        (quoting_all if has_return else writer).writerow(cells)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with atomic(path) as file:
        write_rows(file, [header])
        write_rows(file, rows)
