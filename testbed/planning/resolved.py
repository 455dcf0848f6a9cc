"""A scenario made ready to run: its channel, its schemes and their warm-ups, all checked."""

import copy
import hashlib
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from channel_server.slot_loop import DropRun
from channel_server.traffic import arrivals_bytes, queued_bytes
from intercell.errors import InputError
from intercell.radio.channel import Drop, stream, users_per_cell
from intercell.radio.fader import fading_bytes
from intercell.radio.recorded import RecordedChannel
from intercell.radio.source import open_channel
from intercell.results.drops import Totals
from intercell.results.summary import Found
from intercell.scenario import Scenario, limits, load_scenario
from intercell.scenario.backhaul import COORDINATOR
from intercell.scenario.variants import LIMIT
from intercell.schemes.interface import Setup
from intercell.schemes.ranges import AUTO
from intercell.schemes.stored_options import plain, stored_options
from intercell.signaling.node import NodeConfig
from intercell.signaling.typical import TypicalMessage
from intercell.units import from_db
from testbed.planning.batch_size import most_drops
from testbed.planning.cautions import cautions
from testbed.planning.lengths import first_scored_of_trace, fitted_to_load, warm_up_of
from testbed.planning.load import FIRST_PILOTS, Load, QueueModel
from testbed.planning.memory import Need, check_memory
from testbed.planning.rivals import Classes, Rival, own_schemes, rivals_of, with_placebos
from testbed.planning.signaling_load import held_bytes, most_logged_slots, overloaded, value_bits

_NOTABLE_BYTES = 50e6
_ROW_BYTES = 500  # of a table's row while a report reads it


