"""3GPP's FTP model 3: files for fixed users, their queues, and what becomes of every bit."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.results.drops import FileResult
from intercell.scenario.link import Traffic

_CHUNK_SLOTS = 256  # whose arrivals are drawn together


@dataclass(slots=True)
class _File:
    """A file in its user's queue."""

    user: int
    arrival: float  # in slots; it can be sent from the next whole one
    left_bits: int


class Queues:
    """Every user's files, first come, first served.

    Arrivals are a Poisson process of the same rate for each user, and follow from the seed alone.
    Bits are whole, so arrived = delivered + queued + dropped holds exactly.
    """

    def __init__(
        self,
        traffic: Traffic,
        cells: int,
        users: int,
        slot_s: float,
        slots: range,
        ack_delay_slots: int,
        random: Callable[[str], np.random.Generator],
    ) -> None:
        """`slots` is the warm-up in which files already arrive; those are not scored."""
        self._file_bits, self._slot_s, self._random = 8 * traffic.file_bytes, slot_s, random
        self._per_chunk = traffic.files_per_s * cells * slot_s * _CHUNK_SLOTS
        self._patience, self._warm_up = traffic.drop_after_s / slot_s, slots
        self._coming: deque[_File] = deque()
        self._chunk = (slots.start - 1) // _CHUNK_SLOTS
        self._queues: dict[int, deque[_File]] = {}  # of the users who have any
        self._queued_bits = np.zeros(users, np.int64)
        # Lost bits stay queued, but a station cannot send them again until it hears of the loss.
        self._unheard: deque[Indices] = deque(maxlen=ack_delay_slots - 1)
        self._unheard_bits = np.zeros(users, np.int64)
        self._backlog_bits: Floats = np.zeros(users)
        self.arrived_bits = 0

    def begin(self, slot: int) -> Floats:
        """Queue the files that arrived before this slot, and return the bits [user] to send."""
        while self._chunk * _CHUNK_SLOTS < slot:
            self._draw()
        self.arrived_bits = 0
        while self._coming and self._coming[0].arrival <= slot:
            file = self._coming.popleft()
            if math.ceil(file.arrival) >= self._warm_up.start:
                self._queues.setdefault(file.user, deque()).append(file)
                self._queued_bits[file.user] += file.left_bits
                self.arrived_bits += file.left_bits
        self._backlog_bits = (self._queued_bits - self._unheard_bits).clip(0).astype(np.float64)
        return self._backlog_bits

    def end(self, slot: int, sent_bits: Floats, lost: Flags) -> tuple[Indices, list[FileResult]]:
        """Take what each user's subcarriers could carry, and whose block was lost.

        Return the bits [user] delivered, and the scored files that are now done or dropped.
        """
        carried = np.minimum(sent_bits + 1e-6, self._backlog_bits).astype(np.int64)
        lost_bits, ended = carried * lost, []
        delivered = carried - lost_bits
        if self._unheard.maxlen:
            heard = self._unheard[0] if len(self._unheard) == self._unheard.maxlen else 0
            self._unheard_bits += lost_bits - heard
            self._unheard.append(lost_bits)
        self._queued_bits -= delivered
        for user, queue in list(self._queues.items()):
            bits = int(delivered[user])
            while queue and bits >= queue[0].left_bits:
                bits, queue[0].left_bits = bits - queue[0].left_bits, 0
                ended += self._result(queue.popleft(), slot + 1, "done")
            if queue:
                queue[0].left_bits -= bits
            while queue and slot + 1 - queue[0].arrival >= self._patience:
                self._queued_bits[user] -= queue[0].left_bits
                ended += self._result(queue.popleft(), slot + 1, "dropped")
            if not queue:
                del self._queues[user]
        return delivered, ended

    def unfinished(self, slot: int) -> list[FileResult]:
        """Return the scored files that are still queued as this slot begins."""
        files = (file for queue in self._queues.values() for file in queue)
        return [result for file in files for result in self._result(file, slot, "unfinished")]

    def _draw(self) -> None:
        rng = self._random(f"files {self._chunk}")
        count = rng.poisson(self._per_chunk)
        times = (self._chunk + np.sort(rng.random(count))) * _CHUNK_SLOTS
        for user, time in zip(rng.integers(len(self._queued_bits), size=count), times, strict=True):
            self._coming.append(_File(int(user), float(time), self._file_bits))
        self._chunk += 1

    def _result(self, file: _File, slot: int, state: str) -> list[FileResult]:
        if math.ceil(file.arrival) < self._warm_up.stop:
            return []
        times_s = (file.arrival * self._slot_s, (slot - file.arrival) * self._slot_s)
        return [FileResult(file.user, *times_s, self._file_bits - file.left_bits, state)]
