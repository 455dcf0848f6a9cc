"""Sweeps: one scenario at every point of a grid of settings (docs/answers.md)."""
