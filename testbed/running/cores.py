"""How many processes can compute at once."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")
# The files with a quota and its period, in versions 2 and 1 of Linux's control groups.
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def cores() -> int:
    """Under a CPU quota, as of `docker run --cpus`, a process still sees all the host's cores."""
    seen = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min([seen, *(quota for group in _own_groups() for quota in _quotas(group))])


def _own_groups() -> Iterator[Path]:
    """Yield this process's groups and all above them. A container may see its own as the top."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                top = _GROUPS / ("cpu" if controllers else "")
                own = Path(path.lstrip("/"))
                yield from (top / group for group in (own, *own.parents))


def _quotas(group: Path) -> Iterator[int]:
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # no quota is "max" in version 2, and −1 in version 1
            words = " ".join((group / name).read_text() for name in names).split()
            quota_us, period_us = map(int, words)
            if quota_us > 0:
                yield math.ceil(quota_us / period_us)
