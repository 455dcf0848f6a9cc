"""The channel of a trace, and an account of what was read from it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from intercell.arrays import Floats
from intercell.errors import InputError
from intercell.radio.channel import Channel, Drop
from intercell.radio.fader import fader
from intercell.radio.neighbors import coupling, neighbor_graph, reuse_bands
from intercell.scenario import Scenario
from intercell.scenario.channel import ChannelSettings
from intercell.units import counted, from_db

if TYPE_CHECKING:
    from intercell.radio.traces import Trace

# Our choice: no cellular network has its median user outside these.
_PLAUSIBLE_SNR_DB = (-15.0, 80.0)
_LEAST_PLAUSIBLE_SIR_DB = -6.0
_GREATEST_LOSS_DB = 400.0  # greater values under the name `gain` would be linear losses
_KEY = "channel.trace_format"


@dataclass(frozen=True, kw_only=True)
class RecordedChannel(Channel):
    """A channel from a trace. With fading added, it has no end, as a drawn one has none."""

    users: int
    drops: int | None  # None where one set of mean gains fades anew in any number of drops
    description: str  # what was read, for the user to check
    account: str  # which columns of a table were used and ignored
    notes: tuple[str, ...]  # what may have been misread


def recorded(scenario: Scenario, path: Path) -> RecordedChannel:
    from intercell.radio.traces import open_trace  # its file readers are slow to import

    network, radio, stated = scenario.network, scenario.radio, scenario.channel.trace_format
    if network.attach is not None:
        raise InputError(
            "network.attach: has no effect with channel.trace, which gives each user's cell; "
            f"to attach users anew, set {_KEY}.serving=strongest"
        )
    trace = open_trace(path, stated)
    serving, mean_gain = trace.survey.serving, trace.survey.mean_gain
    subcarriers = radio.subcarriers if stated.add_fading else trace.subcarriers
    unit_snr = radio.power_w / subcarriers / radio.noise_w  # of a gain of 1
    scale = 1.0 if stated.snr_db is None else from_db(stated.snr_db) / unit_snr
    snr_db, sir_db = _medians_db(trace, scale * unit_snr)
    if stated.unit is None and stated.snr_db is None:
        _refuse_losses(path, trace, snr_db)
    strength = coupling(mean_gain.reshape(-1, trace.cells), serving.ravel())
    graph = neighbor_graph(network.neighbors, strength)
    fade = None
    if stated.add_fading:
        fade = fader(scenario, scenario.channel.fading, trace.users * trace.cells)

    def drop(number: int) -> Drop:
        own = number % trace.drops

        def gains(first: int, count: int) -> Floats:
            if first >= 0:
                gain = trace.gains(first, count, own)
            else:
                opening = trace.gains(0, max(first + count, 1), own)
                gain = opening.take(range(first, first + count), 0, mode="clip")
            return gain if stated.snr_db is None else gain * scale

        if fade:
            faded = fade(serving[own], scale * mean_gain[own], number)
            return replace(faded, user_labels=trace.labels_in(own))
        return Drop(serving[own], gains, user_labels=trace.labels_in(own))

    return RecordedChannel(
        cells=trace.cells,
        subcarriers=subcarriers,
        neighbors=graph,
        bands=reuse_bands(network.bands, graph, strength, subcarriers),
        drop=drop,
        trace_slots=None if fade else trace.slots,
        cell_labels=trace.cell_labels,
        users=trace.users,
        drops=None if fade and trace.drops == 1 else trace.drops,
        description=_description(scenario, path, trace, snr_db, sir_db),
        account=f"Columns of {path.name}: {trace.account}." if trace.account else "",
        notes=(*trace.survey.notes, *_notes(scenario, trace, snr_db, sir_db)),
    )


def _medians_db(trace: "Trace", unit_snr: float) -> tuple[float, float]:
    """Return the median user's SNR and SIR, from mean gains and with all powers spread evenly."""
    mean_gain = trace.survey.mean_gain
    is_own = trace.survey.serving[..., None] == np.arange(trace.cells)
    own = mean_gain.sum(axis=2, where=is_own)
    others = mean_gain.sum(axis=2, where=~is_own)
    with np.errstate(all="ignore"):
        sir = np.where(own > 0, own / others, 0)
        snr_db, sir_db = 10 * np.log10([np.median(own) * unit_snr, np.median(sir)])
    return float(snr_db), float(sir_db)


