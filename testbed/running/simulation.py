"""Every scheme of a run on a batch of drops."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np

from channel_server.batch import Batch
from channel_server.pacing import Pacer
from channel_server.scoring import bound_bps, true_caps
from channel_server.slot_loop import DropRun, Engine, SlotLoop, in_step
from channel_server.traffic import Ended
from intercell.radio.channel import Drop
from intercell.results.drops import DropRecord, DropWriter, Slots, Snapshot, Totals
from intercell.results.messages import packed_log
from intercell.signaling.typical import TypicalMessage
from testbed.planning.batch_size import in_batches
from testbed.planning.resolved import ResolvedScenario

_RECORDED_TOGETHER = 32  # slots. It is fixed, so that sums round alike in any batch.


class _NotTogether(Exception):
    """The engine has found that a scheme needs its drops one after another."""


class Simulation:
    """A scenario on an engine. `typical` holds the messages of each placebo."""

    def __init__(
        self,
        resolved: ResolvedScenario,
        typical: Mapping[str, list[TypicalMessage]],
        engine: Engine,
        realtime: bool = False,
    ) -> None:
        self._resolved, self._typical = resolved, typical
        self._engine, self._realtime = engine, realtime

    def play(
        self, writers: Sequence[DropWriter], advance: Callable[[float], None] = lambda _: None
    ) -> list[DropRecord]:
        """Play the writers' drops. `advance` is told the share that is done."""
        if len(writers) > 1 and self._engine.batches and not self._realtime:
            with suppress(_NotTogether):
                return self._play_batch(writers, advance)
        records: list[DropRecord] = []

        def advance_in_drop(share: float) -> None:
            advance((len(records) + share) / len(writers))

        for writer in writers:
            records.extend(self._play_batch([writer], advance_in_drop))
        return records

    def _play_batch(
        self, writers: Sequence[DropWriter], advance: Callable[[float], None]
    ) -> list[DropRecord]:
        resolved, channel = self._resolved, self._resolved.channel
        drops = [channel.drop(writer.number) for writer in writers]
        whole = Batch(drops, channel.cells, channel.subcarriers)
        parts = resolved.scenario.bound + len(resolved.rivals)

        def advance_in(part: int, done: int, playing: int, share: float) -> None:
            advance((part + (done + playing * share) / len(drops)) / parts)

        bounds = [self._bounds(d, partial(advance_in, 0, done, 1)) for done, d in enumerate(drops)]
        with ExitStack() as recordings:
            records = []
            for writer, drop in zip(writers, drops, strict=True):
                records.append(recordings.enter_context(writer.recording(drop)))
                writer.add_gains(drop, resolved.first_scored, resolved.scenario.slots)
            for part, name in enumerate(resolved.rivals, resolved.scenario.bound):
                typical = self._typical[name] if resolved.rivals[name].placebo else None
                runs = [
                    resolved.drop_run(name, writer.number, drop, typical=typical)
                    for writer, drop in zip(writers, drops, strict=True)
                ]
                runs = [
                    resolved.with_log(run) if writer.keeps_log else run
                    for run, writer in zip(runs, writers, strict=True)
                ]
                done = 0
                for group in self._groups(runs):
                    batch = whole if len(group) == len(runs) else None
                    loop = SlotLoop([runs[at] for at in group], batch)
                    own = [(writers[at], bounds[at]) for at in group]
                    found = self._play(loop, own, partial(advance_in, part, done, len(group)))
                    for at, totals in zip(group, found, strict=True):
                        records[at].schemes[name] = totals
                    done += len(group)
                    if len(runs) > 1 and not self._engine.batches:
                        raise _NotTogether
        return records

    def _groups(self, runs: Sequence[DropRun]) -> Iterator[list[int]]:
        """Yield the places of the runs that go together. The engine is asked anew each time."""
        for left in in_step(runs):
            while left:
                group = in_batches(left, self._engine.most_drops(runs[0]))[0]
                yield group
                left = left[len(group) :]

    def _bounds(self, drop: Drop, advance: Callable[[float], None]) -> list[float]:
        """Return the upper bound of each scored slot, if the scenario asks for it."""
        resolved, scenario, bounds = self._resolved, self._resolved.scenario, []
        for slot in range(resolved.first_scored, scenario.slots * scenario.bound):
            gain = drop.gains(slot, 1)[0]
            budgets_w = resolved.channel.budgets_w
            bounds.append(
                bound_bps(gain, drop.serving, scenario.radio, resolved.bandwidth_hz, budgets_w)
            )
            advance(len(bounds) / resolved.scored_slots)
        return bounds

    def _play(
        self,
        loop: SlotLoop,
        outputs: Sequence[tuple[DropWriter, list[float]]],
        advance: Callable[[float], None],
    ) -> list[Totals]:
        """`outputs` are each drop's writer and bounds."""
        resolved, run = self._resolved, loop.run
        most_slots = run.warm_up + resolved.scored_slots + resolved.scenario.tail_slots

        def after_slot() -> None:
            advance(loop.played / most_slots)

        pacer = Pacer(run.config.slot_ms / 1000) if self._realtime else None
        all_totals = [resolved.new_totals(own) for own in loop.runs]
        for totals, (_, bounds) in zip(all_totals, outputs, strict=True):
            totals.paced = self._realtime
            totals.bound_bps = sum(bounds) if bounds else None
        loop.warm_up(self._engine, after_slot)
        queued_bits = loop.queues.queued_bits if loop.queues else 0
        for played in range(0, resolved.scored_slots, _RECORDED_TOGETHER):
            count = min(resolved.scored_slots - played, _RECORDED_TOGETHER)
            results = []
            for result in loop.play(self._engine, count, pacer):
                results.append(result)
                after_slot()
            for own, totals, (writer, bounds), slots in zip(
                loop.runs, all_totals, outputs, Slots.by_drop(results), strict=True
            ):
                if own.config.drop == 0:
                    _take_snapshot(own, totals, slots)
                writer.add(run.name, slots, totals, bounds[played : played + count])
                totals.add(slots)
        counters = self._engine.collect()
        all_totals[0].ignored = counters.ignored  # a stray message belongs to no drop
        for totals, counts in zip(all_totals, counters.drops, strict=True):
            totals.add_links(counts.links, run.config.is_free)
            totals.counts["warm_up_messages"] = counts.warm_up_messages
        for own, counts, (writer, _) in zip(loop.runs, counters.drops, outputs, strict=True):
            if writer.keeps_log:
                rounds = own.scheme.rounds
                writer.add_log(packed_log(own.name, own.config, rounds, counts.sent, counts.fates))
        if loop.queues:
            grown_bits = loop.queues.queued_bits - queued_bits
            for totals, behind, grown in zip(
                all_totals, loop.growth.overload_bits, grown_bits, strict=True
            ):
                totals.counts.update(overload_bits=int(behind), queue_growth_bits=int(grown))
            self._play_tail(loop, all_totals, after_slot)
        return all_totals

    def _play_tail(
        self, loop: SlotLoop, all_totals: list[Totals], after_slot: Callable[[], None]
    ) -> None:
        """Let the scored files end. Of these slots, nothing else counts but real failures."""
        assert loop.queues
        ended: Ended = []
        if slots := self._resolved.scenario.tail_slots:
            for result in loop.play_tail(self._engine, slots):
                ended += result.files
                for totals, affected in zip(all_totals, result.counts["affected"], strict=True):
                    totals.counts["affected"] += int(affected)
                after_slot()
            ignored = Counter(all_totals[0].ignored) + Counter(self._engine.collect().ignored)
            all_totals[0].ignored = dict(ignored)
        for place, file in [*ended, *loop.queues.unfinished(loop.slot)]:
            all_totals[place].files.append(file)
        for totals in all_totals:
            totals.files.sort(key=lambda file: file.arrival_s)


def _take_snapshot(run: DropRun, totals: Totals, slots: Slots) -> None:
    """Keep the first slot or, since under traffic most show little, that with the most power."""
    powered = slots.counts["powered"]
    at = int(powered.argmax()) if run.traffic.files else 0
    kept = totals.snapshot
    if kept is None or (run.traffic.files and powered[at] > np.count_nonzero(kept.power_w)):
        user, caps_w = slots.user[at], None
        if totals.limit.db is not None:
            gain = run.drop.gains(slots.first + at, 1)[0]
            caps_w = true_caps(gain, user, run.config.setup).tolist()
        totals.snapshot = Snapshot(user.tolist(), slots.power_w[at].tolist(), caps_w)
