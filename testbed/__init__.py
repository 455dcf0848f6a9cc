"""The command line, the launcher, sweeps, reports and the live page."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from intercell.results.reader import Results
    from testbed.runner import run

__all__ = ["Results", "run"]


def __getattr__(name: str) -> Any:
    # Lazy, so that `intercell --help` is quick and BLAS is set up before NumPy loads.
    if name not in __all__:
        raise AttributeError(f"module 'testbed' has no attribute '{name}'")
    from testbed import runner

    return getattr(runner, name)
