"""Writing to a folder without harm to what is in it: one writer, and files whole or absent."""

import csv
import os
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

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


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
    lock = filelock.FileLock(path / _LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing to {path}") from None
    except (OSError, NotImplementedError):
        pass  # some network and container file systems have no locks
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
    """Put an apostrophe before a string that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def from_text(cell: str) -> str:
    return cell.removeprefix("'")


def write_rows(file: IO[str], rows: Iterable[Iterable[Any]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with atomic(path) as file:
        write_rows(file, [header])
        write_rows(file, rows)
