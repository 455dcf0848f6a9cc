"""The comparison table, as text cells for the terminal and for the report."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from intercell.results.metrics import (
    EDGE_RATE,
    FILE_MEAN_RATE,
    FILE_MEASURES,
    GEOMEAN_RATE,
    SUM_RATE,
    Measure,
    leading_measures,
)
from intercell.results.summary import SchemeSummary, Summary
from testbed.report.fitting import text_table

NONE = "-"
BROKEN = "!"

_EMPTY = {NONE, "0", "0.0", "0.00", "0.0 ± 0.0", "0.00 ± 0.00"}
_FILE_TITLES = dict(
    zip(FILE_MEASURES, ("5 % file", "mean file", "median file", "geomean file"), strict=True)
)
_MOST_ROWS = 60  # that Python shows of a sweep


class Row(NamedTuple):
    """One scheme of one run."""

    name: str
    scheme: SchemeSummary
    run: Summary


class Column(NamedTuple):
    """A column is shown if it is wanted, and holds more than zeros and dashes."""

    title: str
    unit: str
    cell: Callable[[Row], str]
    wanted: bool = True


def rows_of(summary: Summary) -> list[Row]:
    return [Row(name, scheme, summary) for name, scheme in summary.schemes.items()]


def rate_unit(rates_bps: Sequence[float]) -> tuple[float, str]:
    """Return the unit, in bit/s and by name, that suits the greatest of these rates."""
    top = max(rates_bps, default=0.0)
    return (1e6, "Mbit/s") if top >= 1e6 else (1e3, "kbit/s") if top >= 1e3 else (1.0, "bit/s")


def top_bps(scheme: SchemeSummary, measure: Measure) -> float:
    """Return the upper end of a rate's interval, which an axis and its unit must reach."""
    return float(scheme.get(measure.key) + (scheme.get(measure.ci95_key) or 0.0))


def measures_of(rows: Sequence[Row]) -> tuple[Measure, ...]:
    """Return what all these rows are judged by. Release 1.0.0 stored the sum rate alone.

    A run in which no file arrived has no say, unless all are such.
    """
    rows = [row for row in rows if not row.scheme.files or row.scheme.files.count]
    found = {leading_measures(row.run.scenario) for row in rows}
    stored = all(row.scheme.geomean_rate_bps is not None for row in rows)
    return found.pop() if len(found) == 1 and stored else (SUM_RATE,)


def judged_by(row: Row) -> tuple[Measure, ...]:
    """Return the measures of a row's gains."""
    return FILE_MEASURES if row.scheme.files else measures_of([row])