def _refuse_losses(path: Path, trace: "Trace", snr_db: float) -> None:
    """Refuse gains that all amplify, unless the noise is set to suit them."""
    found = trace.survey
    if found.unit.name == "power" and found.least > 1 and snr_db > _PLAUSIBLE_SNR_DB[1]:
        unit = "loss-db" if found.greatest < _GREATEST_LOSS_DB else "loss"
        raise InputError(
            f"{path}: '{trace.name}' lies between {found.least:.4g} and {found.greatest:.4g}, as "
            f"losses{' in dB' if unit == 'loss-db' else ''} do, and as gains it gives a median "
            f"SNR of {snr_db:.0f} dB; set {_KEY}.unit={unit}, or =db for gains in dB, or =power "
            "with a radio.noise_dbm to suit for linear gains"
        )


def _description(
    scenario: Scenario, path: Path, trace: "Trace", snr_db: float, sir_db: float
) -> str:
    counts = {"drop": trace.drops} if trace.drops > 1 else {}
    counts |= {"slot": trace.slots, "user": trace.users, "cell": trace.cells}
    counts |= {"subcarrier": trace.subcarriers}
    unit = trace.survey.unit
    sir = f"median SIR {sir_db:.1f} dB" if sir_db < np.inf else "no interference"
    parts = [
        ", ".join(counted(count, noun) for noun, count in counts.items()),
        f"'{trace.name}' in the unit {unit.name}"
        + (f" at reference_dbm = {unit.reference_dbm:g}" if unit.name.startswith("rsrp") else ""),
        f"median SNR {snr_db:.1f} dB, {sir}",
    ]
    if trace.strongest:
        parts.append("users attach to the strongest cell")
    if scenario.channel.trace_format.add_fading:
        parts.append(
            f"mean gains take fading '{scenario.channel.fading}' on "
            f"{scenario.radio.subcarriers} subcarriers"
        )
    elif trace.slots * trace.subcarriers == 1:
        parts.append(f"{_KEY}.add_fading=true would fade these gains over time and the band")
    return f"Trace {path.name}: {'; '.join(parts)}."


def _notes(scenario: Scenario, trace: "Trace", snr_db: float, sir_db: float) -> list[str]:
    stated, found, notes = scenario.channel.trace_format, trace.survey, []
    if not _PLAUSIBLE_SNR_DB[0] <= snr_db <= _PLAUSIBLE_SNR_DB[1] and stated.snr_db is None:
        notes.append(
            f"the trace's median SNR of {snr_db:.0f} dB is implausible; check {_KEY}.unit and "
            f"radio.noise_dbm, or for normalized gains set {_KEY}.snr_db"
        )
    if sir_db < _LEAST_PLAUSIBLE_SIR_DB:
        notes.append(
            f"the trace's median SIR of {sir_db:.0f} dB is implausible, since users hear other "
            f"cells better than their own; check {_KEY}.axes, .unit and .serving"
        )
    is_square = trace.strongest and stated.serving is None and trace.users == trace.cells
    if is_square and (found.serving != np.arange(trace.cells)).any():
        notes.append(f"if user i belongs to cell i, set {_KEY}.serving=in-order")
    empty = trace.cells - len(np.unique(found.serving))
    if empty and stated.axes is None:
        notes.append(
            f"no user is served by {empty} of the trace's {trace.cells} cells; if that is not "
            f"meant, check {_KEY}.axes or .columns"
        )
    if unheard := int((~found.mean_gain.any(axis=2)).sum(axis=1).max()):
        notes.append(f"{unheard} of a drop's {trace.users} users have no gain from any cell")
    flat = 1 in (trace.slots, trace.subcarriers)
    fading = scenario.channel.fading
    if flat and not stated.add_fading and fading not in ("none", ChannelSettings().fading):
        notes.append(f"channel.fading has no effect on a trace without {_KEY}.add_fading=true")
    if stated.add_fading and trace.slots * trace.subcarriers > 1:
        notes.append("the trace's own slots and subcarriers are averaged before fading is added")
    if stated.add_fading and trace.drops == 1 and scenario.drops > 1:
        notes.append("all drops have the trace's users, so intervals cover the fading alone")
    return notes
