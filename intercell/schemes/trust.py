"""How far late messages still hold, where users come and go."""

import numpy as np

from intercell.arrays import Flags, Floats
from intercell.schemes.views import Inboxes, Views

LONG_AGO = -(2**62)  # a slot before all others

_TRIPS = 4.0  # message ages for which a user must stay, if acting on its message is to pay
_FIRST_SPELL = 10  # slots: what a station expects of a user before it has seen any
_LEAST_CHANCE = 0.1  # below it, the silent rule did better on the tuning seed


class Spells:
    """How soon each station's users finish, once they have something to receive."""

    def __init__(self, stations: int, users: int) -> None:
        self._spells, self._busy_slots = np.zeros((2, stations))
        self._first_busy, self._last_busy = np.full((2, users), LONG_AGO)

    def take_in(self, views: Views) -> None:
        """Call it once in every slot, for the stations that decide."""
        if views.backlog_bits is None:
            return
        new = self._last_busy[views.user] != views.slot - 1
        self._spells[views.station] += views.sum(new)
        self._busy_slots[views.station] += views.rows.count
        self._first_busy[views.user[new]] = self._last_busy[views.user] = views.slot

    def ending(self, views: Views) -> Floats:
        """Return [station] 1/T for a mean busy spell of T slots. With full buffers it is 0."""
        station = views.station
        ending: Floats = self._spells[station] / (self._busy_slots[station] + _FIRST_SPELL)
        return ending

    def waited(self, views: Views) -> Floats:
        """Return [row] how long each user has had data, in its station's mean busy spells."""
        still_busy = self._last_busy[views.user] >= views.slot - 1
        slots = np.where(still_busy, views.slot - self._first_busy[views.user], 0)
        waited: Floats = slots * views.per_row(self.ending(views))
        return waited


class Trust:
    """Each station's guess at whether the users behind its neighbors' messages are still there.

    It takes them to finish as soon as its own do: with a mean busy spell of T slots and messages
    that are a slots old, the chance is exp(−4a/T). With full buffers it is 1.
    """

    def __init__(self, stations: int, users: int) -> None:
        self.chance = np.ones(stations)
        self.age = np.zeros(stations)  # of the messages, in slots
        self._timed = np.zeros(stations, bool)  # whether `age` is that of a busy neighbor's message
        self._least_idle_age = np.full(stations, np.inf)
        self._spells = Spells(stations, users)

    def lost(self, views: Views) -> Flags:
        """Return [station] whether the messages are too old to act on."""
        return self.chance[views.station] < _LEAST_CHANCE

    def update(self, views: Views, inboxes: Inboxes) -> None:
        """Call it once in every slot, for the stations that decide."""
        self._update_age(views, inboxes)
        self._spells.take_in(views)
        station, ending = views.station, self._spells.ending(views)
        self.chance[station] = np.exp(-_TRIPS * self.age[station] * ending)

    def _update_age(self, views: Views, inboxes: Inboxes) -> None:
        from_busy = inboxes.heard & ~inboxes.idle
        count = from_busy.sum(1)
        timed = views.station[count > 0]
        self.age[timed] = (inboxes.age * from_busy).sum(1)[count > 0] / count[count > 0]
        self._timed[timed] = True
        # An idle station's message stands, so its age only bounds the time that it took.
        if (untimed := ~self._timed[views.station] & inboxes.heard.any(1)).any():
            station = views.station[untimed]
            ages = np.where(inboxes.heard, inboxes.age, np.inf)
            least = np.minimum(self._least_idle_age[station], ages[untimed].min(1))
            self.age[station] = self._least_idle_age[station] = least

    def interference_w(self, views: Views, told_w: Floats) -> Floats:
        """Return watts [row, subcarrier] between those told and those last measured, in dB."""
        if views.interference_w is None:
            return told_w
        doubt = views.per_row(1 - self.chance[views.station, None])
        return np.where(doubt > 0, between_db(views, told_w, views.interference_w, doubt), told_w)


def between_db(views: Views, from_w: Floats, to_w: Floats, share: Floats | float) -> Floats:
    """Return the interference that share of the way between two, in dB with the noise added."""
    noise_w = views.setup.noise_w
    ratio = (noise_w + to_w) / (noise_w + from_w)
    return np.maximum((noise_w + from_w) * np.exp(share * np.log(ratio)) - noise_w, 0.0)
