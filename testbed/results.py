"""Where the pickled results of release 1.1.0 look for their classes."""

from testbed.python.results import Results, SweepResults

__all__ = ["Results", "SweepResults"]
