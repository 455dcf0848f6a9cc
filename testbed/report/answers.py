"""What a run found out, in sentences: what its pilots chose, why it stopped, and what bytes buy."""

from intercell.results.metrics import leading_measures
from intercell.results.summary import Found, Gain, Summary
from intercell.scenario.variants import LIMIT
from testbed.report.table import amount


def findings(found: Found, utilization: float | None) -> list[str]:
    """Return what was chosen on pilot drops."""
    lines = []
    if found.offered_mbps and utilization:
        lines.append(
            f"Pilot drops found the load: {found.offered_mbps:g} Mbit/s a cell keeps reuse-1 "
            f"{100 * utilization:g} % busy."
        )
    for name, tuned in found.schemes.items():
        values = ", ".join(f"{key} = {value:g}" for key, value in tuned.values.items())
        lines.append(f"Pilot drops tuned {name}: {values}.")
        lines += [
            f"Note for {name}: its best {key} is at the end of the range, so a better one may lie "
            "beyond."
            for key in tuned.at_range_end
        ]
    if first := next(iter(found.schemes.values()), None):
        only_limits = all(tuned.values.keys() == {LIMIT} for tuned in found.schemes.values())
        chosen = "automatic limit" if only_limits else "choice"
        lines.append(f"Each {chosen} maximizes that scheme's {first.maximizes}.")
    return lines


def why_it_stopped(summary: Summary) -> list[str]:
    """Return whether a complete run has its precision."""
    if not (precision := summary.scenario.get("precision")) or not summary.complete:
        return []
    gains = _leading_gains(summary, signaling=any(not s.silent for s in summary.schemes.values()))
    if not gains or any(gain.percent is None for gain in gains.values()):
        return [f"It stopped at {summary.drops:,} drops, since there is no gain to be sure of."]
    widths = [gain.ci95_percent for gain in gains.values()]
    if None in widths:
        return [
            f"The precision of ± {precision:g} points is not reached: one drop has no interval."
        ]
    widest = max(filter(None, widths), default=0.0)
    if widest <= precision and not any(gain.note for gain in gains.values()):
        return [
            f"The precision of ± {precision:g} points is reached, after {summary.drops:,} drops."
        ]
    lacking = "too few for a sure interval"
    if widest > precision:
        needed = summary.drops * min(widest / precision, 1e6) ** 2
        lacking = f"which give ± {widest:.1f}; it would take about {float(f'{needed:.2g}'):,.0f}"
    return [
        f"The precision of ± {precision:g} points is not reached: drops allows "
        f"{summary.drops:,}, {lacking}."
    ]


def _leading_gains(summary: Summary, signaling: bool) -> dict[str, Gain]:
    measure = leading_measures(summary.scenario)[0].name
    return {
        name: gain
        for name, scheme in summary.schemes.items()
        if (gain := scheme.gain(measure)) and gain.baseline != name and scheme.silent != signaling
    }


def answers(summary: Summary) -> list[str]:
    """Return a sentence for each scheme that signals."""
    if all(not scheme.silent for scheme in summary.schemes.values()):
        return ["All schemes here signal. To see what their bytes buy, add the scheme autonomous."]
    measure = leading_measures(summary.scenario)[0].title.lower()
    lines = []
    for name, gain in _leading_gains(summary, signaling=True).items():
        cost = _cost(summary, name)
        percent = gain.percent
        ci95 = gain.ci95_percent
        if percent is None:
            lines.append(f"No gain could be shown for {name}{cost}: {gain.note}.")
            continue
        spread = "" if ci95 is None else f" ± {ci95:.1f}"
        end = ", but the drops are too few to be sure." if gain.note else "."
        if ci95 is None or abs(percent) <= ci95:
            lines.append(
                f"No gain could be shown for {name}: {percent:+.1f}{spread} % in {measure} over "
                f"{gain.baseline}{cost}."
            )
        else:
            verb, against = ("gains", "over") if percent > 0 else ("loses", "against")
            lines.append(
                f"{name} {verb} {abs(percent):.1f}{spread} % in {measure} {against} "
                f"{gain.baseline}{cost}{end}"
            )
    return lines


def _cost(summary: Summary, name: str) -> str:
    scheme = summary.schemes[name]
    size = scheme.signaling.packet_bytes or scheme.signaling.wire_bytes
    cells_ms = (summary.cells or 0) * scheme.slots * summary.scenario["slot_ms"]
    return f", for {amount(8 * size / cells_ms)} kbit/s a cell" if cells_ms else ""
