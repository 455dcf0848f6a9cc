"""The report of a run, or of several runs side by side (docs/results.md)."""
