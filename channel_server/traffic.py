"""3GPP's FTP model 3: files for fixed users, their queues, and what becomes of every bit."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from intercell.arrays import Flags, Floats, Indices
from intercell.results.drops import FileResult
from intercell.scenario import Scenario
from intercell.scenario.link import Traffic

_CHUNK_SLOTS = 256  # whose arrivals are drawn together
_ARRIVAL_BYTES, _QUEUED_BYTES = 16, 100  # of a file before its arrival, and in its queue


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
        # The files that are drawn and have not arrived: their times in slots, and their users.
        self._coming: tuple[Floats, Indices] = np.empty(0), np.empty(0, np.int64)
        self._chunk = (slots.start - 1) // _CHUNK_SLOTS
        self._queues: dict[int, deque[_File]] = {}  # of the users who have any
        self._queued_bits = np.zeros(users, np.int64)
        # Lost bits stay queued, but a station cannot send them again until it hears of the loss.
        self._unheard: deque[Indices] = deque(maxlen=ack_delay_slots - 1)
        self._unheard_bits = np.zeros(users, np.int64)
        self._backlog_bits: Floats = np.zeros(users)
        self._scored_end = math.inf  # the slot from which arrivals are no longer scored
        self.scored_files = 0  # in the queues
        # [user], of the last slot: the bits that arrived, and who had more to get than was sent.
        self.arrived_bits, self.left_waiting = np.zeros(users, np.int64), np.zeros(users, bool)

    @property
    def queued_bits(self) -> int:
        return int(self._queued_bits.sum())

    def stop_scoring(self, slot: int) -> None:
        """From this slot on, files that arrive only load the network."""
        self._scored_end = slot

    def begin(self, slot: int) -> Floats:
        """Queue the files that arrived before this slot, and return the bits [user] to send."""
        self.arrived_bits = np.zeros_like(self._queued_bits)
        self._admit(slot)
        while self._chunk * _CHUNK_SLOTS < slot:
            self._draw()
            self._admit(slot)
        self._backlog_bits = (self._queued_bits - self._unheard_bits).clip(0).astype(np.float64)
        return self._backlog_bits

    def end(self, slot: int, sent_bits: Floats, lost: Flags) -> tuple[Indices, list[FileResult]]:
        """Take what each user's subcarriers could carry, and whose block was lost.

        Return the bits [user] delivered, and the scored files that are now done or dropped.
        """
        carried = np.minimum(sent_bits + 1e-6, self._backlog_bits).astype(np.int64)
        lost_bits, ended = carried * lost, []
        self.left_waiting = carried < self._backlog_bits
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
        self.scored_files -= len(ended)
        return delivered, ended

    def unfinished(self, slot: int) -> list[FileResult]:
        """Return the scored files that are still queued as this slot begins."""
        files = (file for queue in self._queues.values() for file in queue)
        return [result for file in files for result in self._result(file, slot, "unfinished")]

    def _draw(self) -> None:
        rng = self._random(f"files {self._chunk}")
        count = rng.poisson(self._per_chunk)
        times = (self._chunk + np.sort(rng.random(count))) * _CHUNK_SLOTS
        self._coming = times, rng.integers(len(self._queued_bits), size=count)
        self._chunk += 1

    def _admit(self, slot: int) -> None:
        """Queue the drawn files that are due, but for those from before the warm-up."""
        times, users = self._coming
        if not len(times) or times[0] > slot:
            return
        first, end = times.searchsorted([min(self._warm_up.start - 1, slot), slot], "right")
        for user, time in zip(users[first:end].tolist(), times[first:end].tolist(), strict=True):
            file = _File(user, time, self._file_bits)
            self._queues.setdefault(user, deque()).append(file)
            self._queued_bits[user] += file.left_bits
            self.arrived_bits[user] += file.left_bits
            self.scored_files += self._scored(file)
        self._coming = times[end:], users[end:]

    def _scored(self, file: _File) -> bool:
        return self._warm_up.stop <= math.ceil(file.arrival) < self._scored_end

    def _result(self, file: _File, slot: int, state: str) -> list[FileResult]:
        if not self._scored(file):
            return []
        times_s = (file.arrival * self._slot_s, (slot - file.arrival) * self._slot_s)
        return [FileResult(file.user, *times_s, self._file_bits - file.left_bits, state)]


def arrivals_bytes(scenario: Scenario, cells: int) -> float:
    """Return the memory of the arrivals that are drawn together."""
    return _ARRIVAL_BYTES * _files_per_slot(scenario, cells) * _CHUNK_SLOTS


def queued_bytes(scenario: Scenario, cells: int, slots: int) -> float:
    """Return the memory of the queues, should no file be served in so many slots."""
    patience_slots = 1000 * scenario.traffic.drop_after_s / scenario.slot_ms
    return _QUEUED_BYTES * _files_per_slot(scenario, cells) * min(slots, patience_slots)


def _files_per_slot(scenario: Scenario, cells: int) -> float:
    traffic = scenario.traffic
    return traffic.files * traffic.files_per_s * cells * scenario.slot_ms / 1000
