"""What the channel server and many stations tell each other in a slot, as arrays.

Across processes, each station's part travels as a `Measurement` and a `Transmission`.
"""

from typing import NamedTuple

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.air import Measurement
from intercell.schemes.rows import Rows, Users

ARRIVED, LOST = 1.0, 2.0  # an acknowledgement; 0 is none

_ROUNDING = 1e-9  # the share by which a sum of floats may pass the budget


class Acks(NamedTuple):
    """The fate of the blocks that some users were sent some slots ago. Both are [block]."""

    user: Indices
    lost: Flags


class Measurements(NamedTuple):
    """What all users tell their own stations. A part that the run does not use is None."""

    rows: Rows  # the users who have bits to receive
    gain: Floats  # [row, cell, subcarrier]
    weight: Floats | None = None  # [user], if fixed
    interference_w: Floats | None = None  # [row, subcarrier]
    delivered: Floats | None = None  # [station, subcarrier] of all: bit/s/Hz in the slot before
    backlog_bits: Floats | None = None  # [row]
    acks: Acks | None = None

    @classmethod
    def of(cls, own: Measurement, users: Users, everyone: Rows) -> "Measurements":
        """Return those of a batch of one station, which has these users."""
        gain, weight, interference_w, delivered, backlog_bits, codes = own
        rows, acks = everyone, None
        if backlog_bits is not None:
            rows = users.rows(backlog_bits.nonzero()[0])
            backlog_bits = backlog_bits[rows.user]
            gain = None if gain is None else gain[rows.user]
            interference_w = None if interference_w is None else interference_w[rows.user]
        if codes is not None:
            acks = Acks(codes.nonzero()[0], codes[codes > 0] == LOST)
        delivered = None if delivered is None else delivered[None]
        gain = np.empty((0, 0, 0)) if gain is None else gain
        return cls(rows, gain, weight, interference_w, delivered, backlog_bits, acks)

    def by_station(self, users: Users) -> list[Measurement]:
        """Return each station's part, with zeros for its idle users."""
        rows, found = self.rows, []
        positions = {station: at for at, station in enumerate(rows.station.tolist())}
        codes = None
        if self.acks:
            codes = np.zeros(len(users))
            codes[self.acks.user] = np.where(self.acks.lost, LOST, ARRIVED)
        for station, count in enumerate(users.count.tolist()):
            own, at = users.of(station), positions.get(station)
            gain = interference_w = None
            backlog_bits = None if self.backlog_bits is None else np.zeros(count)
            if at is not None:
                gain = rows.spread(self.gain, at, count)
                interference_w = rows.spread(self.interference_w, at, count)
                backlog_bits = rows.spread(self.backlog_bits, at, count)
            weight = None if self.weight is None else self.weight[own]
            delivered = None if self.delivered is None else self.delivered[station]
            acks = codes[own] if codes is not None and codes[own].any() else None
            found.append(Measurement(gain, weight, interference_w, delivered, backlog_bits, acks))
        return found


class Transmissions(NamedTuple):
    """What the stations that have rows put on the air."""

    user: Indices  # [station, subcarrier]: a row, or −1 for none
    power_w: Floats  # [station, subcarrier]
    efficiency: Floats | None  # [row]: the bit/s/Hz of each user's block, if chosen beforehand
    fallback: Flags  # [station]
    affected: bool = False  # by a real failure of a process or of the network


def first_fault(
    user: Indices, power_w: Floats, users: Indices, budget_w: Floats
) -> tuple[int, str] | None:
    """Return the first station that oversteps its budget or its users, and how.

    user, counted within each cell, and power_w: [station, subcarrier]. The others: [station, 1].
    """
    sound = (user >= (power_w > 0) - 1) & (user < users) & (power_w >= 0)
    fits = np.minimum(power_w, 1e300).sum(1, keepdims=True) <= budget_w * (1 + _ROUNDING)
    if (good := sound & fits).all():
        return None
    at = int(good.all(1).argmin())
    own, power, count = user[at], power_w[at], int(users[at, 0])
    if (foreign := (own < -1) | (own >= count)).any():
        return at, (
            f"it names user {own[foreign][0]} on subcarrier {foreign.argmax()}, which is not its "
            f"own; its users are 0 to {count - 1}"
        )
    if (unfit := ~(power >= 0)).any():
        return at, f"its power on subcarrier {unfit.argmax()} is {power[unfit][0]}"
    if not fits[at]:
        spent = sum(power.tolist())
        return at, f"it spends {spent:.11g} W of a power budget of {budget_w[at, 0]:.11g} W"
    return at, f"it puts power on subcarrier {sound[at].argmin()}, which has no user"
