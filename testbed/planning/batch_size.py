"""How many drops are played at once. It changes no result."""

import math
from collections.abc import Iterable, Sequence

from channel_server.slot_loop import DropRun
from intercell.protocol.air import MOST_DROPS
from intercell.schemes.batch import runs_as_batch
from testbed.planning.memory import Need, available_bytes

_MOST_DROPS = MOST_DROPS  # more gain nothing, and an interrupted run loses the batch under way
_MOST_BYTES = 750e6
_TEMPORARIES = 2.5  # a drop's greatest memory, over the low estimates that refuse a run
# The gains of a slot that suit the processor's cache, and a guess at the share used under traffic.
_MOST_GAINS, _ACTIVE_SHARE = 2**19, 1 / 16
_MOST_INSTANCES = 192  # of a per-station scheme
_MOST_OWN_DROPS = 8  # of a user's, whose memory we cannot know


def most_drops(run: DropRun, needs: Iterable[Need]) -> int:
    """Return the greatest batch for a scheme, given the memory that one drop of it needs."""
    setup, entry = run.config.setup, run.entry
    gains = len(run.drop.serving) * setup.cells * setup.subcarriers
    drop_bytes = _TEMPORARIES * sum(need.size for need in needs)
    most = min(_MOST_DROPS, _MOST_GAINS / (gains * (_ACTIVE_SHARE if setup.traffic else 1)))
    if not runs_as_batch(entry.scheme):
        most = min(
            most, _MOST_OWN_DROPS if entry.code_digest else most, _MOST_INSTANCES / setup.cells
        )
        drop_bytes += _TEMPORARIES * setup.cells * entry.size_bytes
    return max(int(min(most, min(_MOST_BYTES, available_bytes(True) / 4) / drop_bytes)), 1)


def in_batches(drops: Sequence[int], most: int) -> list[list[int]]:
    """Return the drops in as few batches as hold them, of nearly equal sizes."""
    count = math.ceil(len(drops) / most)
    return [
        list(drops[len(drops) * n // count : len(drops) * (n + 1) // count]) for n in range(count)
    ]
