"""NumPy's .npy, and .npz: a zip of them. Only headers and numbers are read, never a pickle."""

import math
import struct
import tokenize
import warnings
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from intercell.radio.traces.disk import Disk, FlatArray
from intercell.radio.traces.source import Fault, Shape, Source
from intercell.radio.traces.variables import Variable, from_variables
from intercell.scenario.channel import TraceFormat
from intercell.scenario.text import open_file

_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)
_HEADER_DAMAGE = (ValueError, TypeError, SyntaxError, IndexError, tokenize.TokenError)
_LOCAL_HEADER = struct.Struct("<26xHH")  # ends in the lengths of the two fields before the data


def read_npz(path: Path, stated: TraceFormat) -> Source:
    """Return the trace in an .npz file, compressed or not."""
    file = open_file(path)
    disk = Disk(file)
    try:
        with zipfile.ZipFile(file) as archive:
            variables = {
                member.filename.removesuffix(".npy"): partial(_variable, disk, archive, member)
                for member in archive.infolist()
                if member.filename.endswith(".npy")
            }
            return from_variables(variables, stated, matlab=False)
    except _ZIP_DAMAGE as error:
        raise Fault(f"the .npz is damaged or cut short ({error}); copy or save it again") from None


def read_npy(path: Path, stated: TraceFormat) -> Source:
    """Return the trace whose gains are the one array of an .npy file."""
    file = open_file(path)
    disk = Disk(file)
    shape, column_major, dtype, start = _header("gain", file, path.stat().st_size)
    array = FlatArray(disk, start, dtype, (shape[::-1] if column_major else shape) or (1,))
    gain = Variable(shape, column_major, lambda: array)
    return from_variables({"gain": lambda: gain}, stated, matlab=False)


def _header(name: str, stream: IO[bytes], size: int) -> tuple[Shape, bool, np.dtype[Any], int]:
    """Return an .npy array's shape, whether it is column-major, its type and its first byte."""
    with warnings.catch_warnings(action="ignore"):
        try:
            old = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, column_major, dtype = read_header(stream)
        except _HEADER_DAMAGE:
            raise Fault(f"the header of '{name}' is damaged; copy or save the file again") from None
    if dtype.hasobject:
        raise Fault(
            f"'{name}' holds pickled Python objects, which are never loaded; "
            "save it as one rectangular array of numbers"
        )
    if dtype.kind not in "iufc":
        raise Fault(f"'{name}' must hold numbers, not {dtype}")
    if min(shape, default=0) < 0 or stream.tell() + math.prod(shape) * dtype.itemsize != size:
        raise Fault(f"'{name}' does not hold the {list(shape)} values that its header declares")
    return shape, column_major, dtype, stream.tell()


def _variable(disk: Disk, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
    name = member.filename.removesuffix(".npy")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Fault(f"'{name}' is not packed as numpy.savez or numpy.savez_compressed pack it")
    with archive.open(member) as stream:
        shape, column_major, dtype, header_bytes = _header(name, stream, member.file_size)

    def load() -> FlatArray:
        packed = member.compress_type != zipfile.ZIP_STORED
        holder = Disk.temporary(member.file_size) if packed else disk
        start = 0
        with archive.open(member) as stream:  # reading to the end verifies the checksum
            while piece := stream.read(2**20):
                if packed:
                    holder.write(piece)
        if not packed:
            local = disk.read(member.header_offset, np.dtype(np.uint8), _LOCAL_HEADER.size)
            start = member.header_offset + local.size + sum(_LOCAL_HEADER.unpack(local.tobytes()))
        stored_shape = (shape[::-1] if column_major else shape) or (1,)
        return FlatArray(holder, start + header_bytes, dtype, stored_shape)

    return Variable(shape, column_major, load)
