"""From a file's values to linear power gains, and the check of every one."""

import math
import re
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.radio.traces.disk import BLOCK_VALUES
from intercell.radio.traces.source import UNATTACHED, Fault, Source, Values, setting
from intercell.scenario import limits
from intercell.scenario.channel import TraceFormat
from intercell.units import from_dbm

# Rounding leaves h·conj(h) an imaginary part this small against its real part, in float32 too.
_ROUNDING = 1e-6
_LEAST_PATH_LOSS_DB = 30.0
# The power of one resource element where 46 dBm are spread over the 600 of a 10 MHz LTE carrier.
REFERENCE_DBM = 18.2
_MOST_RSRP_DBM = -44.0  # that LTE reports (TS 36.133)
UNMEASURED = "an RSRP of 0 dBm, or of 99 and more, means that none was measured"


def unmeasured(rsrp_dbm: Values) -> Flags:
    """Return where a log has a stand-in: 0 before a phone attaches, or 99, 255 or 2³¹ − 1."""
    return np.asarray((rsrp_dbm == 0) | ((rsrp_dbm >= 99) & np.isfinite(rsrp_dbm)))


@dataclass(frozen=True)
class Unit:
    """How a file's values become linear power gains."""

    name: str
    reference_dbm: float = REFERENCE_DBM
    sparse: bool = False

    def to_power(self, values: Values) -> Floats:
        """Return `values` as a new C-ordered array of linear power gains."""
        with np.errstate(all="ignore"):
            power: Floats = np.array(values.real, np.float64, order="C")
            if self.name == "rsrp-dbm":
                power = np.where(unmeasured(power), -np.inf, power - self.reference_dbm)
            elif self.name == "rsrp-w":
                power /= from_dbm(self.reference_dbm)
            if self.name in ("db", "rsrp-dbm", "loss-db"):
                power = np.power(10.0, power / (-10 if self.name == "loss-db" else 10))
            elif self.name == "amplitude":
                power = power**2 + np.array(values.imag, np.float64, order="C") ** 2
            elif self.name == "loss":
                power = 1 / power
            if self.sparse:
                power[np.isnan(values)] = 0
            power += 0.0  # -0.0 would turn an infinite cap negative
            return power


@dataclass(frozen=True)
class Survey:
    """What one pass over all gains finds."""

    unit: Unit
    serving: Indices  # [drop, user]
    mean_gain: Floats  # [drop, user, cell]
    least: float  # of the gains above zero
    greatest: float
    notes: tuple[str, ...]


