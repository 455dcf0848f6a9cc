"""From a file's values to linear power gains, and the check of every one."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Floats
from intercell.radio.traces.disk import BLOCK_VALUES
from intercell.radio.traces.source import Fault, Source, Values, setting
from intercell.scenario import limits
from intercell.scenario.channel import TraceFormat

# Rounding leaves h·conj(h) an imaginary part this small against its real part, in float32 too.
_ROUNDING = 1e-6
_LEAST_PATH_LOSS_DB = 30.0


@dataclass(frozen=True)
class Survey:
    """What one pass over all gains finds."""

    unit: str
    mean_gain: Floats  # [user, cell]
    digest: str


def to_power(values: Values, unit: str) -> Floats:
    """Return `values` as a new C-ordered array of linear power gains."""
    with np.errstate(all="ignore"):
        power: Floats = np.array(values.real, np.float64, order="C")
        if unit == "db":
            return np.power(10.0, power / 10)
        if unit == "amplitude":
            return power**2 + np.array(values.imag, np.float64, order="C") ** 2
        power += 0.0  # -0.0 would turn an infinite cap negative
        return power


def survey(source: Source, stated: TraceFormat) -> Survey:
    """Read every gain once, and raise a Fault at the first that cannot be used."""
    slots, users, cells, subcarriers = source.shape
    is_complex = np.iscomplexobj(source.read(0, 1))
    unit = _unit(source, stated.unit, is_complex)
    digest = hashlib.sha256(np.concatenate([source.shape, source.serving]).astype("<i8").tobytes())
    total, least, greatest, has_phase = np.zeros((users, cells)), math.inf, 0.0, False
    step = max(1, BLOCK_VALUES // (users * cells * subcarriers))
    for first in range(0, slots, step):
        values = source.read(first, min(step, slots - first))
        power = to_power(values, unit)
        _check(source, first, values, power, unit)
        if is_complex:
            has_phase |= bool((abs(values.imag) > _ROUNDING * abs(values.real)).any())
        least, greatest = min(least, power.min()), max(greatest, power.max())
        total += power.sum(axis=3).sum(axis=0)
        digest.update(power.astype("<f8", copy=False).data)
    if is_complex and has_phase and unit != "amplitude":
        raise Fault(
            f"'{source.name}' is complex, so it cannot be in the unit '{unit}'; for channel "
            f"coefficients, {setting('unit', 'amplitude')}"
        )
    if stated.unit is None and is_complex and not has_phase and greatest > 0:
        raise _amplitude_or_power(source, "is complex with no imaginary part")
    if stated.unit is None and unit == "db":
        _check_decibels(source, least, greatest)
    return Survey(unit, total / (slots * subcarriers), digest.hexdigest())


def _unit(source: Source, stated: str | None, is_complex: bool) -> str:
    if stated is not None:
        return stated
    if source.key == "gain_db":
        return "db"
    if is_complex:
        return "amplitude"
    if source.key == "h":
        raise _amplitude_or_power(source, "is real")
    return "power"


def _amplitude_or_power(source: Source, evidence: str) -> Fault:
    return Fault(
        f"'{source.name}' {evidence}, so it could be amplitude |h| or power |h|²; "
        f"{setting('unit', 'amplitude')} or =power"
    )


def _check(source: Source, first: int, values: Values, power: Floats, unit: str) -> None:
    usable = (power >= 0) & (power <= limits.TRACE_GAIN) & ~np.isnan(values)
    if usable.all():
        return
    index = tuple(map(int, np.unravel_index(np.argmin(usable), usable.shape)))
    value = values[index]
    if not np.isfinite(value):
        problem = "gains must be finite; a link with no signal is 0, or -inf in dB"
    elif power[index] < 0:
        problem = (
            "a linear power gain cannot be negative; for dB, name it 'gain_db' or "
            f"{setting('unit', 'db')}, and for real coefficients, =amplitude"
        )
    else:
        problem = f"no power gain may exceed {limits.TRACE_GAIN:g}"
        if unit == "db":
            problem += ", and a path loss in dB needs a minus sign"
    place = source.place((first + index[0], *index[1:]))
    raise Fault(f"'{source.name}' is {value:g} at {place}: {problem}")


def _check_decibels(source: Source, least: float, greatest: float) -> None:
    """Refuse values named dB that plainly are linear gains, or path losses."""
    confirm = f"if they are gains in dB, {setting('unit', 'db')}"
    if least >= 1 and 1 < greatest <= 10**0.1:
        raise Fault(
            f"all of '{source.name}' lies between 0 and 1, as linear gains do; "
            f"if so, name it 'gain', and {confirm}"
        )
    if least > 10 ** (_LEAST_PATH_LOSS_DB / 10):
        raise Fault(
            f"all of '{source.name}' is above +{_LEAST_PATH_LOSS_DB:g} dB, as path losses are; "
            f"if so, negate them, and {confirm}"
        )
