"""The one slot loop. Runs, the live page, the limit search and `allocate` all drive it."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from channel_server.batch import Batch
from channel_server.blocks import Decoder
from channel_server.combined import combined_sinr
from channel_server.csi import ChannelReports
from channel_server.growth import Growth
from channel_server.pacing import Pacer
from channel_server.scoring import Listeners, Received
from channel_server.traffic import Queues
from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.air import Counters
from intercell.protocol.slot import ROUNDING, Measurements, Transmissions
from intercell.radio.channel import Drop, stream
from intercell.results.drops import SlotResult, attempt_counts
from intercell.scenario.link import Traffic
from intercell.schemes import WEIGHT, Scheme
from intercell.schemes.registry import Entry
from intercell.schemes.rows import Rows
from intercell.signaling.node import NodeConfig
from intercell.units import from_db


@dataclass(frozen=True)
class DropRun:
    """One scheme on one drop, as the channel server sees it."""

    name: str
    entry: Entry
    scheme: Scheme  # for its declarations only: each node builds its own
    drop: Drop
    config: NodeConfig
    warm_up: int  # slots before `config.first_scored`
    bandwidth_hz: float = 1.0  # of a subcarrier, less the overhead
    weight: Floats | None = None  # [user], if fixed
    traffic: Traffic = field(default_factory=Traffic)
    traffic_warm_up: int = 0  # the last slots of `warm_up`, in which files already arrive
    seed: int = 0

    @property
    def promises(self) -> bool:
        """Whether it has a guaranteed rate: one of exact reports, full buffers and no losses."""
        return self.scheme.keeps_limit and self.config.setup.exact and not self.traffic.files


def in_step(runs: Sequence[DropRun]) -> list[list[int]]:
    """Return the places of one scheme's runs, in groups that one `SlotLoop` can play together."""
    groups: dict[object, list[int]] = {}
    for place, run in enumerate(runs):
        alike = (run.warm_up, repr(run.scheme.rounds), run.config.setup.bands)
        groups.setdefault(alike, []).append(place)
    return list(groups.values())


class Engine(Protocol):
    """The stations and the coordinator, be they processes or objects in this one."""

    lead: int
    batches: bool  # whether it can play several drops at once; a `collect` may find that it cannot

    def most_drops(self, run: DropRun) -> int:
        """Return how many drops of this scheme it can take at its next `begin`."""

    def begin(self, runs: Sequence[DropRun]) -> None:
        """Start every node afresh."""

    def start(self, slot: int, measurements: Measurements) -> None:
        """Give each station its measurements. Up to `lead` slots may be unfinished."""

    def finish(self) -> Transmissions:
        """Return what the stations transmit in the oldest unfinished slot, after signaling."""

    def collect(self) -> Counters:
        """Return what was counted since the last call."""