class ResolvedScenario:
    """A scenario with its channel opened and its schemes loaded, all checked before any run."""

    def __init__(
        self,
        scenario: Scenario,
        rivals: dict[str, Rival] | None = None,
        *,
        classes: Classes | None = None,
    ) -> None:
        """`rivals` take the place of the scenario's schemes.

        `classes` holds any that were pickled before, so that all of a job has the same copy.
        """
        own = {} if rivals else own_schemes(scenario, classes or {})
        self.classes = {entry.file: entry.pickled for entry in own.values() if entry.pickled}
        self.rivals = rivals or rivals_of(scenario, own)
        self.channel = open_channel(scenario)
        self.scenario = scenario
        self.first_scored = 0
        self.trace = self.channel if isinstance(self.channel, RecordedChannel) else None
        if self.trace and (drops := self.trace.drops):
            if "drops" in scenario.model_fields_set:
                drops = min(drops, scenario.drops)
            self.scenario = load_scenario(scenario, {"drops": drops})
        if self.channel.trace_slots is None:
            users = self.trace.users if self.trace else scenario.network.user_count
            check_memory(self._needs(users))
        if (utilization := scenario.traffic.utilization) and self.channel.trace_slots is not None:
            raise InputError(
                "traffic.utilization: it needs pilot drops, and a trace has none; give "
                "traffic.offered_mbps"
            )
        if utilization and "offered_mbps" not in scenario.traffic.model_fields_set:
            # A first guess. The lengths follow from it, so that they need no search.
            self.scenario = self.scenario.at_load(self._queues.offered_mbps(utilization), True)
        if scenario.follows_load:
            self.scenario = fitted_to_load(self.scenario, self._load)
        drop = self.channel.drop(0)
        self.users = len(drop.serving)
        self._check_against_network(self.users)
        runs = [self.drop_run(name, 0, drop) for name in self.rivals]
        rounds = {run.name: run.scheme.rounds for run in runs}
        self.rivals = with_placebos(self.rivals, rounds, scenario.placebos and not rivals)
        if self.channel.trace_slots is not None:
            self._fit_to_trace(self.channel.trace_slots, runs)
        for run in runs:
            check_memory([*self._needs(len(drop.serving)), *self._needs_of(run)])
        # How many drops should be played at once.
        self.batch_drops = min(
            most_drops(run, [*self.needs_of_drop(self.users), *self._needs_of(run)]) for run in runs
        )

    @cached_property
    def _queues(self) -> QueueModel:
        return QueueModel(self.scenario, self.channel, FIRST_PILOTS)

    @cached_property
    def _load(self) -> Load:
        return self._queues.load(self.scenario.traffic.offered_mbps)

    def with_rivals(self, rivals: dict[str, Rival]) -> Self:
        changed = copy.copy(self)
        changed.rivals = rivals
        return changed

    def with_found(self, found: Found) -> Self:
        """Return a copy with the load and the values that pilot drops have found."""
        changed = self.with_rivals(
            {
                name: rival.with_tuned(found.schemes[name]) if name in found.schemes else rival
                for name, rival in self.rivals.items()
            }
        )
        if found.offered_mbps:
            changed.scenario = self.scenario.at_load(found.offered_mbps)
        return changed

    def with_lengths(self, warm_up_slots: int, slots: int, tail_s: float) -> Self:
        """Return a copy for pilot drops, which need no bound."""
        changed = copy.copy(self)
        traffic = self.scenario.traffic.model_copy(update={"tail_s": tail_s})
        keys = {"warm_up_slots": warm_up_slots, "slots": slots, "traffic": traffic, "bound": False}
        changed.scenario = self.scenario.model_copy(update=keys)
        return changed

    def searches(self) -> dict[str, list[str]]:
        """Return each scheme yet to be tuned, with all who get its values: its placebo too."""
        found: dict[str, list[str]] = {}
        for name, rival in self.rivals.items():
            if rival.searched and not rival.tuned:
                twins = (
                    n for n in found if replace(self.rivals[n], placebo=rival.placebo) == rival
                )
                found.setdefault(next(twins, name), []).append(name)
        return found

    @property
    def scored_slots(self) -> int:
        """Per scheme and drop."""
        return self.scenario.slots - self.first_scored

    @property
    def bandwidth_hz(self) -> float:
        """The part of a subcarrier that carries data."""
        return self.scenario.radio.subcarrier_bandwidth_hz * (1 - self.scenario.link.overhead)

    def tables(self) -> dict[str, list[str]]:
        """Return which columns of each table were used, as what, and which were ignored."""
        trace = {"trace": [self.trace.account]} if self.trace and self.trace.account else {}
        return self.scenario.network._readings.lines | trace

    def input_lines(self) -> list[str]:
        """Return what was read from the user's files, and the doubts, to show before a run."""
        lines = [line for told in self.tables().values() for line in told]
        if self.trace is None:
            return lines
        return [self.trace.description, *lines, *(f"Note: {note}." for note in self.trace.notes)]

    def new_totals(self, run: DropRun) -> Totals:
        config, users = run.config, len(run.drop.serving)
        warnings = [*cautions(run, self.scenario, self.scored_slots)]
        if 0 < config.log_slots < self._wanted_log_slots and config.placebo is None:
            warnings.append(
                f"its log holds the first {config.log_slots:,} slots, since a scheme's log is "
                f"limited to {limits.LOG_BYTES / 1e6:g} MB"
            )
        return Totals(
            limit=self.rivals[run.name].limit,
            cells=config.setup.cells,
            user_rate_bps=np.zeros(users),
            promises=run.promises,
            bits=value_bits(config, run.scheme) if config.placebo is None else None,
            header_bytes=config.signaling.header_bytes,
            warm_up=run.warm_up,
            description=run.entry.summary,
            warnings=[*warnings, *(self.trace.notes if self.trace else ())],
        )

    def digests(self) -> dict[str, str]:
        """Return a digest of each file that the results depend on."""
        entries = [rival.entry for rival in self.rivals.values()]
        digests = {path: digest for entry in entries for path, digest in entry.digests.items()}
        if trace := self.scenario.channel.trace:
            with open(trace, "rb") as file:
                digests[trace] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        return digests

    def spelled_out(self) -> dict[str, Any]:
        """Return the scenario with every default spelled out."""
        table: dict[str, Any] = plain(self.scenario.model_dump())
        table["radio"]["noise_dbm"] = self.scenario.radio.resolved_noise_dbm
        for name, rival in self.rivals.items():
            options = stored_options(rival.entry.scheme.Options, rival.options)
            if options and name == rival.entry.name:
                searched = {key.lower(): AUTO for key in rival.searched if key != LIMIT}
                table["options"][name.lower()] = options | searched
        return table

    def drop_run(
        self,
        name: str,
        number: int,
        drop: Drop,
        first_scored: int | None = None,
        typical: list[TypicalMessage] | None = None,
    ) -> DropRun:
        """Return one scheme on one drop. Its `first_scored` slot may be a later one.

        Given `typical` messages, it is the placebo that hears only those.
        """
        scenario, channel, rival = self.scenario, self.channel, self.rivals[name]
        entry, weights = rival.entry, scenario.scheduler.weights
        setup = Setup(
            subcarriers=channel.subcarriers,
            power_w=max(channel.budgets_w),
            budgets_w=channel.budgets_w,
            noise_w=scenario.radio.noise_w,
            limit_w=scenario.radio.noise_w * from_db(rival.limit_db or 0.0),
            gap=scenario.radio.gap,
            users=users_per_cell(drop.serving, channel.cells),
            neighbors=self._neighbors_of(rival),
            bands=channel.bands,
            weighted=weights != "equal",
            exact=scenario.csi.exact and not scenario.link.olla,
            traffic=scenario.traffic.files,
            period=rival.signaling.period,
            rate_model=scenario.radio.rate_model,
            irc=scenario.receiver.rejects,
            slot_ms=scenario.slot_ms,
            sites=channel.sites if rival.backhaul.within_site == "free" else (),
        )
        config = NodeConfig(
            scheme=entry.name,
            setup=setup,
            digest=entry.digest,
            options=rival.options,
            signaling=rival.signaling,
            backhaul=rival.backhaul,
            slot_ms=scenario.slot_ms,
            fair_window=scenario.scheduler.window_slots * (weights == "proportional-fair"),
            csi=scenario.csi,
            link=scenario.link,
            symbols=self.bandwidth_hz * scenario.slot_ms / 1000,
            drop=number,
            first_scored=self.first_scored if first_scored is None else first_scored,
            backhaul_seed=int(stream(scenario.seed, number, "backhaul").integers(2**63)),
            placebo=typical,
        )
        scheme = entry.build(setup, config.options)
        routes = {declared.route for declared in scheme.rounds}
        if rival.backhaul.between_sites == "none" and routes - {"neighbors"}:
            raise InputError(
                f"backhaul.between_sites: with 'none', scheme '{name}' cannot reach its "
                "coordinator, which is at no site"
            )
        drawn = channel.trace_slots is None
        warm_up = warm_up_of(scenario, config, scheme, self.first_scored, drawn)
        return DropRun(
            name=name,
            entry=entry,
            scheme=scheme,
            drop=drop,
            config=config,
            warm_up=warm_up.slots,
            bandwidth_hz=self.bandwidth_hz,
            traffic=scenario.traffic,
            traffic_warm_up=warm_up.with_files,
            seed=scenario.seed,
            weight=np.array(weights) if isinstance(weights, list) else None,
        )

    def _neighbors_of(self, rival: Rival) -> tuple[tuple[int, ...], ...]:
        channel = self.channel
        if rival.backhaul.between_sites != "none":
            return channel.neighbors
        return tuple(
            tuple(other for other in near if channel.share_a_site(cell, other))
            for cell, near in enumerate(channel.neighbors)
        )

    def with_log(self, run: DropRun) -> DropRun:
        """Return the run with its messages logged, in as many of the wanted slots as fit."""
        slots = min(self._wanted_log_slots, most_logged_slots(run.config, run.scheme))
        return replace(run, config=run.config.model_copy(update={"log_slots": slots}))

    @property
    def _wanted_log_slots(self) -> int:
        return min(self.scenario.log_slots, self.scored_slots)

    def _needs(self, users: int) -> list[Need]:
        """Return the memory that a drop and the results of all take."""
        scenario = self.scenario
        channel = self.channel
        schemes = len(self.rivals)
        seconds = scenario.drops * scenario.slots * scenario.slot_ms / 1000
        files = scenario.traffic.files * scenario.traffic.files_per_s * channel.cells * seconds
        grid = channel.cells * channel.subcarriers
        return [
            *self.needs_of_drop(users),
            Need(_ROW_BYTES * schemes * users * scenario.drops, "drops", "the users' rates"),
            Need(_ROW_BYTES * schemes * grid, "radio.subcarriers", "the first slot's powers"),
            Need(_ROW_BYTES * schemes * files, "slots", "the files"),
        ]

    def needs_of_drop(self, users: int) -> list[Need]:
        scenario, channel = self.scenario, self.channel
        key = "network.users" if scenario.network.users else "network.users_per_cell"
        drawn = channel.trace_slots is None
        grid = channel.cells * channel.subcarriers
        links = users * channel.cells if self.trace else None
        receiver, link = scenario.receiver, scenario.link
        gain_bytes = 24 + 32 * receiver.antennas * receiver.combines
        kept_blocks = link.target_bler * link.resend_slots * (link.transmissions > 1)
        return [
            Need(8 * grid * kept_blocks, "link.ack_delay_slots", "the blocks that HARQ keeps"),
            Need(
                gain_bytes * users * grid,
                "channel.trace" if self.trace else key,
                "the gains of a slot",
            ),
            Need(16 * channel.cells * grid, "radio.subcarriers", "scoring a slot"),
            Need(fading_bytes(scenario, links) if drawn else 0, "channel.fading", "the fading"),
            Need(arrivals_bytes(scenario, channel.cells), "traffic.file_bytes", "the arrivals"),
            Need(8 * grid * scenario.csi.oldest_slots, "csi.delay_slots", "the past powers"),
            Need(40 * scenario.slots * scenario.bound, "slots", "the bound"),
        ]

    def _needs_of(self, run: DropRun) -> list[Need]:
        scheme, config = f"scheme '{run.name}'", run.config
        held = held_bytes(config, run.scheme, self.scenario.slots)
        key = "backhaul.delay_ms" if config.backhaul.timed else "network.neighbors"
        key = "backhaul.capacity_kbps" if overloaded(config, run.scheme) else key
        return [
            Need(held, key, f"the messages of {scheme} on their way"),
            Need(run.scheme.working_bytes, "network.users_per_cell", f"the solver of {scheme}"),
            Need(self._queued_bytes(run), "traffic.offered_mbps", "the files in the queues"),
        ]

    def _queued_bytes(self, run: DropRun) -> float:
        """Return the memory of the files that an overload leaves waiting."""
        slots = run.traffic_warm_up + self.scored_slots + self.scenario.tail_slots
        most = queued_bytes(self.scenario, self.channel.cells, slots)
        if most < _NOTABLE_BYTES:
            return 0.0
        # On the low side: a scheme may carry twice what the estimate takes for `reuse-1`.
        return most * (1 - 1 / max(self._load.share / 2, 1.0))

    def _check_against_network(self, users: int) -> None:
        scenario, cells = self.scenario, self.channel.cells
        if scenario.bound and cells != 2:
            raise InputError(f"bound: it is defined for two cells, and this network has {cells}")
        if scenario.csi.subband > self.channel.subcarriers:
            raise InputError(f"csi.subband: there are only {self.channel.subcarriers} subcarriers")
        if (
            scenario.link.olla or scenario.traffic.files
        ) and self.bandwidth_hz * scenario.slot_ms < 1e3:
            raise InputError(
                "slot_ms: blocks and files need at least one symbol on a subcarrier in a slot; "
                "raise it, or radio.subcarrier_bandwidth_hz"
            )
        weights = scenario.scheduler.weights
        if isinstance(weights, list) and len(weights) != users:
            raise InputError(f"scheduler.weights: {len(weights)} weights for {users} users")
        for rival in self.rivals.values():
            self._check_links(rival)

    def _check_links(self, rival: Rival) -> None:
        cells = self.channel.cells
        for index, link in enumerate(rival.backhaul.links):
            first, last = min(link.ends), max(link.ends)
            if last >= cells or first == last:
                raise InputError(
                    f"backhaul.links[{index}].between: needs two of the cells 0 to {cells - 1}, or "
                    f"one and 'coordinator', not {link.between}"
                )
            if first != COORDINATOR and last not in self.channel.neighbors[first]:
                raise InputError(
                    f"backhaul.links[{index}].between: cells {first} and {last} are not neighbors"
                )
            free = first != COORDINATOR and rival.backhaul.within_site == "free"
            if free and self.channel.share_a_site(first, last):
                raise InputError(
                    f"backhaul.links[{index}].between: cells {first} and {last} share a site, so "
                    "with backhaul.within_site = 'free' no backhaul lies between them"
                )

    def _fit_to_trace(self, slots: int, runs: list[DropRun]) -> None:
        for name, rival in self.rivals.items():
            for key in rival.searched:
                place = f"radio.{key}" if key == LIMIT else f"options.{name}.{key}"
                raise InputError(
                    f"{place}: 'auto' needs pilot drops, and a trace has none; give a number"
                )
        self.first_scored = first_scored_of_trace(self.scenario, runs, slots)
        end = slots - self.scenario.tail_slots
        shape = {"slots": end, "radio.subcarriers": self.channel.subcarriers}
        self.scenario = load_scenario(self.scenario, shape)
