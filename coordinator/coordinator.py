"""The coordinator of the centralized schemes."""

from intercell.schemes import Inbox, Messages
from intercell.signaling.node import Node


class Coordinator(Node):
    """The node that answers the stations' reports with grants. It has no users and no antenna.

    It answers once all reports of an exchange are in, or else once their period is over, from the
    newest usable report of each station. While a station has none, it grants nothing.
    """

    def compose(self, inbox: Inbox, sent_ns: int) -> Messages:
        return self.scheme.coordinate(inbox)
