"""What a reader of the comparison table must also know, in the sentences under it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from intercell.results.metrics import FILE_EDGE_RATE, GEOMEAN_RATE, SUM_RATE, leading_measures
from intercell.results.summary import SchemeSummary, Summary
from intercell.scenario.reader import parse_setting
from intercell.scenario.receiver import Receiver
from intercell.scenario.variants import PLACEBO, split_reference
from intercell.units import counted
from testbed.report.answers import findings, why_it_stopped
from testbed.report.table import (
    BROKEN,
    Row,
    broken_share,
    judged_by,
    measures_of,
    rate_unit,
    rows_of,
)

# By what a run is judged by: the schemes of which one is mostly the best that sends nothing.
_SILENT_RIVALS = {
    SUM_RATE: ("reuse-1", "reuse-hard"),
    GEOMEAN_RATE: ("reuse-1", "reuse-hard", "iterative-waterfilling"),
    FILE_EDGE_RATE: ("iterative-waterfilling",),
}
_SPREAD = "; ± is the 95 % interval over drops"


def run_notes(summary: Summary) -> list[str]:
    """Return what a reader of the table must also know."""
    schemes, found = summary.schemes.values(), []
    if not summary.complete:
        most = "at most " if summary.scenario.get("precision") else ""
        found.append(f"Incomplete: {summary.drops} of {most}{summary.scenario['drops']} drops.")
    if schemes:
        slots = max(scheme.slots for scheme in schemes) // max(summary.drops, 1)
        spread = _SPREAD if summary.drops > 1 else ""
        drops = counted(summary.drops, "drop")
        found.append(f"{drops} of {counted(slots, 'slot')}, rate model {_model(summary)}{spread}.")
        found += _phones(summary)
        found += _reading_aids(summary)
    if summary.bound_bps is not None:
        scale, unit = rate_unit([summary.bound_bps])
        found.append(f"No allocation achieves more than {summary.bound_bps / scale:.1f} {unit}.")
    if summary.found:
        found += findings(summary.found, summary.scenario["traffic"].get("utilization"))
    elif objective := next((s.limit_maximizes for s in schemes if s.limit_maximizes), None):
        found.append(f"Each automatic limit maximizes that scheme's {objective}.")
    if affected := sum(scheme.affected_slots for scheme in schemes):
        found.append(f"{affected} slots were affected by a lost process or link.")
    if ignored := sum(sum(scheme.ignored_messages.values()) for scheme in schemes):
        found.append(f"{ignored} stray messages were ignored; summary.json has them by cause.")
    found += [line for told in (summary.tables or {}).values() for line in told]
    found += warnings(summary.schemes.items())
    return [*found, *why_it_stopped(summary)] if schemes else found


def point_notes(points: Sequence[Summary]) -> list[str]:
    """Return what a reader of a sweep's table must know: its drops, models and baselines."""
    if not points:
        return []
    least, most = min(point.drops for point in points), max(point.drops for point in points)
    drops = counted(most, "drop") if least == most else f"{least:,} to {most:,} drops"
    models = " or ".join(dict.fromkeys(map(_model, points)))
    found = [f"{drops} a point, rate model {models}{_SPREAD if most > 1 else ''}."]
    compared = [rows_of(point) for point in points if len(point.schemes) > 1]
    if compared:
        found.append("Gain is over the row marked base, the best scheme that needs no backhaul.")
        found.append("Each point has its own base. Where all schemes signal, it is the first.")
    found += dict.fromkeys(advice for rows in compared for advice in _untried_baselines(rows))
    return found


def _model(summary: Summary) -> str:
    model: str = summary.scenario["radio"]["rate_model"]
    if summary.scenario.get("link", {}).get("adaptation") == "olla":
        model += " with link adaptation"
    return model


def _phones(summary: Summary) -> list[str]:
    """Return what the phones have beyond one antenna and one attempt."""
    receiver = Receiver.model_validate(summary.scenario.get("receiver", {}))
    parts = []
    if receiver.combines:
        samples = f" from {receiver.covariance_samples} samples" if receiver.estimates else ""
        parts.append(f"{receiver.antennas} antennas with {receiver.combining.upper()}{samples}")
    if (transmissions := summary.scenario.get("link", {}).get("transmissions", 1)) > 1:
        parts.append(f"HARQ with {transmissions} attempts; errors are of the first")
    return [f"Phones have {', and '.join(parts)}."] if parts else []


def _reading_aids(summary: Summary) -> list[str]:
    """Return what the gains, the unserved users and the signaling columns mean in this run."""
    rows, found = rows_of(summary), []
    schemes = summary.schemes.values()
    if len(rows) > 1:
        found += _baseline_notes(rows)
    found += gain_notes(rows)
    weights, files = summary.scenario["scheduler"]["weights"], rows[0].scheme.files
    if files:
        offered = summary.scenario["traffic"]["offered_mbps"]
        found.append(
            f"{files.count:,} files at {offered:g} Mbit/s a cell, and carried is of all cells; a "
            "file's rate is its size over the time from its arrival to its last bit."
        )
    elif weights == "proportional-fair" and measures_of(rows) != (SUM_RATE,):
        found.append("Fair weights aim at the users' geometric mean; edge is their 5th percentile.")
    elif isinstance(weights, list):
        found.append("Schemes maximize the weighted sum, and the table shows the plain one.")
    if any(scheme.unserved_share for scheme in schemes) and not files:
        found.append(
            "Unserved users are out of reach, or had no turn in so few slots; in the geomean, each "
            "counts as a thousandth of an equal share at 1 bit/s/Hz."
            if weights == "proportional-fair"
            else "A sum rate leaves weak users unserved; try "
            "--set scheduler.weights=proportional-fair."
        )
    if any(scheme.guaranteed_rate_bps for scheme in schemes):
        found.append("A guaranteed rate holds while interference stays within the limit I.")
    found += _limit_notes(summary)
    if any(scheme.signaling.packet_bytes for scheme in schemes):
        found.append("Signaling is of all links; packets adds signaling.header_bytes a message.")
    if any(scheme.within_site for scheme in schemes):
        found.append(
            "What a site's sectors tell each other is no backhaul; the column 'in sites' has it."
        )
    return found


