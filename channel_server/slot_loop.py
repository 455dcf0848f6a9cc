"""The one slot loop. Runs, the live page, the limit search and `allocate` all drive it."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from channel_server.scoring import Scorer, interference_at_users
from intercell.arrays import Floats, Indices
from intercell.errors import RunError
from intercell.protocol.air import Counters, Measurement, Transmission
from intercell.radio.channel import Drop
from intercell.results.drops import SlotResult
from intercell.schemes import WEIGHT, Scheme
from intercell.schemes.registry import Entry
from intercell.signaling.node import NodeConfig
from intercell.units import from_db

_BLOCK_GAINS, _BLOCK_SLOTS = 2**18, 32  # fading costs less for several slots at once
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
    bandwidth_hz: float = 1.0  # of a subcarrier
    weight: Floats | None = None  # [user], if fixed


class Engine(Protocol):
    """The stations and the coordinator, be they processes or objects in this one."""

    def begin(self, run: DropRun) -> None:
        """Start every node afresh."""

    def exchange(self, slot: int, measurements: Sequence[Measurement]) -> list[Transmission]:
        """Give each station its measurement, let them signal, and return what each transmits."""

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
    checks and scores what they transmit. `play` does both with an engine in between.
    """

    def __init__(self, run: DropRun) -> None:
        self.run, self.slot = run, run.config.first_scored - run.warm_up
        setup, serving = run.config.setup, run.drop.serving
        self._scorer = Scorer(setup, run.bandwidth_hz, len(serving), run.scheme.keeps_limit)
        self._members = [np.flatnonzero(serving == cell) for cell in range(setup.cells)]
        # [cell, user of that cell] → user of the drop. Every row ends in −1, for "no user".
        self._index = np.full((setup.cells, max(setup.users) + 1), -1)
        for row, members in zip(self._index, self._members, strict=True):
            row[: len(members)] = members
        self._cell, self._users = np.arange(setup.cells)[:, None], np.array(setup.users)[:, None]
        self._most_w = np.array(setup.budgets_w) * (1 + _ROUNDING)
        self._weight = None if run.weight is None else _centered(run.weight)
        self._interference_w: Floats | None = None
        self._delivered: Floats | None = None
        self._block, self._block_end, self._fading_s = np.empty(0), self.slot, 0.0

    @property
    def gain(self) -> Floats:
        """The true gains [user, cell, subcarrier] of the slot under way."""
        if self.slot == self._block_end:
            setup, began = self.run.config.setup, time.perf_counter()
            size = len(self.run.drop.serving) * setup.cells * setup.subcarriers
            count = min(max(_BLOCK_GAINS // max(size, 1), 1), _BLOCK_SLOTS)
            count = count if self.run.end is None else min(count, self.run.end - self.slot)
            self._block, self._block_end = self.run.drop.gains(self.slot, count), self.slot + count
            self._fading_s = (time.perf_counter() - began) / count
        gain: Floats = self._block[self.slot - self._block_end]
        return gain

    def observe(self) -> list[Measurement]:
        """Return copies, so that no array leads back to another cell's users or a later slot."""
        gain, weight, interference_w = self.gain, self._weight, self._interference_w
        return [
            Measurement(
                _share(gain, members, 0.0),
                None if weight is None else _share(weight, members, 1.0),
                None if interference_w is None else _share(interference_w, members, 0.0),
                None if self._delivered is None else self._delivered[cell],
            )
            for cell, members in enumerate(self._members)
        ]

    def apply(self, transmissions: Sequence[Transmission]) -> SlotResult:
        """End the slot. Raise RunError if a station oversteps its budget or its users."""
        own = np.array([sent.user for sent in transmissions])
        power_w = np.array([sent.power_w for sent in transmissions])
        self._check(own, power_w)
        user, gain = self._index[self._cell, own], self.gain
        power_w *= user >= 0  # an empty cell's stand-in user is not on the air
        result = self._scorer.score(self.slot, gain, user, power_w, transmissions)
        if self.run.scheme.measures:
            self._interference_w = interference_at_users(gain, self.run.drop.serving, power_w)
        if self.run.config.fair_window:
            self._delivered = result.efficiency
        self.slot += 1
        return result

    def warm_up(self, engine: Engine) -> None:
        """Start the nodes, and play the slots before the first scored one."""
        engine.begin(self.run)
        for _ in self.play(engine, self.run.warm_up):
            pass

    def play(self, engine: Engine, slots: int, pacer: Pacer | None = None) -> Iterator[SlotResult]:
        for _ in range(slots):
            _ = self.gain  # drawn before the clock starts: each slot of a block bears its share
            if pacer:
                pacer.await_start()
            began = time.perf_counter()
            result = self.apply(engine.exchange(self.slot, self.observe()))
            result.seconds = time.perf_counter() - began + self._fading_s
            result.missed_deadline = bool(pacer and pacer.missed())
            yield result

    def _check(self, user: Indices, power_w: Floats) -> None:
        sound = (user >= -1) & (user < self._users) & (power_w >= 0)
        sound &= power_w <= self._most_w[:, None] * (user >= 0)
        if sound.all() and (power_w.sum(1) <= self._most_w).all():
            return
        setup = self.run.config.setup
        for cell, (users, budget_w) in enumerate(zip(setup.users, setup.budgets_w, strict=True)):
            if fault := _fault(user[cell], power_w[cell], users, budget_w):
                raise RunError(
                    f"scheme '{self.run.name}' was stopped at station {cell} in slot "
                    f"{self.slot} of drop {self.run.config.drop}: {fault} ({self.run.entry.file})"
                )


def _centered(weight: Floats) -> Floats:
    """Return fixed weights scaled into the middle of the range that messages carry them in."""
    middle = from_db(sum(WEIGHT.range_db) / 2)
    return weight / math.sqrt(weight.min(initial=1e300)) / math.sqrt(weight.max(initial=0)) * middle


def _share(array: Floats, members: Indices, stand_in: float) -> Floats:
    """Return a cell's rows of `array`, read-only; for an empty cell, one row of `stand_in`."""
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
        return f"it spends {sum(power.tolist()):.9g} W of a power budget of {budget:.9g} W"
    if (idle := (user < 0) & (power > 0)).any():
        return f"it puts power on subcarrier {idle.argmax()}, which has no user"
    return None
