"""HDF5: plain, or as MATLAB (-v7.3) and Octave (-hdf5) write it, with all axes in reverse."""

import errno
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np

from intercell.radio.traces.disk import Box
from intercell.radio.traces.source import Fault, Shape, Source, Values
from intercell.radio.traces.variables import DEEPEST, Variable, from_variables, not_numbers
from intercell.scenario import limits
from intercell.scenario.channel import TraceFormat
from intercell.scenario.text import open_file

# h5py passes on HDF5's findings as any of these.
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError)
# Text, logical arrays and objects are stored as integers, and marked with one of these.
_MARKS_OF_OTHER_CLASSES = ("MATLAB_int_decode", "MATLAB_object_decode")
_OCTAVE = "OCTAVE_NEW_FORMAT"  # marks a group that holds one variable's `type` and `value`
_COMPLEX_PARTS = (("real", "imag"), ("re", "im"))
# By their registered numbers, since a file need not hold a filter's name.
_FILTERS = {4: "SZIP", 307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle"}
_FILTERS |= {32013: "ZFP", 32015: "Zstandard", 32026: "Blosc2"}


class _Dataset:
    """Gives complex numbers where MATLAB stores pairs of `real` and `imag`."""

    def __init__(self, name: str, dataset: h5py.Dataset) -> None:
        self._name, self._dataset = name, dataset
        self.shape: Shape = dataset.shape
        self.chunks: Shape | None = dataset.chunks
        stored = dataset.dtype
        self.dtype = np.result_type(stored[0], stored[1], np.complex64) if stored.names else stored

    def __getitem__(self, box: Box) -> Values:
        try:
            stored: Values = np.asarray(self._dataset[box])
        except OSError as error:
            # Only now, since a writer may have skipped an optional filter.
            if missing := _missing_filters(self._dataset):
                raise Fault(
                    f"'{self._name}' is packed with the HDF5 filter {missing[0]}, which h5py "
                    "lacks; pip install hdf5plugin, or save it with gzip"
                ) from None
            raise _damaged(error) from None
        if not stored.dtype.names:
            return stored
        with np.errstate(invalid="ignore"):
            values = stored[stored.dtype.names[0]].astype(self.dtype)
            values.imag = stored[stored.dtype.names[1]]
        return values


def read_hdf5(path: Path, stated: TraceFormat, matlab: bool) -> Source:
    """Return the trace in an HDF5 file. `matlab` says that it has MATLAB's header."""
    try:
        # From a Python file, HDF5 takes no lock, which network folders often refuse.
        with open_file(path) as raw, h5py.File(raw, "r") as file:
            members = list(_members(file, "", {file.id}))
            matlab |= any(_OCTAVE in group.attrs for _, group, _ in members)
            variables = {found[0]: partial(_variable, *found, matlab) for found in members}
            return from_variables(variables, stated, matlab)
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        raise _damaged(error) from None


def _damaged(error: Exception) -> Fault:
    return Fault(f"the file is damaged or cut short ({error}); copy or save it again")


def _missing_filters(dataset: h5py.Dataset) -> list[str]:
    settings = dataset.id.get_create_plist()
    return [
        f"{number} ({_FILTERS.get(number) or name.decode('latin-1')[:40] or 'unnamed'})"
        for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters()))
        if not h5py.h5z.filter_avail(number)
    ]


def _members(
    group: h5py.Group, prefix: str, seen: set[object]
) -> Iterator[tuple[str, h5py.Group, str]]:
    """Yield the dotted name, the parent and the key of all that is not a group of further names."""
    for name in group:
        if not isinstance(name, str) or name.startswith("#"):
            continue
        parent, key, member = group, name, _own(group, name)
        if isinstance(member, h5py.Group) and _OCTAVE in member.attrs:
            parent, key, member = member, "value", _own(member, "value")
        deeper = prefix.count(".") < DEEPEST
        if deeper and isinstance(member, h5py.Group) and len(member) and member.id not in seen:
            seen.add(member.id)
            yield from _members(member, f"{prefix}{name}.", seen)
        else:
            yield prefix + name, parent, key


def _own(group: h5py.Group, key: str) -> h5py.HLObject | None:
    """Return a member, unless it is a link, which could lead to any other file."""
    return group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None


def _variable(name: str, parent: h5py.Group, key: str, matlab: bool) -> Variable:
    elsewhere = Fault(f"'{name}' is stored in another place; save the array itself")
    if (dataset := _own(parent, key)) is None:
        raise elsewhere
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None or not _numeric(dataset):
        raise not_numbers(name)
    if _OCTAVE in parent.attrs:  # its text and logical arrays are stored as numbers too
        kind = _own(parent, "type")
        if kind is None or any(word in str(kind[()]) for word in ("string", "bool")):
            raise not_numbers(name)
    if dataset.is_virtual or dataset.external:
        raise elsewhere
    if {"MATLAB_empty", "OCTAVE_EMPTY_MATRIX"} & set(dataset.attrs):  # it holds only its shape
        raise Fault(f"'{name}' is empty")
    return Variable(dataset.shape[:: -1 if matlab else 1], matlab, partial(_load, name, dataset))


def _numeric(dataset: h5py.Dataset) -> bool:
    if any(mark in dataset.attrs for mark in _MARKS_OF_OTHER_CLASSES):
        return False
    if dataset.dtype.names in _COMPLEX_PARTS:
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
    if _missing_filters(dataset):
        with suppress(ImportError):
            import_module("hdf5plugin")  # it adds its filters to h5py
    return _Dataset(name, dataset)
