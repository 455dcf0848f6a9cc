"""Which reader a file needs. Its first bytes decide, not its name."""

from pathlib import Path

from intercell.radio.traces.csv_table import read_csv
from intercell.radio.traces.mat5 import HEADER_BYTES, read_mat5
from intercell.radio.traces.npz import read_npz
from intercell.radio.traces.source import Fault, Source
from intercell.scenario.channel import TraceFormat
from intercell.scenario.text import open_file

_HDF5, _HDF5_IN_MATLAB = b"\x89HDF\r\n\x1a\n", 512
_MAT5_ENDINGS = (b"\x00\x01IM", b"\x01\x00MI")  # of its header: the version, in each byte order
_OTHER_FORMS = {
    b"\x93NUMPY": "is one .npy array; write numpy.savez(path, gain=gain, serving=serving)",
    _HDF5: "is HDF5 without MATLAB's header, so its axis order is not known; save it as .npz",
    b"\x1f\x8b": "is packed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet; save it as CSV",
    b"# Created by Octave": "is in Octave's text form; save it with -v7",
}
_NOT_AS_NAMED = {
    ".npz": "is not an .npz archive; write it with numpy.savez",
    ".mat": "is not a whole MAT-file of version 5 to 7.3; save it with -v7 or -v7.3",
}


def read_source(path: Path, stated: TraceFormat) -> Source:
    """Return the trace in a file of any supported form."""
    with open_file(path) as file:
        head = file.read(_HDF5_IN_MATLAB + len(_HDF5))
    if not head:
        raise Fault("is empty")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(path, stated)
    if head[_HDF5_IN_MATLAB:] == _HDF5 and head.startswith(b"MATLAB"):
        try:
            from intercell.radio.traces.mat73 import read_mat73  # h5py is slow to import
        except ImportError as error:
            raise Fault(
                f"is a MAT-file of version 7.3, which needs h5py ({error}); save it with -v7, or "
                "run `pip install h5py`"
            ) from None
        return read_mat73(path, stated)
    if head[HEADER_BYTES - 4 : HEADER_BYTES] in _MAT5_ENDINGS:
        return read_mat5(path, stated)
    for start, problem in _OTHER_FORMS.items():
        if head.startswith(start):
            raise Fault(problem)
    if path.suffix.lower() in _NOT_AS_NAMED:
        raise Fault(_NOT_AS_NAMED[path.suffix.lower()])
    return read_csv(path, stated)
