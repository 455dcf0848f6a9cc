"""An open trace, whatever the form of its file."""

import errno
from pathlib import Path

from intercell.arrays import Floats
from intercell.errors import InputError, RunError
from intercell.radio.traces.forms import read_source
from intercell.radio.traces.power import Survey, survey, to_power
from intercell.radio.traces.source import Fault, Source
from intercell.scenario.channel import TraceFormat


class Trace:
    """Checked gains that stay on disk. `open_trace` makes one."""

    def __init__(self, path: Path, source: Source, found: Survey) -> None:
        self.slots, self.users, self.cells, self.subcarriers = source.shape
        self.serving = source.serving  # [user]: the cell of each user, from 0
        self.user_labels = source.user_labels
        self.cell_labels = source.cell_labels
        self.mean_gain = found.mean_gain  # [user, cell], over all slots and subcarriers
        self.digest = found.digest  # of the gains and serving cells, not of the file's bytes
        self._path, self._read, self._unit = path, source.read, found.unit

    def gains(self, first: int, count: int) -> Floats:
        """Return linear power gains [slot, user, cell, subcarrier] as C-ordered float64."""
        if not 0 <= first <= first + count <= self.slots:
            raise IndexError(f"{count} slots from slot {first} of a trace of {self.slots}")
        try:
            return to_power(self._read(first, count), self._unit)
        except (Fault, OSError) as error:
            raise RunError(f"{self._path}: {error}") from None


def open_trace(path: Path, stated: TraceFormat) -> Trace:
    """Check a whole trace, with memory that does not grow with its length, and return it."""
    try:
        source = read_source(path, stated)
        return Trace(path, source, survey(source, stated))
    except Fault as fault:
        raise InputError(f"{path}: {fault}") from None
    except OSError as error:
        hint = "; point TMPDIR at a larger disk" if error.errno == errno.ENOSPC else ""
        raise InputError(f"{path}: {error.strerror or error}{hint}") from None
