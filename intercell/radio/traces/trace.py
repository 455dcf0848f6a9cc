"""An open trace, whatever the form of its file: its first bytes decide that, not its name."""

import errno
from dataclasses import replace
from pathlib import Path

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.errors import InputError, RunError
from intercell.radio.traces.csv_table import read_csv
from intercell.radio.traces.mat5 import HEADER_BYTES, read_mat5
from intercell.radio.traces.npz import read_npy, read_npz
from intercell.radio.traces.power import Survey, survey
from intercell.radio.traces.source import IN_ORDER, UNATTACHED, Fault, Source
from intercell.scenario.channel import TraceFormat
from intercell.scenario.tables.formats import is_table_archive
from intercell.scenario.text import TableFault, open_file

_HDF5, _HDF5_IN_MATLAB = b"\x89HDF\r\n\x1a\n", 512
_MAT5_ENDINGS = (b"\x00\x01IM", b"\x01\x00MI")  # of its header: the version, in each byte order
_NOT_AS_NAMED = {
    ".npz": "is not an .npz archive; write it with numpy.savez",
    ".npy": "is not an .npy array; write it with numpy.save",
    ".mat": "is not a whole MAT-file of version 5 to 7.3; save it with -v7 or -v7.3",
}


class Trace:
    """Checked gains that stay on disk. `open_trace` makes one."""

    def __init__(self, path: Path, source: Source, found: Survey) -> None:
        self.slots, self.users, self.cells, self.subcarriers = source.shape
        self._members = _own_users(found.mean_gain) if source.sparse else None
        if self._members is not None:
            at = (np.arange(len(self._members))[:, None], self._members)
            self.users = self._members.shape[1]
            found = replace(found, serving=found.serving[at], mean_gain=found.mean_gain[at])
        self.drops, self.name = len(found.serving), source.name
        self.survey, self.account = found, source.account
        self.serving = found.serving[0]  # [user]: the cell of each user in the first drop, from 0
        self.strongest = bool((source.serving == UNATTACHED).all())  # the file names no cells
        self.user_labels = source.user_labels
        self.cell_labels = source.cell_labels
        self._path, self._read = path, source.read

    def gains(self, first: int, count: int, drop: int = 0) -> Floats:
        """Return linear power gains [slot, user, cell, subcarrier] as C-ordered float64."""
        if not 0 <= first <= first + count <= self.slots:
            raise IndexError(f"{count} slots from slot {first} of a trace of {self.slots}")
        try:
            values = self._read(drop, first, count)
            if self._members is not None:
                values = values[:, self._members[drop]]
            return self.survey.unit.to_power(values)
        except (Fault, OSError) as error:
            raise RunError(f"{self._path}: {error}") from None

    def labels_in(self, drop: int) -> tuple[str, ...] | None:
        """Return the labels of one drop's users."""
        if self._members is None:
            return self.user_labels
        labels = self.user_labels
        return tuple(labels[user] if labels else str(user) for user in self._members[drop])


def _own_users(mean_gain: Floats) -> Indices | None:
    """Return the users of each drop, [drop, user], if all have equally many of their own."""
    heard = mean_gain.max(axis=2) > 0
    counts = heard.sum(axis=1)
    if len(heard) == 1 or heard.all() or not 0 < counts.min() == counts.max():
        return None
    return np.nonzero(heard)[1].reshape(len(heard), -1)


def _in_order(source: Source) -> Indices:
    """Return each user's cell, [drop, user], where the cells take equally many in turn."""
    users, cells = source.shape[1:3]
    if users % cells:
        raise Fault(f"serving = '{IN_ORDER}' cannot share {users} users evenly among {cells} cells")
    return np.broadcast_to(np.arange(users) // (users // cells), source.serving.shape)


def open_trace(path: Path, stated: TraceFormat) -> Trace:
    """Check a whole trace, with memory that does not grow with its length, and return it."""
    try:
        source = read_source(path, stated)
        if (stated.serving or "").lower() == IN_ORDER:
            source = replace(source, serving=_in_order(source))
        return Trace(path, source, survey(source, stated))
    except (Fault, TableFault) as fault:
        raise InputError(f"{path}: {fault}") from None
    except OSError as error:
        hint = "; point TMPDIR at a larger disk" if error.errno == errno.ENOSPC else ""
        raise InputError(f"{path}: {error.strerror or error}{hint}") from None


def read_source(path: Path, stated: TraceFormat) -> Source:
    """Return the trace in a file of any supported form."""
    with open_file(path) as file:
        head = file.read(_HDF5_IN_MATLAB + len(_HDF5))
    if not head:
        raise Fault("is empty")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_csv(path, stated) if is_table_archive(path) else read_npz(path, stated)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path, stated)
    if head.startswith(_HDF5) or head[_HDF5_IN_MATLAB:] == _HDF5:
        matlab = head.startswith(b"MATLAB")
        try:
            from intercell.radio.traces.hdf5 import read_hdf5  # h5py is slow to import
        except ImportError as error:
            form, other = ("a MAT-file of version 7.3", "-v7") if matlab else ("HDF5", "NumPy")
            raise Fault(
                f"is {form}, which needs h5py ({error}); save it with {other}, or run "
                "`pip install h5py`"
            ) from None
        return read_hdf5(path, stated, matlab)
    if head[HEADER_BYTES - 4 : HEADER_BYTES] in _MAT5_ENDINGS:
        return read_mat5(path, stated)
    if head.startswith(b"# Created by Octave"):
        raise Fault("is in Octave's text form; save it with -v7")
    if path.suffix.lower() in _NOT_AS_NAMED:
        raise Fault(_NOT_AS_NAMED[path.suffix.lower()])
    return read_csv(path, stated)