def cells(rows: Sequence[Row]) -> tuple[list[tuple[str, str]], list[list[str]]]:
    """Return the (title, unit) of each column, and each row's cells."""
    schemes = [row.scheme for row in rows]
    scale, unit = rate_unit([scheme.sum_rate_bps for scheme in schemes])
    fair = any(GEOMEAN_RATE in measures_of([row]) for row in rows)
    files = any(scheme.files for scheme in schemes)
    shown_rates = (FILE_MEAN_RATE,) if files else (EDGE_RATE, GEOMEAN_RATE)
    of_users = [scheme.get(measure.key) or 0.0 for scheme in schemes for measure in shown_rates]
    user_scale, user_unit = rate_unit(of_users) if fair or files else (scale, unit)

    def rate(title: str, measure: Measure) -> Column:
        own = (scale, 1) if measure == SUM_RATE else (user_scale, 2)
        return Column(
            title,
            unit if measure == SUM_RATE else user_unit,
            lambda r: _spread(r.scheme.get(measure.key), r.scheme.get(measure.ci95_key), *own),
        )

    def guaranteed(row: Row) -> str:
        s = row.scheme
        text = _spread(s.guaranteed_rate_bps, s.guaranteed_rate_ci95_bps, scale, 1)
        return f"{BROKEN} {text}" if broken_share(s) else text

    def kbps(row: Row, size: int | None) -> str:
        slots_ms = row.scheme.slots * row.run.scenario["slot_ms"]
        return NONE if size is None else amount(8 * size / slots_ms)

    judged = {measure for row in rows for measure in judged_by(row)}

    def gain(measure: Measure) -> Column:
        wanted = measure in judged or measure in measures_of(rows)
        return Column("gain", "%", lambda row: _gain(row, measure), wanted)

    total = rate("achieved", SUM_RATE)
    edge = rate("edge", EDGE_RATE)
    mean = rate("geomean", GEOMEAN_RATE)
    of_files = [c for m, title in _FILE_TITLES.items() for c in (rate(title, m), gain(m))]
    if measures_of(rows) == FILE_MEASURES:
        rates = [*of_files, total._replace(title="carried")]
    elif measures_of(rows) == (SUM_RATE,):
        rates = [total, gain(SUM_RATE), mean._replace(wanted=fair), gain(GEOMEAN_RATE)]
        rates += [edge, gain(EDGE_RATE), *of_files]
    else:
        rates = [mean, gain(GEOMEAN_RATE), edge, gain(EDGE_RATE), total._replace(title="sum")]
    tuned = any(scheme.limit_maximizes for scheme in schemes)
    several = any(len({s.interference_limit_db for s in r.run.schemes.values()}) > 1 for r in rows)
    paced = any(scheme.missed_deadline_rate is not None for scheme in schemes)
    columns = [
        *rates[:2],  # the leading rate and its gain, and beside them what was paid
        Column("signaling", "B/slot", lambda r: amount(r.scheme.wire_bytes_per_slot)),
        Column("wire", "kbit/s", lambda r: kbps(r, r.scheme.signaling.wire_bytes)),
        Column("packets", "kbit/s", lambda r: kbps(r, r.scheme.signaling.packet_bytes)),
        Column("in sites", "kbit/s", lambda r: kbps(r, within_site_bytes(r.scheme))),
        *rates[2:],
        Column("of bound", "%", lambda r: percent(r.scheme.bound_share)),
        Column("guaranteed", unit, guaranteed),
        Column("unserved", "% users", lambda r: percent(r.scheme.unserved_share), not files),
        Column("Jain", "index", lambda r: _fixed(r.scheme.jain_index, 2), not files),
        Column("utilized", "%", lambda r: percent(r.scheme.utilization), files),
        Column("errors", "% blocks", lambda r: percent(r.scheme.block_error_rate)),
        Column("given up", "% blocks", lambda r: percent((r.scheme.error_rates or [0.0])[-1])),
        Column(
            "limit", "dB", lambda r: _fixed(r.scheme.interference_limit_db, 2), tuned or several
        ),
        Column("over I", "%", lambda r: percent(r.scheme.limit_violation_rate), not files),
        Column("fallback", "%", lambda r: percent(r.scheme.fallback_rate)),
        Column("affected", "slots", lambda r: str(r.scheme.affected_slots)),
        Column("bits", "a value", lambda r: str(r.scheme.bits or NONE)),
        Column("missed", "%", lambda r: percent(r.scheme.missed_deadline_rate)),
        Column("slot p50", "µs", lambda r: f"{r.scheme.slot_time_us.p50:.0f}", paced),
        Column("p99", "µs", lambda r: f"{r.scheme.slot_time_us.p99:.0f}", paced),
    ]
    shown = [Column("scheme", "", lambda r: r.name)]
    for column in columns:
        if column is rates[0] or (column.wanted and {*map(column.cell, rows)} - _EMPTY - {"base"}):
            shown.append(column)
    return [(c.title, c.unit) for c in shown], [[c.cell(row) for c in shown] for row in rows]


def text_lines(summary: Summary) -> list[str]:
    """Return a run's table for a terminal."""
    return text_table(*cells(rows_of(summary)))


def first_rows(body: Sequence[Sequence[str]]) -> tuple[list[list[str]], list[str]]:
    """Return as many rows as Python shows, and a note if there are more."""
    note = f"These are {_MOST_ROWS} of {len(body):,} rows; frame() has all."
    return [[*row] for row in body[:_MOST_ROWS]], ([note] if len(body) > _MOST_ROWS else [])


def within_site_bytes(scheme: SchemeSummary) -> int:
    return scheme.within_site.wire_bytes if scheme.within_site else 0


def broken_share(scheme: SchemeSummary) -> float | None:
    if scheme.broken_guarantee_rate is None and scheme.guaranteed_rate_bps:
        return scheme.limit_violation_rate  # the nearest that release 1.0.0 stored
    return scheme.broken_guarantee_rate


def _gain(row: Row, measure: Measure) -> str:
    gain = row.scheme.gain(measure.name)
    if gain is None or row.scheme.get(measure.key) is None:
        return NONE
    if row.run.schemes[gain.baseline] is row.scheme:
        return "base"
    text = _spread(gain.percent, gain.ci95_percent, 1, 1)
    return f"+{text}" if gain.percent is not None and gain.percent >= 0 else text


def _spread(mean: float | None, half_width: float | None, scale: float, digits: int) -> str:
    spread = "" if half_width is None else f" ± {half_width / scale:.{digits}f}"
    return NONE if mean is None else f"{mean / scale:.{digits}f}{spread}"


def _fixed(value: float | None, digits: int) -> str:
    return NONE if value is None else f"{value:.{digits}f}"


def percent(share: float | None) -> str:
    if share is not None and 0 < share < 0.0005:
        return "<0.1"
    return "0" if share == 0 else _fixed(None if share is None else 100 * share, 1)


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == round(value) else f"{value:.1f}"
