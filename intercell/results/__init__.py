"""Metrics, and the files of a run."""
