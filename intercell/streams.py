"""Random streams. Each derives from (seed, drop, purpose), so one drop can be rerun alone."""

import zlib

import numpy as np


def stream(seed: int, drop: int, purpose: str) -> np.random.Generator:
    """Return the generator for one purpose in one drop. Negative drops are the pilot drops."""
    key = (int(drop < 0), abs(drop), zlib.crc32(purpose.encode()))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