class SlotLoop:
    """The air of one scheme on some drops that are `in_step`, from their first warm-up slot on.

    A slot has two steps: `observe` gives each station its own users' measurements, and `apply`
    scores what they transmit. `play` does both with an engine in between. Where no measurement
    depends on what was transmitted, several slots may be observed before they end.
    """

    def __init__(self, runs: Sequence[DropRun], batch: Batch | None = None) -> None:
        """`batch` holds the runs' drops, where it has been made already."""
        self.runs, self.run = runs, runs[0]
        run, config, setup = self.run, self.run.config, self.run.config.setup
        self.slot = config.first_scored - run.warm_up
        self.batch = batch = batch or Batch([r.drop for r in runs], setup.cells, setup.subcarriers)
        self._rows = batch.users.rows()
        self._active = np.arange(len(batch.users))
        self._listeners = Listeners(batch, setup)
        self._reports = ChannelReports(config.csi, config.first_scored, batch)
        self._observed: deque[Measurements] = deque()
        self._delivered: Floats | None = None
        self._weight = None
        if run.weight is not None:
            self._weight = np.ones(len(batch.users))
            self._weight[batch.of_drop] = [
                _centered(own.weight) for own in runs if own.weight is not None
            ]
        streams = [partial(stream, run.seed, own.config.drop) for own in runs]
        link, slot_s = config.link, config.slot_ms / 1000
        self._decoder = self.queues = None
        if link.olla:
            self._decoder = Decoder(setup.rates, batch, config.symbols, link, streams)
        if run.traffic.files:
            warm_up = range(config.first_scored - run.traffic_warm_up, config.first_scored)
            self.queues = Queues(run.traffic, batch, slot_s, warm_up, link.resend_slots, streams)
            self.growth = Growth(run.traffic, slot_s, batch)
        judges_rates = link.olla or (config.fair_window and not setup.exact)
        self._measures = run.scheme.measures or judges_rates or run.traffic.files

    @property
    def played(self) -> int:
        """The slots that have ended, those of the warm-up included."""
        return self.slot - self.run.config.first_scored + self.run.warm_up

    def warm_up(self, engine: Engine, after_slot: Callable[[], None] = lambda: None) -> None:
        """Start the nodes, and play the slots before the first scored one."""
        engine.begin(self.runs)
        for _ in self.play(engine, self.run.warm_up):
            after_slot()

    def play(self, engine: Engine, slots: int, pacer: Pacer | None = None) -> Iterator[SlotResult]:
        """Yield each slot's result, with the wall time that it took for each drop."""
        feeds_back = self._measures or self.run.config.fair_window
        lead = 1 if pacer or feeds_back else engine.lead
        end = self.slot + slots
        while self.slot < end:
            if pacer:
                pacer.await_start()
            began = time.perf_counter()
            while len(self._observed) < min(lead, end - self.slot):
                engine.start(self.slot + len(self._observed), self.observe())
            result = self.apply(engine.finish())
            result.seconds = (time.perf_counter() - began) / len(self.runs)
            result.counts["missed_deadline"] = np.full(
                len(self.runs), bool(pacer and pacer.missed())
            )
            yield result

    def play_tail(self, engine: Engine, slots: int) -> Iterator[SlotResult]:
        """Play at most so many slots more, until the files that have arrived so far have ended."""
        if self.queues:
            self.queues.stop_scoring(self.slot)
            end = self.slot + slots
            while self.queues.scored_files.any() and self.slot < end:
                yield from self.play(engine, 1)

    def observe(self) -> Measurements:
        """Begin a slot, and return the reports of the users who have bits to receive."""
        slot, backlog_bits = self.slot + len(self._observed), None
        if self.queues:
            queued_bits = self.queues.begin(slot)
            active = queued_bits.nonzero()[0]
            if not np.array_equal(active, self._active):
                self._rows, self._active = self.batch.users.rows(active), active
            backlog_bits = queued_bits[self._rows.user].astype(np.float64)
        gain, interference_w = self._reports.latest(slot, self._rows.user)
        acks = retry_size = None
        if self._decoder:
            acks = self._decoder.acks
            retry_size = self._decoder.retry_sizes(slot, self._rows.user)
        parts = (gain, self._weight, interference_w, self._delivered, backlog_bits, acks)
        self._observed.append(Measurements(self._rows, *parts, retry_size))
        return self._observed[-1]

    def apply(self, sent: Transmissions) -> SlotResult:
        """End the oldest slot: work out what each user receives, and what that delivers."""
        observed = self._observed.popleft()
        batch = self.batch
        config = self.run.config
        rows, setup = observed.rows, config.setup
        in_drop = np.append(batch.in_drop[rows.user], -1)[sent.user]
        power_w = sent.power_w * (in_drop >= 0)  # an empty cell's stand-in user is not on the air
        result = SlotResult(
            self.slot, self._on_grid(rows, in_drop, -1), self._on_grid(rows, power_w, 0.0)
        )
        received, powered = None, power_w > 0
        # The limit goes by the gains that phones report, which cost as much as all else here.
        if not batch.combiner or config.csi.exact or self.run.scheme.keeps_limit:
            true_gain = observed.gain if config.csi.exact else None
            received = self._listeners.receive(self.slot, rows, sent.user, power_w, true_gain)
        if received and not batch.combiner:
            sinr = received.signal_w / (setup.gap * (setup.noise_w + received.interference_w))
        else:
            sinr = combined_sinr(batch, self.slot, rows, sent.user, result.power_w) / setup.gap
        self._count(result, rows, sent, powered, received)
        if self._decoder:
            rate_bps, lost = self._decode(result, rows, sent, powered, sinr)
        else:  # each rate is picked after the fact
            efficiency = setup.rates.efficiency(sinr)
            lost = np.zeros(len(rows), bool)
            summed: Any = np.bincount(sent.user[powered], efficiency[powered], len(rows))
            rate_bps = summed * self.run.bandwidth_hz
            if received and self.run.promises:
                self._check_promises(result, rows, sent, received.signal_w, efficiency)
            # True rates would tell a station more of the gains than inexact reports do.
            if config.fair_window and setup.exact:
                self._delivered = self._on_grid(rows, efficiency, 0.0).reshape(
                    -1, setup.subcarriers
                )
        if self.queues:
            rate_bps = self._dequeue(result, self.queues, rows, rate_bps, lost)
        if self._decoder:
            self._decoder.end(self.slot, rate_bps)
        by_user = np.zeros(len(batch.users))
        by_user[rows.user] = rate_bps * ~lost
        result.user_rate_bps = by_user[batch.of_drop]
        if self._measures:
            self._reports.hear(result.power_w)
        self.slot += 1
        return result

    def _on_grid(self, rows: Rows, values: Floats | Indices, idle: float) -> Any:
        """Return the busy stations' values [station, subcarrier] as [drop, cell, subcarrier]."""
        grid = np.full((len(self.runs) * self.batch.cells, self.batch.subcarriers), idle)
        grid[rows.station] = values
        return grid.reshape(len(self.runs), self.batch.cells, -1)

    def _by_drop(self, station: Indices, values: Any = None) -> Any:
        """Return [drop] the sum of values [station]."""
        return np.bincount(station // self.batch.cells, values, len(self.runs))

    def _count(
        self,
        result: SlotResult,
        rows: Rows,
        sent: Transmissions,
        powered: Flags,
        received: Received | None,
    ) -> None:
        if received:
            limit_w = self.run.config.setup.limit_w * (1 + ROUNDING)
            over = powered & (received.from_neighbors_w > limit_w)
            result.counts["violations"] = self._by_drop(rows.station, over.sum(1))
        result.counts |= {
            "powered": self._by_drop(rows.station, powered.sum(1)),
            "decisions": self._by_drop(rows.station),
            "fallbacks": self._by_drop(rows.station, sent.fallback),
            "affected": np.full(len(self.runs), sent.affected),
        }

    def _check_promises(
        self,
        result: SlotResult,
        rows: Rows,
        sent: Transmissions,
        signal_w: Floats,
        efficiency: Floats,
    ) -> None:
        """Note the rates guaranteed under the limit. A station that fell back promises nothing."""
        setup = self.run.config.setup
        assured = signal_w / (setup.gap * (setup.noise_w + setup.limit_w))
        promised = setup.rates.efficiency(assured) * ~sent.fallback[:, None]
        broken = efficiency < promised * (1 - ROUNDING)
        promised_bps = promised.sum(1) * self.run.bandwidth_hz
        result.guaranteed_rate_bps = self._by_drop(rows.station, promised_bps)
        result.counts["promised"] = self._by_drop(rows.station, (promised > 0).sum(1))
        result.counts["broken"] = self._by_drop(rows.station, broken.sum(1))

    def _decode(
        self, result: SlotResult, rows: Rows, sent: Transmissions, powered: Flags, sinr: Floats
    ) -> tuple[Floats, Flags]:
        """Return [row] the bit/s of the blocks whose rates were chosen, and which were lost."""
        assert self._decoder
        efficiency = np.zeros(len(rows)) if sent.efficiency is None else sent.efficiency
        row, station = sent.user[powered], rows.station[rows.owner]
        blocks = self._decoder.decode(
            self.slot, rows.user, row, sinr[powered], efficiency, self.run.bandwidth_hz
        )
        for attempt in range(self.run.config.link.transmissions):
            own = blocks.attempt == attempt
            sent_key, lost_key = attempt_counts(attempt)
            result.counts[sent_key] = self._by_drop(station, blocks.sent & own)
            result.counts[lost_key] = self._by_drop(station, blocks.lost & own)
        return blocks.rate_bps, blocks.lost

    def _dequeue(
        self, result: SlotResult, queues: Queues, rows: Rows, rate_bps: Floats, lost: Flags
    ) -> Floats:
        """Return [row] the bit/s that were sent from the queues, lost or not."""
        slot_s = self.run.config.slot_ms / 1000
        bits, left_waiting, result.files = queues.end(self.slot, rows.user, rate_bps * slot_s, lost)
        station = self.batch.users.station[queues.arrivals]
        result.counts["arrived_bits"] = self._by_drop(station) * queues.file_bits
        if self.slot >= self.run.config.first_scored:
            self.growth.add(station, rows, bits * ~lost, left_waiting)
        return bits / slot_s


def _centered(weight: Floats) -> Floats:
    """Return fixed weights scaled into the middle of the range that messages carry them in."""
    middle = from_db(sum(WEIGHT.range_db) / 2)
    return weight / math.sqrt(weight.min()) / math.sqrt(weight.max()) * middle