def _limit_notes(summary: Summary) -> list[str]:
    limits_db = {scheme.interference_limit_db for scheme in summary.schemes.values()} - {None}
    if len(limits_db) != 1:
        return ["Each scheme's limit I is in dB over a subcarrier's noise."] if limits_db else []
    limit_db = limits_db.pop() or 0.0
    noise_dbm = summary.scenario["radio"]["noise_dbm"]
    return [
        f"The limit I is {limit_db:g} dB over the noise: {noise_dbm + limit_db:.1f} dBm a "
        "subcarrier."
    ]


def _baseline_notes(rows: Sequence[Row]) -> list[str]:
    """Return over which scheme each gain of one run's table is."""
    summary, measures = rows[0].run, measures_of(rows)
    gains = {m: gain for m in measures if (gain := rows[0].scheme.gain(m.name))}
    if not gains:
        return []
    base = gains[measures[0]].baseline
    silent = summary.schemes[base].silent
    rivals: tuple[str, ...] = _SILENT_RIVALS[leading_measures(summary.scenario)[0]]
    if (
        summary.scenario.get("traffic", {}).get("model") == "ftp"
        and "autonomous" in summary.schemes
    ):
        rivals = ()  # under traffic, it was at least as good wherever we compared them
    absent = ", ".join(name for name in rivals if name not in summary.schemes)
    why = "best scheme here that sends nothing" if silent else "first scheme: all here signal"
    if silent and summary.schemes[base].within_site:
        why += " beyond its site"
    found = [f"Gain is over {base}, the {why}" + (f"; not run: {absent}." if absent else ".")]
    for measure, gain in gains.items():
        if gain.baseline != base:
            found.append(f"By {measure.title.lower()}, the baseline is {gain.baseline}.")
    return found + _untried_baselines(rows)


def _untried_baselines(rows: Sequence[Row]) -> list[str]:
    """Return advice if messages seem to gain, and the strongest silent rivals did not run."""
    summary, untried = rows[0].run, []
    has_fair = any(_is_fair_autonomous(name, summary.scenario) for name in summary.schemes)
    if "autonomous" not in summary.schemes:
        untried.append("the scheme autonomous")
    elif rows[0].scheme.files and not has_fair:
        untried.append("autonomous@fairness=1, which lifts the slowest files")
    if not (summary.scenario.get("placebos") or any(PLACEBO in row.name for row in rows)):
        untried.append("--placebos")
    signaling = [row.scheme for row in rows if not row.scheme.silent]
    gains = [scheme.gain(measure.name) for scheme in signaling for measure in measures_of(rows)]
    if untried and any(gain and (gain.percent or 0.0) > 0 for gain in gains):
        return [f"Before you credit a gain to messages, try {' and '.join(untried)}."]
    return []


def _is_fair_autonomous(name: str, scenario: Mapping[str, Any]) -> bool:
    """Whether a row is `autonomous` with a `fairness`, by its name, its variant or its options."""
    label, settings = split_reference(name)
    variant = scenario.get("variants", {}).get(label, {"scheme": label})
    options = scenario.get("options", {}).get("autonomous", {}) | variant.get("options", {})
    options |= variant.get("options", {}).get("autonomous", {})
    for dotted, value in map(parse_setting, settings.split("@")[1:]):
        options[dotted.lower().rpartition(".")[2]] = value
    return variant["scheme"] == "autonomous" and bool(options.get("fairness"))


def gain_notes(rows: Sequence[Row]) -> list[str]:
    """Return why gains are missing or unsure, and which schemes have no placebo."""
    doubts: dict[str, dict[str, None]] = {}
    for row in rows:
        if len(row.run.schemes) > 1:
            for measure in judged_by(row):
                if (gain := row.scheme.gain(measure.name)) and gain.note:
                    doubts.setdefault(gain.note, {})[measure.title.lower()] = None
    every = {measure.title.lower() for row in rows for measure in judged_by(row)}
    found = [
        f"Note on gains{'' if {*titles} == every else ' in ' + ', '.join(titles)}: {doubt}."
        for doubt, titles in doubts.items()
    ]
    return found + _placebo_notes(rows)


def _placebo_notes(rows: Sequence[Row]) -> list[str]:
    names, found = {row.name.lower() for row in rows}, []
    if any(PLACEBO in name for name in names):
        found.append("A placebo runs its scheme's code on fixed, typical messages, and sends none.")
    signaling = dict.fromkeys(row.name for row in rows if not row.scheme.silent)
    without = ", ".join(name for name in signaling if name.lower() + PLACEBO not in names)
    if without and any(row.run.scenario.get("placebos") for row in rows):
        found.append(f"No placebo for {without}: a grant of users has no typical value.")
    return found


def warnings(schemes: Iterable[tuple[str, SchemeSummary]]) -> list[str]:
    """Return each warning once, with the schemes that it concerns."""
    concerned: dict[str, dict[str, None]] = {}
    for name, scheme in schemes:
        broken = f"{BROKEN} marks a broken guarantee: some subcarriers delivered less than promised"
        for warning in [*scheme.warnings, *([broken] if broken_share(scheme) else [])]:
            concerned.setdefault(warning, {})[name] = None
    return [f"Note for {', '.join(names)}: {warning}." for warning, names in concerned.items()]
