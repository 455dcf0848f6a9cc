"""MATLAB's MAT-file version 7.3: HDF5 behind a 512-byte header, with all axes in reverse."""

import errno
import math
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from intercell.radio.traces.disk import Box
from intercell.radio.traces.source import Fault, Shape, Source, Values
from intercell.radio.traces.variables import Variable, from_variables, not_numbers
from intercell.scenario import limits
from intercell.scenario.channel import TraceFormat
from intercell.scenario.text import open_file

# h5py passes on HDF5's findings as any of these.
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError)
# Text, logical arrays and objects are stored as integers, and marked with one of these.
_MARKS_OF_OTHER_CLASSES = ("MATLAB_int_decode", "MATLAB_object_decode")


class _Dataset:
    """Gives complex numbers where MATLAB stores pairs of `real` and `imag`."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self.shape: Shape = dataset.shape
        self.chunks: Shape | None = dataset.chunks
        stored = dataset.dtype
        self.dtype = np.result_type(stored[0], stored[1], np.complex64) if stored.names else stored

    def __getitem__(self, box: Box) -> Values:
        try:
            stored: Values = self._dataset[box]
        except OSError as error:
            raise _damaged(error) from None
        if not stored.dtype.names:
            return stored
        with np.errstate(invalid="ignore"):
            values = stored["real"].astype(self.dtype)
            values.imag = stored["imag"]
        return values


def read_mat73(path: Path, stated: TraceFormat) -> Source:
    """Return the trace in a version 7.3 MAT-file."""
    try:
        # From a Python file, HDF5 takes no lock, which network folders often refuse.
        with open_file(path) as raw, h5py.File(raw, "r") as file:
            names = [name for name in file if isinstance(name, str) and not name.startswith("#")]
            variables = {name: partial(_variable, file, name) for name in names}
            return from_variables(variables, stated, matlab=True)
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        raise _damaged(error) from None


def _damaged(error: Exception) -> Fault:
    return Fault(f"the .mat file is damaged or cut short ({error}); copy or save it again")


def _variable(file: h5py.File, name: str) -> Variable:
    elsewhere = Fault(f"'{name}' is stored in another place; save the array itself")
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        raise elsewhere
    dataset = file[name]
    if not isinstance(dataset, h5py.Dataset) or not dataset.shape or not _numeric(dataset):
        raise not_numbers(name)
    if dataset.is_virtual or dataset.external:
        raise elsewhere
    if "MATLAB_empty" in dataset.attrs:  # its data are then the lengths of its axes
        raise Fault(f"'{name}' is empty")
    return Variable(dataset.shape[::-1], True, partial(_load, name, dataset))


def _numeric(dataset: h5py.Dataset) -> bool:
    if any(mark in dataset.attrs for mark in _MARKS_OF_OTHER_CLASSES):
        return False
    if dataset.dtype.names == ("real", "imag"):
        return all(dataset.dtype[part].kind in "iuf" for part in (0, 1))
    return dataset.dtype.kind in "iufc"


def _load(name: str, dataset: h5py.Dataset) -> _Dataset:
    # HDF5 reads what was never written as zeros, which would pass for gains.
    if dataset.chunks is None:
        complete = dataset.id.get_storage_size() >= dataset.nbytes
    elif math.prod(dataset.chunks) > limits.GAINS_PER_SLOT:
        raise Fault(f"'{name}' is stored in chunks of over {limits.GAINS_PER_SLOT:,} values")
    else:
        sides = zip(dataset.shape, dataset.chunks, strict=True)
        complete = dataset.id.get_num_chunks() >= math.prod(-(-n // side) for n, side in sides)
    if not complete:
        raise Fault(f"part of '{name}' was never written; assign all of it, zeros too")
    return _Dataset(dataset)
