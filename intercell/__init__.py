"""What does a byte of inter-cell coordination buy? docs/python.md lists the public names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from intercell.errors import InputError, RunError
from intercell.version import __version__

if TYPE_CHECKING:
    from intercell.scenario import Scenario, load_scenario
    from testbed.learning import parallel_env, vector_env
    from testbed.python.allocate import Allocation, allocate, optimal_powers
    from testbed.python.draw import draw
    from testbed.python.experiments import run, sweep
    from testbed.python.results import Results, SweepResults

__all__ = [
    "Allocation",
    "InputError",
    "Results",
    "RunError",
    "Scenario",
    "SweepResults",
    "__version__",
    "allocate",
    "draw",
    "load_scenario",
    "optimal_powers",
    "parallel_env",
    "run",
    "sweep",
    "vector_env",
]

_HOMES = {
    "intercell.scenario": ("Scenario", "load_scenario"),
    "testbed.python.allocate": ("Allocation", "allocate", "optimal_powers"),
    "testbed.python.draw": ("draw",),
    "testbed.python.experiments": ("run", "sweep"),
    "testbed.learning": ("parallel_env", "vector_env"),
    "testbed.python.results": ("Results", "SweepResults"),
}


def __getattr__(name: str) -> Any:
    # Lazy, since this is the one file that looks upward, and every process imports it.
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home), name)
    raise AttributeError(f"module 'intercell' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})  # what a notebook completes
