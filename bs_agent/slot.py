"""A station's side of the air interface: its users' measurements in, its transmission out."""

import numpy as np

from intercell.nodes.roles import Measurement, Station
from intercell.protocol import air
from intercell.protocol.codec import Malformed

_INFINITY_BITS = 0x7FF0_0000_0000_0000


def observe(station: Station, tick: air.Tick) -> None:
    """Start the slot. Raise Malformed, before any scheme sees them, for unfit arrays."""
    setup, data = station.episode.setup, tick.arrays
    users, subcarriers = setup.users[station.number], setup.subcarriers
    gains_end = 8 * users * station.cells * subcarriers
    weights_end = gains_end + 8 * users * setup.weighted
    measured = len(data) == weights_end + 8 * users * subcarriers
    if len(data) != weights_end and not measured:
        raise Malformed("wrong shape")
    # As unsigned integers, negative values, infinity and NaN all lie above the finite ones.
    bits = np.frombuffer(data, "<u8")
    if bits.item(bits.argmax()) >= _INFINITY_BITS:
        raise Malformed("not a finite power")
    measurement = Measurement(
        np.ndarray((users, station.cells, subcarriers), "<f8", data),
        np.ndarray((users,), "<f8", data, gains_end) if setup.weighted else None,
        np.ndarray((users, subcarriers), "<f8", data, weights_end) if measured else None,
    )
    station.observe(tick.step, tick.slot, measurement)


def transmit(station: Station, affected: bool) -> air.Transmission:
    user, power_w, fallback, _ = station.emit()
    arrays = user.astype("<i8", copy=False).tobytes() + power_w.astype("<f8", copy=False).tobytes()
    return air.Transmission(station.step, fallback, affected, arrays)
