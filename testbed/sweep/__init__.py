"""Sweeps: one scenario at every point of a grid of settings (docs/sweeps.md)."""

from testbed.sweep.driver import run_sweep

__all__ = ["run_sweep"]
