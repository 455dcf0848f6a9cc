"""The comparison table, as text cells for the terminal and for the report."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from intercell.results.summary import SchemeSummary, Summary

NONE = "-"


class Row(NamedTuple):
    name: str
    scheme: SchemeSummary
    run: Summary


class Column(NamedTuple):
    title: str
    unit: str
    cell: Callable[[Row], str]
    wanted: Callable[[Row], object] = lambda _: True  # shown if this holds for any row


def rows_of(summary: Summary) -> list[Row]:
    return [Row(name, scheme, summary) for name, scheme in summary.schemes.items()]


def rate_unit(rates_bps: Sequence[float]) -> tuple[float, str]:
    """Return the unit, in bit/s and by name, that suits the greatest of these rates."""
    top = max(rates_bps, default=0.0)
    return (1e6, "Mbit/s") if top >= 1e6 else (1e3, "kbit/s") if top >= 1e3 else (1.0, "bit/s")


def cells(rows: Sequence[Row]) -> tuple[list[tuple[str, str]], list[list[str]]]:
    """Return the (title, unit) of each column, and each row's cells."""
    scale, unit = rate_unit([row.scheme.sum_rate_bps for row in rows])

    def rate(mean: float | None, half_width: float | None) -> str:
        spread = "" if half_width is None else f" ± {half_width / scale:.1f}"
        return NONE if mean is None else f"{mean / scale:.1f}{spread}"

    def kbps(row: Row) -> float:
        return float(row.scheme.wire_bytes_per_slot * 8 / row.run.scenario["slot_ms"])

    columns = [
        Column("scheme", "", lambda r: r.name),
        Column("achieved", unit, lambda r: rate(r.scheme.sum_rate_bps, r.scheme.sum_rate_ci95_bps)),
        Column(
            "of bound",
            "%",
            lambda r: _percent(r.scheme.bound_share),
            lambda r: r.scheme.bound_share,
        ),
        Column(
            "guaranteed",
            unit,
            lambda r: rate(r.scheme.guaranteed_rate_bps, r.scheme.guaranteed_rate_ci95_bps),
        ),
        Column("edge", unit, lambda r: f"{r.scheme.edge_rate_bps / scale:.2f}"),
        Column("Jain", "index", lambda r: _fixed(r.scheme.jain_index, 2)),
        Column(
            "limit",
            "dB",
            lambda r: _fixed(r.scheme.interference_limit_db, 2),
            lambda r: r.scheme.limit_maximizes,
        ),
        Column("over I", "%", lambda r: _percent(r.scheme.limit_violation_rate)),
        Column(
            "fallback",
            "%",
            lambda r: _percent(r.scheme.fallback_rate),
            lambda r: r.scheme.fallback_rate,
        ),
        Column(
            "affected",
            "slots",
            lambda r: str(r.scheme.affected_slots),
            lambda r: r.scheme.affected_slots,
        ),
        Column("signaling", "B/slot", lambda r: _amount(r.scheme.wire_bytes_per_slot)),
        Column("", "kbit/s", lambda r: _amount(kbps(r))),
        Column("missed", "%", lambda r: _percent(r.scheme.missed_deadline_rate), _paced),
        Column("slot p50", "µs", lambda r: f"{r.scheme.slot_time_us.p50:.0f}", _paced),
        Column("p99", "µs", lambda r: f"{r.scheme.slot_time_us.p99:.0f}", _paced),
    ]
    shown = [column for column in columns if any(map(column.wanted, rows))]
    return [(c.title, c.unit) for c in shown], [[c.cell(row) for c in shown] for row in rows]


def notes(summary: Summary) -> list[str]:
    """Return what a reader of the table must also know."""
    schemes, found = summary.schemes.values(), []
    if not summary.complete:
        found.append(f"Incomplete: {summary.drops} of {summary.scenario['drops']} drops.")
    if schemes:
        slots = max(scheme.slots for scheme in schemes) // max(summary.drops, 1)
        spread = "; ± is the 95 % interval over drops" if summary.drops > 1 else ""
        drops = f"{summary.drops} drop{'s' * (summary.drops != 1)}"
        found.append(f"{drops} of {slots} slot{'s' * (slots != 1)}{spread}.")
    if summary.bound_bps is not None:
        scale, unit = rate_unit([summary.bound_bps])
        found.append(f"No allocation achieves more than {summary.bound_bps / scale:.1f} {unit}.")
    if objective := next((s.limit_maximizes for s in schemes if s.limit_maximizes), None):
        found.append(f"Each limit maximizes that scheme's {objective}.")
    if affected := sum(scheme.affected_slots for scheme in schemes):
        found.append(f"{affected} slots were affected by a lost process or link.")
    if ignored := sum(sum(scheme.ignored_messages.values()) for scheme in schemes):
        found.append(f"{ignored} stray messages were ignored; summary.json has them by cause.")
    return found + warnings(summary.schemes.items())


def warnings(schemes: Iterable[tuple[str, SchemeSummary]]) -> list[str]:
    """Return each warning once, with the schemes that it concerns."""
    concerned: dict[str, dict[str, None]] = {}
    for name, scheme in schemes:
        for warning in scheme.warnings:
            concerned.setdefault(warning, {})[name] = None
    return [f"Note for {', '.join(names)}: {warning}." for warning, names in concerned.items()]


def _paced(row: Row) -> bool:
    return row.scheme.missed_deadline_rate is not None


def _fixed(value: float | None, digits: int) -> str:
    return NONE if value is None else f"{value:.{digits}f}"


def _percent(share: float | None) -> str:
    if share is not None and 0 < share < 0.0005:
        return "<0.1"
    return "0" if share == 0 else _fixed(None if share is None else 100 * share, 1)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == round(value) else f"{value:.1f}"
