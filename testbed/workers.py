"""Where the pickled sweeps of release 1.1.0 look for their points."""

from testbed.running.tasks import Point

__all__ = ["Point"]
