"""Channel gains from users' files, and to a file. docs/traces.md describes the forms."""

from intercell.radio.traces.trace import Trace, open_trace
from intercell.radio.traces.writer import write_trace

__all__ = ["Trace", "open_trace", "write_trace"]
