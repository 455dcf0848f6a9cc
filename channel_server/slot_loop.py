"""The one slot loop. Runs, the live page, the limit search and `allocate` all drive it."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Protocol

import numpy as np

from channel_server.blocks import Decoder
from channel_server.csi import Reports
from channel_server.growth import Growth
from channel_server.scoring import Scorer
from channel_server.traffic import Queues
from intercell.arrays import Floats, Indices
from intercell.errors import RunError
from intercell.protocol.air import Counters, Measurement, Transmission
from intercell.radio.channel import Drop, stream
from intercell.results.drops import FileResult, SlotResult
from intercell.scenario.link import Traffic
from intercell.schemes import WEIGHT, Scheme
from intercell.schemes.registry import Entry
from intercell.signaling.node import NodeConfig
from intercell.units import from_db

_BLOCK_GAINS, _BLOCK_SLOTS = 2**18, 32  # fading and scoring cost less for several slots at once
_ROUNDING = 1e-9  # the share by which a sum of floats may pass the budget
_SPIN_S = 2e-4  # sleeping overshoots by about this much


@dataclass(frozen=True)
class DropRun:
    """One scheme on one drop, as the channel server sees it."""

    name: str
    entry: Entry
    scheme: Scheme  # for its declarations only: each node builds its own
    drop: Drop
    config: NodeConfig
    warm_up: int  # slots before `config.first_scored`
    end: int | None  # the slot after the last, if there is one
    bandwidth_hz: float = 1.0  # of a subcarrier, less the overhead
    weight: Floats | None = None  # [user], if fixed
    traffic: Traffic = field(default_factory=Traffic)
    traffic_warm_up: int = 0  # the last slots of `warm_up`, in which files already arrive
    seed: int = 0

    @property
    def promises(self) -> bool:
        """Whether it has a guaranteed rate: one of exact reports, full buffers and no losses."""
        return self.scheme.keeps_limit and self.config.setup.exact and not self.traffic.files


class Engine(Protocol):
    """The stations and the coordinator, be they processes or objects in this one."""

    lead: int

    def begin(self, run: DropRun) -> None:
        """Start every node afresh."""

    def start(self, slot: int, measurements: Sequence[Measurement]) -> None:
        """Give each station its measurement. Up to `lead` slots may be unfinished."""

    def finish(self) -> list[Transmission]:
        """Return what each station transmits in the oldest unfinished slot, after signaling."""

    def collect(self) -> Counters:
        """Return what was counted since the last call."""


class Pacer:
    """Slots by the wall clock. Deadlines are absolute, so lateness neither hides nor adds up."""

    def __init__(self, slot_s: float) -> None:
        self._slot_s = slot_s
        self._start: float | None = None

    def await_start(self) -> None:
        now = time.perf_counter()
        self._start = now if self._start is None else self._start + self._slot_s
        if self._start - now > _SPIN_S:
            time.sleep(self._start - now - _SPIN_S)
        while time.perf_counter() < self._start:
            pass

    def missed(self) -> bool:
        """Whether the slot now ending has run into the next."""
        return self._start is not None and time.perf_counter() > self._start + self._slot_s


class SlotLoop:
    """The air of one `DropRun`, from its first warm-up slot on.

    A slot has two steps: `observe` gives each station its own users' measurements, and `apply`
    checks and scores what they transmit. `play` does both with an engine in between. Where no
    measurement depends on what was transmitted, several slots may be observed before they end.
    """

    def __init__(self, run: DropRun) -> None:
        self.run, self.slot = run, run.config.first_scored - run.warm_up
        config, setup, serving = run.config, run.config.setup, run.drop.serving
        self._scorer = Scorer(setup, run.bandwidth_hz, len(serving), run.promises)
        self._members = [np.flatnonzero(serving == cell) for cell in range(setup.cells)]
        # [cell, user of that cell] → user of the drop. Every row ends in −1, for "no user".
        self._index = np.full((setup.cells, max(setup.users) + 1), -1)
        self._place = np.empty(len(serving), np.int64)  # and back: each user's place in its cell
        for row, members in zip(self._index, self._members, strict=True):
            row[: len(members)], self._place[members] = members, np.arange(len(members))
        self._cell, self._users = np.arange(setup.cells)[:, None], np.array(setup.users)[:, None]
        self._most_w = np.array(setup.budgets_w) * (1 + _ROUNDING)
        self._weight = None if run.weight is None else _centered(run.weight)
        self._delivered: Floats | None = None
        size = len(serving) * setup.cells * setup.subcarriers
        self._block = min(max(_BLOCK_GAINS // size, 1), _BLOCK_SLOTS)
        self._drawn: deque[Floats] = deque(maxlen=self._block + 1)  # the gains of the last slots
        self._drawn_end = self.slot
        self._observed: deque[tuple[Indices, Floats]] = deque()  # active users, their true gains
        self._everyone, self._subcarrier = np.arange(len(serving)), np.arange(setup.subcarriers)
        self._reports = Reports(config.csi, config.first_scored, serving, self._gain)
        random, link = partial(stream, run.seed, config.drop), config.link
        self._decoder = self._queues = None
        if link.olla:
            self._decoder = Decoder(
                setup.rates, len(serving), config.symbols, link.ack_delay_slots, random
            )
        if run.traffic.files:
            warm_up = range(config.first_scored - run.traffic_warm_up, config.first_scored)
            self._queues = Queues(
                *(run.traffic, setup.cells, len(serving), config.slot_ms / 1000, warm_up),
                *(link.ack_delay_slots, random),
            )
            self._growth = Growth(run.traffic, config.slot_ms / 1000, serving, setup.cells)
        judges_rates = link.olla or (config.fair_window and not setup.exact)
        self._measures = run.scheme.measures or judges_rates or run.traffic.files

    @cached_property
    def _of_some(self) -> Callable[[int, tuple[int, ...]], Floats]:
        drop = self.run.drop
        return lru_cache(2)(lambda slot, users: drop.gains_of(slot, np.array(users)))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_of_some"}

    def observe(self) -> list[Measurement]:
        """Return copies, so that no array leads back to another cell's users or a later slot."""
        slot = self.slot + len(self._observed)
        backlog_bits = self._queues.begin(slot) if self._queues else None
        users = self._everyone if backlog_bits is None else np.flatnonzero(backlog_bits)
        gain, interference_w = self._reports.latest(slot, users) if len(users) else (None, None)
        self._observed.append((users, self._gain(slot, users) if len(users) else np.empty(0)))
        serving, acks = self.run.drop.serving, self._decoder.acks if self._decoder else None
        busy = None if backlog_bits is None else set(serving[users].tolist())
        answered = () if acks is None else set(serving[acks > 0].tolist())
        measurements = []
        for cell, members in enumerate(self._members):
            if busy is None:
                reports = _share(gain, members, 0.0), _share(interference_w, members, 0.0)
            elif cell in busy:
                place = self._place[users[rows := np.flatnonzero(serving[users] == cell)]]
                reports = (
                    _spread(gain, rows, place, len(members)),
                    _spread(interference_w, rows, place, len(members)),
                )
            else:
                reports = None, None
            measurements.append(
                Measurement(
                    reports[0],
                    _share(self._weight, members, 1.0),
                    reports[1],
                    None if self._delivered is None else self._delivered[cell],
                    _share(backlog_bits, members, 0.0),
                    _share(acks, members, 0.0) if cell in answered else None,
                )
            )
        return measurements

    def apply(self, *slots: Sequence[Transmission]) -> list[SlotResult]:
        """End the oldest slots. Raise RunError if a station oversteps its budget or its users."""
        own = np.array([[sent.user for sent in slot] for slot in slots])
        power_w = np.array([[sent.power_w for sent in slot] for slot in slots])
        self._check(own, power_w)
        user = self._index[self._cell, own]
        chosen = np.zeros((*user.shape, user.shape[1]))
        for place in range(len(slots)):
            active, gain = self._observed.popleft()
            row = user[place]
            if self._queues:  # an idle user has no row, and is none
                rows = np.full(len(self._everyone) + 1, -1)
                rows[active] = np.arange(len(active))
                row = rows[row]
                user[place, row < 0] = -1
            if len(active):
                chosen[place] = gain[row, :, self._subcarrier]
        power_w *= user >= 0  # an empty cell's stand-in user is not on the air
        results = self._scorer.score(self.slot, chosen, user, power_w, slots)
        if self._measures:
            self._reports.hear(power_w[0])
        if self._queues:  # an idle station decides nothing
            results[0].decisions = len(np.unique(self.run.drop.serving[active]))
        if self._decoder or self._queues:
            self._deliver(results[0], slots[0])
        # True rates would tell a station more of the gains than inexact reports do.
        if self.run.config.fair_window and self.run.config.setup.exact:
            self._delivered = results[0].efficiency
        self.slot += len(slots)
        return results

    @property
    def played(self) -> int:
        """The slots that have ended, those of the warm-up included."""
        return self.slot - self.run.config.first_scored + self.run.warm_up

    @property
    def overload_bits(self) -> int:
        """The bits by which overloaded cells have fallen behind since the warm-up."""
        return self._growth.overload_bits if self._queues else 0

    @property
    def queued_bits(self) -> int:
        return self._queues.queued_bits if self._queues else 0

    def play_tail(self, engine: Engine, slots: int) -> Iterator[SlotResult]:
        """Play at most so many slots more, until the files that have arrived so far have ended."""
        if self._queues:
            self._queues.stop_scoring(self.slot)
            end = self.slot + slots
            while self._queues.scored_files and self.slot < end:
                yield from self.play(engine, 1)

    def unfinished_files(self) -> list[FileResult]:
        return self._queues.unfinished(self.slot) if self._queues else []

    def _deliver(self, result: SlotResult, sent: Sequence[Transmission]) -> None:
        """Put in the result what the chosen rates and the queues really brought each user."""
        rate_bps, lost = result.user_rate_bps, np.zeros(len(self._everyone), bool)
        if self._decoder:
            efficiency, powered = np.zeros(len(rate_bps)), result.power_w > 0
            for members, station in zip(self._members, sent, strict=True):
                if station.efficiency is not None:
                    efficiency[members] = station.efficiency[: len(members)]
            user = result.user[powered]
            blocks, lost = self._decoder.decode(result.slot, user, result.sinr[powered], efficiency)
            rate_bps = efficiency * np.bincount(user, minlength=len(lost)) * self.run.bandwidth_hz
            result.blocks, result.block_errors = int(blocks.sum()), int(lost.sum())
        if self._queues:
            slot_s = self.run.config.slot_ms / 1000
            bits, result.files = self._queues.end(result.slot, rate_bps * slot_s, lost)
            result.arrived_bits, rate_bps = int(self._queues.arrived_bits.sum()), bits / slot_s
            if result.slot >= self.run.config.first_scored:
                self._growth.add(self._queues.arrived_bits, bits, self._queues.left_waiting)
        result.user_rate_bps = rate_bps * ~lost
        result.sum_rate_bps = float(result.user_rate_bps.sum())

    def _gain(self, slot: int, users: Indices) -> Floats:
        """Return some users' true gains [user, cell, subcarrier] in this or an earlier slot."""
        run, gain = self.run, None
        if not self._queues:
            if slot >= self._drawn_end:
                count = self._block if run.end is None else min(self._block, run.end - slot)
                self._drawn.extend(run.drop.gains(slot, count))
                self._drawn_end = slot + count
            if self._drawn_end - slot <= len(self._drawn):
                gain = self._drawn[slot - self._drawn_end]
        return self._of_some(slot, tuple(users.tolist())) if gain is None else gain

    def warm_up(self, engine: Engine, after_slot: Callable[[], None] = lambda: None) -> None:
        """Start the nodes, and play the slots before the first scored one."""
        engine.begin(self.run)
        for _ in self.play(engine, self.run.warm_up):
            after_slot()

    def play(self, engine: Engine, slots: int, pacer: Pacer | None = None) -> Iterator[SlotResult]:
        """Yield each slot's result, with the mean wall time of the last block of slots."""
        feeds_back = self._measures or self.run.config.fair_window
        at_once, end = 1 if pacer or feeds_back else self._block, self.slot + slots
        recent_s: deque[float] = deque(maxlen=1 if pacer else self._block)
        while count := min(at_once, end - self.slot):
            if pacer:
                pacer.await_start()
            began, sent = time.perf_counter(), list[list[Transmission]]()
            while len(sent) < count:
                while len(self._observed) < min(len(sent) + engine.lead, count):
                    engine.start(self.slot + len(self._observed), self.observe())
                sent.append(engine.finish())
            results = self.apply(*sent)
            recent_s += [(time.perf_counter() - began) / count] * count
            seconds, missed = sum(recent_s) / len(recent_s), bool(pacer and pacer.missed())
            for result in results:
                result.seconds, result.missed_deadline = seconds, missed
                yield result

    def _check(self, user: Indices, power_w: Floats) -> None:
        """Both are [slot, cell, subcarrier]."""
        setup = self.run.config.setup
        sound = (user >= (power_w > 0) - 1) & (user < self._users) & (power_w >= 0)
        if sound.all() and (np.minimum(power_w, 1e300).sum(2) <= self._most_w).all():
            return
        for slot, cell in np.ndindex(user.shape[:2]):
            sent = user[slot, cell], power_w[slot, cell]
            if fault := _fault(*sent, setup.users[cell], setup.budgets_w[cell]):
                raise RunError(
                    f"scheme '{self.run.name}' was stopped at station {cell} in slot "
                    f"{self.slot + slot} of drop {self.run.config.drop}: {fault} "
                    f"({self.run.entry.file})"
                )


