"""Geometry, path loss, antennas, fading, traces and rates."""
