"""What does a byte of inter-cell coordination buy? docs/python.md lists the public names."""

from intercell.errors import InputError, RunError
from intercell.nodes.allocation import Allocation, allocate, optimal_powers
from intercell.scenario import Scenario, load_scenario
from intercell.version import __version__

__all__ = [
    "Allocation",
    "InputError",
    "RunError",
    "Scenario",
    "__version__",
    "allocate",
    "load_scenario",
    "optimal_powers",
]
