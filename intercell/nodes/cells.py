"""Between the whole network's arrays and each station's share of them."""

from collections.abc import Sequence

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.errors import RunError
from intercell.nodes.roles import Emission, Measurement
from intercell.protocol.episode import Episode
from intercell.protocol.fields import WEIGHT
from intercell.schemes.registry import Entry
from intercell.units import from_db

_ROUNDING = 1e-9  # the share by which a sum of floats may pass the budget


class Cells:
    """Gives each station its own users' measurements only, and checks what it transmits."""

    def __init__(self, serving: Indices, cells: int) -> None:
        self.members = [np.flatnonzero(serving == cell) for cell in range(cells)]
        self.users = tuple(max(len(members), 1) for members in self.members)  # see `Setup`
        self._occupied = np.array([len(members) > 0 for members in self.members])[:, None]
        self._counts = np.array(self.users)[:, None]
        # Every row ends in −1, so that "no user" needs no special case.
        self._index = np.full((cells, max(self.users) + 1), -1)
        for row, members in zip(self._index, self.members, strict=True):
            row[: len(members)] = members
        self._cell = np.arange(cells)[:, None]

    def measurements(
        self, gain: Floats, weight: Floats | None, interference_w: Floats | None
    ) -> list[Measurement]:
        """Return copies, so that no array leads back to another cell's users or a later slot."""
        return [
            Measurement(
                _share(gain, members, 0.0),
                None if weight is None else _share(weight, members, 1.0),
                None if interference_w is None else _share(interference_w, members, 0.0),
            )
            for members in self.members
        ]

    def on_air(
        self, slots: Sequence[Sequence[Emission]], first: int, episode: Episode, entry: Entry
    ) -> tuple[Indices, Floats]:
        """Return users (on the network's user axis) and watts, both [slot, cell, subcarrier]."""
        user = np.array([[emission.user for emission in slot] for slot in slots])
        power = np.array([[emission.power_w for emission in slot] for slot in slots])
        budget = episode.setup.power_w
        sound = (
            (user >= -1)
            & (user < self._counts)
            & (power >= 0)
            & (power <= 2 * budget * (user >= 0))
        )
        if not sound.all() or power.sum(2).max() > budget * (1 + _ROUNDING):
            for slot, cell in np.ndindex(user.shape[:2]):
                if fault := _fault(user[slot, cell], power[slot, cell], self.users[cell], budget):
                    raise RunError(
                        f"scheme '{entry.name}' was stopped at station {cell} in slot "
                        f"{first + slot} of drop {episode.drop}: {fault} ({entry.file})"
                    )
        return self._index[self._cell, user], power * self._occupied


def centered(weight: Floats) -> Floats:
    """Return fixed weights scaled into the middle of the range that messages carry them in."""
    middle = from_db(sum(WEIGHT.range_db) / 2)
    return (
        weight / np.sqrt(weight.min()) / np.sqrt(weight.max()) * middle if weight.size else weight
    )


def _share(array: Floats, members: Indices, stand_in: float) -> Floats:
    if not len(members):
        share = np.full((1, *array.shape[1:]), stand_in)
    elif array.flags.c_contiguous:
        share = array.take(members, 0)
    else:  # `take` would first copy all of it
        share = np.ascontiguousarray(array[members])
    share.setflags(write=False)
    return share


def _fault(user: Indices, power: Floats, users: int, budget: float) -> str | None:
    if (foreign := (user < -1) | (user >= users)).any():
        return (
            f"it names user {user[foreign][0]} on subcarrier {foreign.argmax()}, which is not its "
            f"own; its users are 0 to {users - 1}"
        )
    if (unfit := ~(power >= 0)).any():
        return f"its power on subcarrier {unfit.argmax()} is {power[unfit][0]}"
    if power.max() > 1e300 or power.sum() > budget * (1 + _ROUNDING):
        return f"it spends {sum(power.tolist()):.9g} W of a power budget of {budget:.9g} W"
    if (idle := (user < 0) & (power > 0)).any():
        return f"it puts power on subcarrier {idle.argmax()}, which has no user"
    return None
