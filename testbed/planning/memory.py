"""Refusing a run that cannot fit in memory, before it allocates.

The estimates are on the low side, so that what could run is not refused.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from intercell.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Need(NamedTuple):
    """Memory that a run holds, and the scenario key that would lower it."""

    size: float  # bytes
    key: str
    purpose: str


def check_memory(needs: Iterable[Need], one_process: bool = True) -> None:
    """Raise an InputError that names the greatest need, if all together cannot be met."""
    needs = sorted(needs)
    total = sum(need.size for need in needs)
    available = available_bytes(one_process)
    if total > available:
        raise InputError(
            f"{needs[-1].key}: this run needs at least {total / 1e9:,.1f} GB of memory, most of "
            f"all for {needs[-1].purpose}, and {available / 1e9:,.1f} GB are available"
        )


def available_bytes(one_process: bool) -> float:
    """Return the least of the machine's, the container's and this process's limit, where known."""
    found = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            found.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource  # POSIX only

        if one_process:
            for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
                found.append(resource.getrlimit(kind)[0])
    return min(size for size in found if size > 0)