def _centered(weight: Floats) -> Floats:
    """Return fixed weights scaled into the middle of the range that messages carry them in."""
    middle = from_db(sum(WEIGHT.range_db) / 2)
    return weight / math.sqrt(weight.min()) / math.sqrt(weight.max()) * middle


def _spread(reports: Floats | None, rows: Indices, place: Indices, users: int) -> Floats | None:
    """Return a cell's reports, read-only: these rows at their places, and zeros for the idle."""
    if reports is None:
        return None
    share = np.zeros((users, *reports.shape[1:]))
    share[place] = reports[rows]
    share.setflags(write=False)
    return share


def _share(array: Floats | None, members: Indices, stand_in: float) -> Floats | None:
    """Return a cell's rows of `array`, read-only; for an empty cell, one row of `stand_in`."""
    if array is None:
        return None
    share = array[members] if len(members) else np.full((1, *array.shape[1:]), stand_in)
    share = np.ascontiguousarray(share)
    share.setflags(write=False)
    return share


def _fault(user: Indices, power: Floats, users: int, budget: float) -> str | None:
    if (foreign := (user < -1) | (user >= users)).any():
        return (
            f"it names user {user[foreign][0]} on subcarrier {foreign.argmax()}, which is not its "
            f"own; its users are 0 to {users - 1}"
        )
    if (unfit := ~(power >= 0)).any():
        return f"its power on subcarrier {unfit.argmax()} is {power[unfit][0]}"
    if power.max() > 1e300 or power.sum() > budget * (1 + _ROUNDING):
        return f"it spends {sum(power.tolist()):.11g} W of a power budget of {budget:.11g} W"
    if (idle := (user < 0) & (power > 0)).any():
        return f"it puts power on subcarrier {idle.argmax()}, which has no user"
    return None
