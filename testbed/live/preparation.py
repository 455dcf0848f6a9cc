"""From a request to a checked setting, ready to be played."""

import threading
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from channel_server.slot_loop import DropRun
from intercell.arrays import Floats
from intercell.errors import InputError, suggest
from intercell.radio.channel import Drop
from intercell.results.summary import Found
from intercell.scenario import load_scenario
from intercell.signaling.typical import TypicalMessage
from testbed.live.state import BITS, DELAY, DROP, LIMIT, SCHEME, Request, Setting
from testbed.planning.resolved import ResolvedScenario
from testbed.running.engines import Say
from testbed.running.load_search import at_found_load
from testbed.running.placebo_pilots import find_typical
from testbed.running.tuning import tune


@dataclass(frozen=True)
class Prepared:
    """A checked setting, with its scenario and its drop."""

    resolved: ResolvedScenario
    drop: Drop
    setting: Setting
    typical: list[TypicalMessage] | None = None  # of a placebo

    def drop_run(self, slot: int) -> DropRun:
        """Return the run that is scored from `slot` on."""
        scheme, number = self.setting[:2]
        return self.resolved.drop_run(scheme, number, self.drop, slot, self.typical)


def with_the_papers_schemes(resolved: ResolvedScenario, say: Say) -> ResolvedScenario:
    """Return it with both among its schemes, so that the page always offers that swap."""
    for name in ("distributed", "centralized"):
        if name not in resolved.rivals:
            schemes = [*resolved.scenario.schemes, name]
            try:
                resolved = ResolvedScenario(load_scenario(resolved.scenario, {"schemes": schemes}))
            except InputError as error:
                say(f"Note: the page cannot offer {name}: {error}")
    return resolved


def prepare(resolved: ResolvedScenario, scheme: str, number: int = 0) -> Prepared:
    if resolved.scenario.traffic.utilization:  # once: nothing that the page can change bears on it
        resolved = at_found_load(resolved)
    return _ready(resolved, scheme, number)


def revise(old: Prepared, request: Request) -> Prepared:
    """Return `old` with the request's changes, or raise the InputError that refuses them."""
    resolved = old.resolved
    scheme = str(request.get(SCHEME, old.setting.scheme))
    if scheme not in resolved.rivals:
        raise InputError(
            f"scheme: {scheme!r:.60} is not in this run; {suggest(scheme, resolved.rivals)}"
        )
    if DROP in request and resolved.trace and resolved.trace.drops == 1:
        raise InputError("channel.trace: this trace is one drop")
    changes = {key: request[key] for key in (LIMIT, BITS, DELAY) if key in request}
    if pinned := sorted(changes.keys() & resolved.rivals[scheme].own_keys):
        raise InputError(f"{pinned[0]}: the variant '{scheme}' has its own")
    if (
        scenario := load_scenario(resolved.scenario, changes)
    ).model_dump() != resolved.scenario.model_dump():
        resolved = ResolvedScenario(scenario)
        # The other processes keep the code that they loaded, whatever its file holds by now.
        for name, rival in resolved.rivals.items():
            resolved.rivals[name] = replace(rival, entry=old.resolved.rivals[name].entry)
    return _ready(resolved, scheme, old.setting.drop + (DROP in request))


def revise_aside(old: Prepared, request: Request) -> Future[Prepared]:
    """Revise while slots go on: the pilots of an automatic limit take seconds."""
    future: Future[Prepared] = Future()

    def work() -> None:
        try:
            future.set_result(revise(old, request))
        except Exception as error:
            future.set_exception(error)

    # An executor's thread would hold up the exit after Ctrl-C.
    threading.Thread(target=work, daemon=True).start()
    return future


def _ready(resolved: ResolvedScenario, scheme: str, number: int) -> Prepared:
    if resolved.rivals[scheme].searched and not resolved.rivals[scheme].tuned:
        resolved = resolved.with_found(Found(schemes={scheme: tune(resolved, scheme)}))
    rival = resolved.rivals[scheme]
    drop = resolved.channel.drop(number)
    if resolved.channel.trace_slots is not None:
        drop = replace(drop, gains=partial(_looped, drop, resolved.channel.trace_slots))
    setting = Setting(
        scheme=scheme,
        drop=number,
        limit_db=rival.limit_db,
        automatic=rival.limit_db is None or "interference_limit_db" in rival.searched,
        bits=rival.signaling.bits,
        delay_ms=rival.backhaul.delay_ms,
    )
    typical = find_typical(resolved, scheme) if rival.placebo else None
    prepared = Prepared(resolved, drop, setting, typical)
    prepared.drop_run(0)  # the scheme has been tried, but not with this drop's users
    return prepared


def _looped(drop: Drop, slots: int, first: int, count: int) -> Floats:
    parts, end = [], first + count
    while first < end:
        parts.append(drop.gains(first % slots, min(end - first, slots - first % slots)))
        first += len(parts[-1])
    return np.concatenate(parts)
