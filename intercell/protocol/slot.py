"""What the channel server and many stations tell each other in a slot, as arrays.

Across processes, each cell's part travels in a Tick and a Tock: see `parts.py`.
"""

from typing import NamedTuple

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.schemes.rows import Rows

ROUNDING = 1e-9  # the share by which float rounding may break a budget, the limit or a guarantee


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
    acks: Acks | None = None  # of first attempts
    # [row]: the subcarriers of a lost block that is due again, or 0. A station could keep this
    # account from its own blocks and their acknowledgements; so it also survives a restart.
    retry_size: Floats | None = None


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
    fits = np.minimum(power_w, 1e300).sum(1, keepdims=True) <= budget_w * (1 + ROUNDING)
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
