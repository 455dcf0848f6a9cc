"""What the coordinator of the centralized schemes does in a slot."""

from collections.abc import Sequence

from intercell.scenario.backhaul import COORDINATOR
from intercell.schemes import Inbox, Messages
from intercell.signaling.instances import EntryOf, Instances
from intercell.signaling.links import Mail
from intercell.signaling.node import NodeConfig


class Coordinators:
    """The coordinator of each of some drops. It has no users and no antenna.

    In a slot of a centralized scheme:

    1. The stations send their reports, which its `ports` hold until the backhaul delivers them.
    2. It answers once all reports of an exchange are in, or else once their period is over. While
       some station has no usable report, it grants nothing.
    3. The scheme's `coordinate` turns each station's newest report into a grant for each.
    4. The grants are encoded, counted and sent. A station transmits its newest.
    """

    def __init__(
        self, configs: Sequence[NodeConfig], entry_of: EntryOf, curve: bool = False
    ) -> None:
        self._instances = Instances([COORDINATOR], configs, entry_of, curve)
        self.ports = self._instances.ports

    def start(self, slot: int) -> None:
        """Take the clock, which is all that it gets from the air side."""
        self.ports.start(slot)

    def send(self, number: int) -> Mail | None:
        """Return the grants of a round, if it is time for any."""
        turn = self.ports.turn(number)
        return self._instances.send(turn, self._grants)

    def _grants(self, drop: int, reports: Inbox) -> Messages:
        return self._instances.schemes[drop].coordinate(reports)
