"""3GPP's FTP model 3: files for fixed users, their queues, and what becomes of every bit."""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from channel_server.batch import Batch
from intercell.arrays import Flags, Floats, Indices
from intercell.results.drops import FileResult
from intercell.scenario import Scenario
from intercell.scenario.link import Traffic

_CHUNK_SLOTS = 256  # whose arrivals are drawn together
_ARRIVAL_BYTES, _QUEUED_BYTES = 16, 32  # of a file before its arrival, and in its queue


Ended = list[tuple[int, FileResult]]  # files, each with its drop's place in the batch


class Queues:
    """Every user's files, first come, first served.

    Arrivals are a Poisson process of the same rate for each user, and follow from the seed alone.
    Bits are whole, so arrived = delivered + queued + dropped holds exactly.
    """

    def __init__(
        self,
        traffic: Traffic,
        batch: Batch,
        slot_s: float,
        slots: range,
        resend_slots: int,
        streams: Sequence[Callable[[str], np.random.Generator]],
    ) -> None:
        """`slots` is the warm-up in which files already arrive; those are not scored."""
        self.file_bits = 8 * traffic.file_bytes
        self._slot_s = slot_s
        self._streams = streams
        self._per_chunk = traffic.files_per_s * batch.cells * slot_s * _CHUNK_SLOTS
        self._batch = batch
        self._patience = traffic.drop_after_s / slot_s
        self._warm_up = slots
        # The files that are drawn and have not arrived: their times in slots, and their users.
        self._coming: tuple[Floats, Indices] = np.empty(0), np.empty(0, np.int64)
        self._chunk = (slots.start - 1) // _CHUNK_SLOTS
        # Of the users who have files: their arrivals, in slots. A file can go in the next slot.
        self._queues: dict[int, deque[float]] = {}
        # [user]: the bits in the queue, those left of its first file, and that file's arrival.
        self._queued_bits, self._first_bits = np.zeros((2, len(batch.users)), np.int64)
        self._first_arrival = np.full(len(batch.users), math.inf)
        # Lost bits stay queued, but a station cannot send them again for `resend_slots`.
        self._unheard: deque[tuple[Indices, Indices]] = deque()
        self._unheard_bits = np.zeros(len(batch.users), np.int64)
        self._deaf_slots = resend_slots - 1
        self._scored_end = math.inf  # the slot from which arrivals are no longer scored
        self.scored_files = np.zeros(len(batch.drops), np.int64)  # [drop], in the queues
        self.arrivals = np.empty(0, np.int64)  # the user of each file that came in the last slot

    @property
    def queued_bits(self) -> Indices:
        """[drop]."""
        bits: Indices = self._queued_bits[self._batch.of_drop].sum(1)
        return bits

    def stop_scoring(self, slot: int) -> None:
        """From this slot on, files only load the network. A drop ends with its last scored file."""
        self._scored_end = slot

    def begin(self, slot: int) -> Indices:
        """Queue the files that arrived before this slot, and return the bits [user] to send."""
        self.arrivals = self._admit(slot)
        while self._chunk * _CHUNK_SLOTS < slot:
            self._draw()
            self.arrivals = np.append(self.arrivals, self._admit(slot))
        backlog_bits: Indices = np.maximum(self._queued_bits - self._unheard_bits, 0)
        if slot >= self._scored_end:
            backlog_bits *= self.scored_files[self._batch.drop] > 0
        return backlog_bits

    def end(
        self, slot: int, users: Indices, sent_bits: Floats, lost: Flags
    ) -> tuple[Indices, Flags, Ended]:
        """Take what these users' subcarriers could carry, and whose block was lost.

        Return the bits that were sent, who had more to get than was sent, and the scored files that
        are now done or dropped.
        """
        backlog_bits = self._queued_bits[users] - self._unheard_bits[users]
        carried = np.minimum(sent_bits + 1e-6, backlog_bits).astype(np.int64)
        delivered = carried * ~lost
        self._unheard.append((users[lost], carried[lost]))
        self._unheard_bits[users[lost]] += carried[lost]
        if len(self._unheard) > self._deaf_slots:
            heard, bits = self._unheard.popleft()
            self._unheard_bits[heard] -= bits
        self._queued_bits[users] -= delivered
        self._first_bits[users] -= delivered
        due = slot + 1 - self._first_arrival >= self._patience
        due[users[self._first_bits[users] <= 0]] = True
        ended = [
            file for user in due.nonzero()[0].tolist() for file in self._move_up(user, slot + 1)
        ]
        return carried, carried < backlog_bits, ended

    def unfinished(self, slot: int) -> Ended:
        """Return the scored files that are still queued as this slot begins."""
        files = []
        for user, queue in self._queues.items():
            for place, arrival in enumerate(queue):
                left_bits = self.file_bits if place else int(self._first_bits[user])
                files += self._result(user, arrival, left_bits, slot, "unfinished")
        return files

    def _move_up(self, user: int, slot: int) -> Ended:
        """Take the files that are done or have waited too long off the front of a queue."""
        queue = self._queues[user]
        left_bits = int(self._first_bits[user])
        ended = []
        while queue and (left_bits <= 0 or slot - queue[0] >= self._patience):
            dropped_bits = max(left_bits, 0)
            state = "dropped" if dropped_bits else "done"
            ended += self._result(user, queue.popleft(), dropped_bits, slot, state)
            self._queued_bits[user] -= dropped_bits
            left_bits += self.file_bits - dropped_bits
        self._first_bits[user] = left_bits
        self._first_arrival[user] = queue[0] if queue else math.inf
        if not queue:
            del self._queues[user]
        self.scored_files[self._batch.drop[user]] -= len(ended)
        return ended

    def _draw(self) -> None:
        times, users = [], []
        for stream, own in zip(self._streams, self._batch.of_drop, strict=True):
            rng = stream(f"files {self._chunk}")
            count = rng.poisson(self._per_chunk)
            times.append((self._chunk + np.sort(rng.random(count))) * _CHUNK_SLOTS)
            users.append(own[rng.integers(len(own), size=count)])
        if len(times) > 1:
            order = np.concatenate(times).argsort(kind="stable")
            times = [np.concatenate(times)[order]]
            users = [np.concatenate(users)[order]]
        self._coming = times[0], users[0]
        self._chunk += 1

    def _admit(self, slot: int) -> Indices:
        """Queue the drawn files that are due, but for those from before the warm-up."""
        times, users = self._coming
        if not len(times) or times[0] > slot:
            return users[:0]
        first, end = times.searchsorted([min(self._warm_up.start - 1, slot), slot], "right")
        for user, time in zip(users[first:end].tolist(), times[first:end].tolist(), strict=True):
            if user not in self._queues:
                self._first_bits[user], self._first_arrival[user] = self.file_bits, time
            self._queues.setdefault(user, deque()).append(time)
            self._queued_bits[user] += self.file_bits
            self.scored_files[self._batch.drop[user]] += self._scored(time)
        self._coming = times[end:], users[end:]
        return users[first:end]

    def _scored(self, arrival: float) -> bool:
        return self._warm_up.stop <= math.ceil(arrival) < self._scored_end

    def _result(self, user: int, arrival: float, left_bits: int, slot: int, state: str) -> Ended:
        if not self._scored(arrival):
            return []
        times_s = (arrival * self._slot_s, (slot - arrival) * self._slot_s)
        file = FileResult(
            int(self._batch.in_drop[user]), *times_s, self.file_bits - left_bits, state
        )
        return [(int(self._batch.drop[user]), file)]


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
