"""Conversions from logarithmic units."""


def from_db(value_db: float) -> float:
    """Return the power ratio."""
    return float(10 ** (value_db / 10))


def from_dbm(value_dbm: float) -> float:
    """Return the power in watts."""
    return from_db(value_dbm - 30)
