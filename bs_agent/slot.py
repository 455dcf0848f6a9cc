"""A station's side of the air interface: its users' measurements in, its transmission out."""

import math

import numpy as np

from intercell.arrays import Floats
from intercell.nodes.roles import Measurement, Station
from intercell.protocol import air
from intercell.protocol.codec import Malformed


def observe(station: Station, tick: air.Tick) -> None:
    """Start the slot. Raise Malformed, before any scheme sees them, for unfit arrays."""
    setup = station.episode.setup
    users = setup.users[station.number]
    weight, interference = tick.weight, tick.interference
    measurement = Measurement(
        _array(tick.gain, (users, setup.cells, setup.subcarriers)),
        None if weight is None else _array(weight, (users,)),
        None if interference is None else _array(interference, (users, setup.subcarriers)),
    )
    station.observe(tick.step, tick.slot, measurement)


def transmit(station: Station, affected: bool) -> air.Transmission:
    emission = station.emit()
    return air.Transmission(
        step=station.step,
        user=emission.user.astype("<i8", copy=False).tobytes(),
        power=emission.power_w.astype("<f8", copy=False).tobytes(),
        fallback=emission.fallback,
        affected=affected,
    )


def _array(data: bytes, shape: tuple[int, ...]) -> Floats:
    if len(data) != 8 * math.prod(shape):
        raise Malformed("wrong shape")
    # As unsigned integers, negative values, infinity and NaN all lie above the finite ones.
    if np.maximum.reduce(np.frombuffer(data, "<u8")) >= 0x7FF0_0000_0000_0000:
        raise Malformed("not a finite power")
    return np.ndarray(shape, "<f8", data)