def survey(source: Source, stated: TraceFormat) -> Survey:
    """Read every gain once, and raise a Fault at the first that cannot be used."""
    slots, users, cells, subcarriers = source.shape
    stated = stated.model_copy(update={"unit": source.unit or stated.unit})
    opening, drops = source.read(0, 0, 1), len(source.serving)
    unit = unit_of(source.name, stated, opening, source.sparse)
    has_phase, stand_ins = False, 0
    total = np.zeros((drops, users, cells))
    least = math.inf
    greatest = 0.0
    has_zero = False
    step = max(1, BLOCK_VALUES // (users * cells * subcarriers))
    for drop in range(drops):
        for first in range(0, slots, step):
            values = source.read(drop, first, min(step, slots - first))
            power = unit.to_power(values)
            _check(source, (drop, first), values, power, unit.name)
            if np.iscomplexobj(values):
                has_phase |= bool((abs(values.imag) > _ROUNDING * abs(values.real)).any())
            if unit.name == "rsrp-dbm":
                stand_ins += int(unmeasured(values.real).sum())
            least = min(least, power.min(where=power > 0, initial=math.inf))
            greatest = max(greatest, power.max())
            has_zero = has_zero or not power.all()
            total[drop] += power.sum(axis=3).sum(axis=0)
    if has_phase and unit.name != "amplitude":
        raise Fault(
            f"'{source.name}' is complex, so it cannot be in the unit '{unit.name}'; for channel "
            f"coefficients, {setting('unit', 'amplitude')}"
        )
    if stated.unit is None and np.iscomplexobj(opening) and not has_phase and greatest > 0:
        raise _amplitude_or_power(source.name, "is complex with no imaginary part")
    if stated.unit is None and unit.name == "db" and (source.sparse or not has_zero):
        _check_decibels(source, least, greatest)
    notes = source.notes
    if stand_ins:
        notes += (f"{UNMEASURED}, and counts as no signal: {stand_ins:,} of '{source.name}'",)
    if unit.name == "rsrp-dbm" and greatest > 0 and stated.snr_db is None:
        notes += _check_rsrp(source.name, least, greatest, unit)
    if stated.unit == "loss-db" and unit.name == "db":
        if greatest > 1:
            raise Fault(f"'{source.name}' has losses in dB of both signs; give them one")
        notes += (f"the losses in '{source.name}' are negative, and are read as gains in dB",)
    serving = np.where(source.serving == UNATTACHED, total.argmax(axis=2), source.serving)
    mean_gain = total / (slots * subcarriers)
    return Survey(unit, serving, mean_gain, least, greatest, notes)


def unit_of(name: str, stated: TraceFormat, some: Values, sparse: bool = False) -> Unit:
    """Return the stated unit, or else the one that follows from a name and `some` values."""
    unit, word = stated.unit, name.rpartition(".")[2].lower()
    if unit is None:
        if re.search(r"(gain|[\W_])db\W*$", name.lower()):
            unit = "db"
        elif np.iscomplexobj(some):
            unit = "amplitude"
        elif word == "h":
            raise _amplitude_or_power(name, "is real")
    # ns-3 logs a path loss of 80 dB as -80, and no path amplifies that much.
    elif unit == "loss-db" and (some.real < -_LEAST_PATH_LOSS_DB).any():
        unit = "db"
    reference_dbm = REFERENCE_DBM if stated.reference_dbm is None else stated.reference_dbm
    return Unit(unit or "power", reference_dbm, sparse)


def _amplitude_or_power(name: str, evidence: str) -> Fault:
    return Fault(
        f"'{name}' {evidence}, so it could be amplitude |h| or power |h|²; "
        f"{setting('unit', 'amplitude')} or =power"
    )


def _check(
    source: Source, start: tuple[int, int], values: Values, power: Floats, unit: str
) -> None:
    usable = (power >= 0) & (power <= limits.TRACE_GAIN) & (source.sparse | ~np.isnan(values))
    if usable.all():
        return
    index = tuple(map(int, np.unravel_index(np.argmin(usable), usable.shape)))
    value = values[index]
    if not np.isfinite(value):
        problem = "gains must be finite; a link with no signal is 0, or -inf in dB"
    elif power[index] < 0:
        problem = (
            f"a linear power gain or loss cannot be negative; for dB, {setting('unit', 'db')}, for "
            "received powers =rsrp-dbm, and for real coefficients =amplitude"
        )
    else:
        problem = f"no power gain may exceed {limits.TRACE_GAIN:g}"
        if unit in ("db", "power"):
            problem += f"; for losses, {setting('unit', 'loss-db' if unit == 'db' else 'loss')}"
    place = source.place((start[0], start[1] + index[0], *index[1:]))
    raise Fault(f"'{source.name}' is {value:g} at {place}: {problem}")


def _check_rsrp(name: str, least: float, greatest: float, unit: Unit) -> tuple[str, ...]:
    """Refuse values that cannot be in dBm, and return a note on those that no phone reports."""
    least_dbm, greatest_dbm = 10 * np.log10([least, greatest]) + unit.reference_dbm
    if least_dbm > -1e-9 and greatest_dbm < 1:
        raise Fault(
            f"all of '{name}' lies between 0 and 1, as powers in watts do, such as ns-3's; "
            f"{setting('unit', 'rsrp-w')}"
        )
    if least_dbm > 0 and greatest > 1:
        raise Fault(
            f"all of '{name}' is above 0 dBm; give it its minus sign, or if it is the index that "
            "an LTE phone reports, subtract 140"
        )
    if greatest_dbm > _MOST_RSRP_DBM + 1e-6:
        most = f"LTE reports no RSRP above {_MOST_RSRP_DBM:g}"
        return (f"'{name}' reaches {greatest_dbm:.4g} dBm, and {most}",)
    return ()


def _check_decibels(source: Source, least: float, greatest: float) -> None:
    """Refuse values named dB that plainly are linear gains, or path losses."""
    confirm = f"if they are gains in dB, {setting('unit', 'db')}"
    if least >= 1 and 1 < greatest <= 10**0.1:
        raise Fault(
            f"all of '{source.name}' lies between 0 and 1, as linear gains do; "
            f"if so, {setting('unit', 'power')}, and {confirm}"
        )
    if greatest >= least > 10 ** (_LEAST_PATH_LOSS_DB / 10):
        raise Fault(
            f"all of '{source.name}' is above +{_LEAST_PATH_LOSS_DB:g} dB, as path losses are; "
            f"if so, {setting('unit', 'loss-db')}, and {confirm}"
        )
