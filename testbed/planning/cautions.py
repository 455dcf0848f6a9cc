"""What makes a scheme's figures easy to misread, as far as it is known before the run."""

from collections.abc import Iterator

from channel_server.slot_loop import DropRun
from intercell.scenario import Scenario
from intercell.schemes import BatchScheme, Policy, Scheme
from intercell.schemes.registry import BUILT_IN
from testbed.planning.signaling_load import overloaded


def cautions(run: DropRun, scenario: Scenario, scored_slots: int) -> Iterator[str]:
    config, scheme, setup = run.config, run.scheme, run.config.setup
    sends = scheme.rounds and config.placebo is None
    period = config.signaling.period
    if config.placebo is not None and scenario.channel.trace is not None:
        yield (
            "its typical messages come from the trace that it is scored on, so they tell it "
            "something of these very users"
        )
    if sends and scored_slots % period:
        yield (
            f"a drop of {scored_slots} slots ends within a period of {period}, so there "
            "are more bytes and fresher messages than in the long run"
        )
    if sends and overloaded(config, scheme):
        yield (
            "full messages exceed a link's capacity, so its queue grows and the results depend "
            "on the number of slots"
        )
    if scheme.keeps_limit and any(len(near) < setup.cells - 1 for near in setup.neighbors):
        yield "the guarantee and the limit leave out cells that are not neighbors"
    if run.promises and scenario.receiver.estimates:
        yield "an estimated covariance can leave a phone under the guaranteed rate"
    if sends and config.backhaul.between_sites == "none":
        if not any(setup.neighbors):
            yield "no two neighbors share a site, so backhaul.between_sites leaves it no link"
    elif sends and config.backhaul.within_site == "free" and setup.cells > 1:
        pairs = ((cell, other) for cell, near in enumerate(setup.neighbors) for other in near)
        if not any(config.is_free(*pair) for pair in pairs):
            yield "no two neighbors share a known site, so backhaul.within_site frees no link"
    if scheme.sends_leases and not config.csi.exact:
        yield "it keeps the limit only with exact reports, and [csi] makes them inexact"
    if run.entry.code_digest and run.entry.name.lower() in BUILT_IN:
        yield "this is your own scheme, which hides the built-in one of that name"
    if not scheme.rounds:
        for method in ("send", "send_all"):
            inherited = [getattr(base, method, None) for base in (Scheme, BatchScheme, Policy)]
            if getattr(type(scheme), method, None) not in inherited:
                yield f"it declares no `rounds`, so its `{method}` is never called"
    if scheme.table_note and setup.cells > 1:
        yield scheme.table_note
