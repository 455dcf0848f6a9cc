"""Traces to a plain .npz file."""

import secrets
import zipfile
from collections.abc import Iterable
from os import fsync
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from intercell.arrays import Floats
from intercell.errors import InputError, RunError
from intercell.radio.traces.source import FORMAT, Fault, Shape, check_size


def write_trace(
    path: Path, serving: ArrayLike, shape: tuple[int, int, int, int], blocks: Iterable[Floats]
) -> None:
    """Write gains of `shape` [slot, user, cell, subcarrier], given as consecutive ranges of slots.

    The file appears under its name only once it is whole, and then replaces any earlier one.
    """
    lengths = tuple(map(int, shape))  # a NumPy integer would spoil the header
    if np.shape(serving) != lengths[1:2]:
        raise ValueError(f"serving has shape {np.shape(serving)}, for {lengths[1]} users")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name the .npz file to write")
    partial = path.with_name(f".trace-{secrets.token_hex(4)}.partial")
    try:
        check_size("gain", lengths)
        file = partial.open("xb")
    except Fault as fault:
        raise InputError(f"{path}: {fault}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write in {path.parent}: {error.strerror}") from None
    try:
        with file:
            _write_archive(file, serving, lengths, blocks)
            file.flush()
            fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RunError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def _write_archive(
    file: IO[bytes], serving: ArrayLike, shape: Shape, blocks: Iterable[Floats]
) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in (("format", FORMAT), ("serving", serving)):
            with archive.open(f"{name}.npy", "w") as member:
                npy.write_array(member, np.asarray(values, "<i8"))
        with archive.open("gain.npy", "w", force_zip64=True) as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(member, header)
            written = 0
            for block in blocks:
                if block.shape[1:] != shape[1:]:
                    raise ValueError(f"a block of shape {block.shape} in a trace of {shape}")
                member.write(np.ascontiguousarray(block, "<f8").ravel().data)
                written += len(block)
    if written != shape[0]:
        raise ValueError(f"the blocks hold {written} slots, not {shape[0]}")
