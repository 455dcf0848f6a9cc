"""How far late messages still hold, where users come and go."""

import math

import numpy as np

from intercell.arrays import Floats
from intercell.schemes.interface import Inbox, View

_TRIPS = 4.0  # message ages for which a user must stay, if acting on its message is to pay
_FIRST_SPELL = 10  # slots: what a station expects of a user before it has seen any
_LEAST_CHANCE = 0.1  # below it, the silent rule did better on the tuning seed


class Trust:
    """A station's guess at whether the users behind its neighbors' messages are still there.

    It takes them to finish as soon as its own do: with a mean busy spell of T slots and messages
    that are a slots old, the chance is exp(−4a/T). With full buffers it is 1.
    """

    def __init__(self) -> None:
        self.chance = 1.0
        self.age = 0.0  # of the messages, in slots
        self._timed = False  # whether `age` is that of a busy neighbor's message
        self._least_idle_age = math.inf
        self._busy, self._slot = np.zeros(1, bool), -math.inf  # at the last update
        self._spells = self._busy_slots = 0

    @property
    def lost(self) -> bool:
        """Whether the messages are too old to act on."""
        return self.chance < _LEAST_CHANCE

    def update(self, view: View, inbox: Inbox) -> None:
        """Call it once in every slot in which the station decides."""
        if ages := [age for cell, age in inbox.age.items() if cell not in inbox.idle]:
            self.age, self._timed = sum(ages) / len(ages), True
        elif inbox and not self._timed:
            # An idle station's message stands, so its age only bounds the time that it took.
            self.age = self._least_idle_age = min(self._least_idle_age, *inbox.age.values())
        if view.backlog_bits is None:
            return
        busy, woken = view.backlog_bits > 0, self._slot != view.slot - 1
        self._spells += int(np.count_nonzero(busy if woken else busy & ~self._busy))
        self._busy_slots += int(np.count_nonzero(busy))
        self._busy, self._slot = busy, view.slot
        ending = self._spells / (self._busy_slots + _FIRST_SPELL)
        self.chance = math.exp(-_TRIPS * self.age * ending)

    def interference_w(self, view: View, told_w: Floats) -> Floats:
        """Return watts [user, subcarrier] between those told and those last measured, in dB."""
        if self.chance == 1 or view.interference_w is None:
            return told_w
        return between_db(view, told_w, view.interference_w, 1 - self.chance)


def between_db(view: View, from_w: Floats, to_w: Floats, share: float) -> Floats:
    """Return the interference that share of the way between two, in dB with the noise added."""
    noise_w = view.setup.noise_w
    ratio = (noise_w + to_w) / (noise_w + from_w)
    return np.maximum((noise_w + from_w) * ratio**share - noise_w, 0.0)
