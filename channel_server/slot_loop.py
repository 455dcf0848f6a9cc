"""The one slot loop. Runs, the live page, the limit search and `allocate` all drive it."""

import math
import time
from collections import deque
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
    bandwidth_hz: float = 1.0  # of a subcarrier
    weight: Floats | None = None  # [user], if fixed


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
        size = len(serving) * setup.cells * setup.subcarriers
        self._block = min(max(_BLOCK_GAINS // size, 1), _BLOCK_SLOTS)
        self._gains: deque[Floats] = deque()  # [user, cell, subcarrier], from `slot` on
        self._observed = 0  # slots that have not ended
        self._feeds_back = run.scheme.measures or run.config.fair_window

    def observe(self) -> list[Measurement]:
        """Return copies, so that no array leads back to another cell's users or a later slot."""
        if self._observed == len(self._gains):
            first = self.slot + self._observed
            count = self._block if self.run.end is None else min(self._block, self.run.end - first)
            self._gains.extend(self.run.drop.gains(first, count))
        gain, weight, interference_w = (
            self._gains[self._observed],
            self._weight,
            self._interference_w,
        )
        self._observed += 1
        return [
            Measurement(
                _share(gain, members, 0.0),
                None if weight is None else _share(weight, members, 1.0),
                None if interference_w is None else _share(interference_w, members, 0.0),
                None if self._delivered is None else self._delivered[cell],
            )
            for cell, members in enumerate(self._members)
        ]

    def apply(self, *slots: Sequence[Transmission]) -> list[SlotResult]:
        """End the oldest slots. Raise RunError if a station oversteps its budget or its users."""
        own = np.array([[sent.user for sent in slot] for slot in slots])
        power_w = np.array([[sent.power_w for sent in slot] for slot in slots])
        self._check(own, power_w)
        user, gains = self._index[self._cell, own], [self._gains.popleft() for _ in slots]
        power_w *= user >= 0  # an empty cell's stand-in user is not on the air
        results = self._scorer.score(self.slot, gains, user, power_w, slots)
        if self.run.scheme.measures:
            self._interference_w = interference_at_users(
                gains[-1], self.run.drop.serving, power_w[-1]
            )
        if self.run.config.fair_window:
            self._delivered = results[-1].efficiency
        self.slot, self._observed = self.slot + len(slots), self._observed - len(slots)
        return results

    def warm_up(self, engine: Engine) -> None:
        """Start the nodes, and play the slots before the first scored one."""
        engine.begin(self.run)
        for _ in self.play(engine, self.run.warm_up):
            pass

    def play(self, engine: Engine, slots: int, pacer: Pacer | None = None) -> Iterator[SlotResult]:
        """Yield each slot's result, with the mean wall time of the last block of slots."""
        at_once, end = 1 if pacer or self._feeds_back else self._block, self.slot + slots
        recent_s: deque[float] = deque(maxlen=1 if pacer else self._block)
        while count := min(at_once, end - self.slot):
            if pacer:
                pacer.await_start()
            began, sent = time.perf_counter(), list[list[Transmission]]()
            while len(sent) < count:
                while self._observed < min(len(sent) + engine.lead, count):
                    engine.start(self.slot + self._observed, self.observe())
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
