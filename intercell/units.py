"""Units: from logarithmic ones to linear, and the noun after a count."""


def from_db(value_db: float) -> float:
    """Return the power ratio."""
    return float(10 ** (value_db / 10))


def from_dbm(value_dbm: float) -> float:
    """Return the power in watts."""
    return from_db(value_dbm - 30)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun as the unit, as in "1 cell" or "1,200 users"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
