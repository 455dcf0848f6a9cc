"""Every scheme of a run on one drop after another."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial

from channel_server.resolved import ResolvedScenario
from channel_server.scoring import bound_bps, true_caps
from channel_server.slot_loop import DropRun, Engine, Pacer, SlotLoop
from intercell.results.drops import DropRecord, DropWriter, Snapshot, Totals
from intercell.results.summary import Limit
from intercell.signaling.placebo import TypicalMessage


class Simulation:
    """A scenario on an engine. `typical` holds the messages of each placebo."""

    def __init__(
        self,
        resolved: ResolvedScenario,
        limits: Mapping[str, Limit],
        typical: Mapping[str, list[TypicalMessage]],
        engine: Engine,
        realtime: bool = False,
    ) -> None:
        self._resolved, self._limits, self._typical = resolved, limits, typical
        self._engine, self._realtime = engine, realtime

    def play(
        self, writer: DropWriter, advance: Callable[[str, float], None] = lambda *_: None
    ) -> DropRecord:
        """Play the writer's drop. `advance` is told what is under way, and the share done."""
        resolved, number = self._resolved, writer.number
        drop, bounds = resolved.channel.drop(number), list[float]()
        parts = ["bound"] * resolved.scenario.bound + [*self._limits]

        def advance_in(place: int, share: float) -> None:
            advance(parts[place], (place + share) / len(parts))

        for slot in range(resolved.first_scored, resolved.scenario.slots * resolved.scenario.bound):
            bounds.append(
                bound_bps(
                    drop.gains(slot, 1)[0],
                    drop.serving,
                    resolved.scenario.radio,
                    resolved.bandwidth_hz,
                    resolved.channel.budgets_w,
                )
            )
            advance_in(0, len(bounds) / resolved.scored_slots)
        with writer.recording(drop) as record:
            writer.add_gains(drop, resolved.first_scored, resolved.scenario.slots)
            for place, (name, limit) in enumerate(self._limits.items(), resolved.scenario.bound):
                typical = self._typical[name] if resolved.rivals[name].placebo else None
                run = resolved.drop_run(name, number, drop, limit.db or 0.0, typical=typical)
                totals = self._play(run, limit, bounds, writer, partial(advance_in, place))
                record.schemes[name] = totals
        return record

    def _play(
        self,
        run: DropRun,
        limit: Limit,
        bounds: list[float],
        writer: DropWriter,
        advance: Callable[[float], None],
    ) -> Totals:
        resolved, loop = self._resolved, SlotLoop(run)
        most_slots = run.warm_up + resolved.scored_slots + resolved.scenario.tail_slots

        def after_slot() -> None:
            advance(loop.played / most_slots)

        pacer = Pacer(run.config.slot_ms / 1000) if self._realtime else None
        totals = resolved.new_totals(run, limit)
        totals.paced, totals.bound_bps = self._realtime, sum(bounds) if bounds else None
        loop.warm_up(self._engine, after_slot)
        queued_bits = loop.queued_bits
        most = -1  # powered subcarriers in the snapshot; under traffic, most slots show little
        for result in loop.play(self._engine, resolved.scored_slots, pacer):
            if run.config.drop == 0 and result.powered > most and (run.traffic.files or most < 0):
                most = result.powered
                caps = None if limit.db is None else true_caps(result, run.config.setup).tolist()
                totals.snapshot = Snapshot(result.user.tolist(), result.power_w.tolist(), caps)
            writer.add(run.name, result, totals, bounds[totals.slots] if bounds else None)
            totals.add(result)
            after_slot()
        counters = self._engine.collect()
        totals.links, totals.ignored = counters.links, counters.ignored
        totals.counts["warm_up_messages"] = counters.warm_up_messages
        totals.counts["overload_bits"] = loop.overload_bits
        totals.counts["queue_growth_bits"] = loop.queued_bits - queued_bits
        self._play_tail(loop, totals, after_slot)
        return totals

    def _play_tail(self, loop: SlotLoop, totals: Totals, after_slot: Callable[[], None]) -> None:
        """Let the scored files end. Of these slots, nothing else counts but real failures."""
        if slots := self._resolved.scenario.tail_slots:
            for result in loop.play_tail(self._engine, slots):
                totals.files += result.files
                totals.counts["affected"] += result.affected
                after_slot()
            totals.ignored = dict(Counter(totals.ignored) + Counter(self._engine.collect().ignored))
        totals.files += loop.unfinished_files()
        totals.files.sort(key=lambda file: file.arrival_s)
