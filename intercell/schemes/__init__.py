"""What a scheme is written with. The built-in schemes, one per file, use the same names."""

from intercell.scenario.backhaul import COORDINATOR
from intercell.schemes.batch import BatchScheme
from intercell.schemes.fields import (
    CAP,
    CROSS_GAIN,
    FLAG,
    OWN_GAIN,
    POWER,
    USER,
    WEIGHT,
    Field,
    Round,
)
from intercell.schemes.interface import (
    Decision,
    Inbox,
    Messages,
    Options,
    Scheme,
    Setup,
    View,
    of_user,
)
from intercell.schemes.policy import Policy
from intercell.schemes.views import Inboxes, Views
from intercell.solvers.limited import caps_for
from intercell.solvers.waterfilling import water_fill

__all__ = [
    "CAP",
    "COORDINATOR",
    "CROSS_GAIN",
    "FLAG",
    "OWN_GAIN",
    "POWER",
    "USER",
    "WEIGHT",
    "BatchScheme",
    "Decision",
    "Field",
    "Inbox",
    "Inboxes",
    "Messages",
    "Options",
    "Policy",
    "Round",
    "Scheme",
    "Setup",
    "View",
    "Views",
    "caps_for",
    "of_user",
    "water_fill",
]
