"""The command line, engines, workers, sweeps, reports and the live page."""

from typing import TYPE_CHECKING, Any

import intercell

if TYPE_CHECKING:
    from testbed.python.experiments import run
    from testbed.python.results import Results

__all__ = ["Results", "run"]

# One BLAS thread a process: the arrays are small, and the processes already fill the cores.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def __getattr__(name: str) -> Any:
    # Lazy, so that `intercell --help` is quick and BLAS is set up before NumPy loads.
    if name not in __all__:
        raise AttributeError(f"module 'testbed' has no attribute '{name}'")
    return getattr(intercell, name)
