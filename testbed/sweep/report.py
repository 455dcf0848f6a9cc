"""The page of a sweep."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from intercell.results import metrics
from intercell.results.metrics import EDGE_RATE, GEOMEAN_RATE, SUM_RATE
from intercell.results.summary import Found, Summary
from intercell.units import counted
from testbed.report import table
from testbed.report.answers import findings, why_it_stopped
from testbed.report.canvas import Chart, house_style, scheme_style, shown
from testbed.report.differences import differences_name
from testbed.report.frontier import Curve, frontier_figure
from testbed.report.notes import gain_notes, point_notes, warnings
from testbed.report.page import OrderPdf, Page
from testbed.report.series import run_names
from testbed.report.settings import add_settings, flattened
from testbed.running.tasks import Point
from testbed.sweep.curves import (
    MOST_PANELS,
    CurveSpec,
    curves_chart,
    key_label,
    panel_title,
    split_axes,
)
from testbed.sweep.grid import Grid, point_text, value_text
from testbed.sweep.store import Outcome, Row, csv_rows, tidy_rows

_MOST_TABLE_ROWS, _MOST_POINT_NOTES = 2000, 40
_RATES = {
    rate: CurveSpec(
        rate.name.replace("_", "-"),
        rate.title,
        rate.key,
        rate.ci95_key,
        f"{what} Bars are 95 % intervals over drops, where there are several.",
    )
    for rate, what in (
        (SUM_RATE, "Mean achieved sum rate."),
        (GEOMEAN_RATE, "The geometric mean of user rates, at which fair weights aim."),
        (EDGE_RATE, "The 5th percentile of user rates."),
        *((rate, "A file's rate is its size over its time.") for rate in metrics.FILE_MEASURES),
    )
}
_UTILIZATION = CurveSpec(
    "utilization", "Utilization", "utilization", None, "The share of subcarriers with power."
)
_SIGNALING = CurveSpec(
    "signaling", "Signaling", "wire_bytes_per_slot", None, "Wire bytes on all links."
)
_OTHERS = (
    CurveSpec(
        "block-errors", "Block errors", "block_error_rate", None, "The share of blocks lost."
    ),
    CurveSpec(
        "violations",
        "Over the limit",
        "limit_violation_rate",
        None,
        "The share of powered subcarriers whose user received more interference than the limit.",
    ),
    CurveSpec(
        "fallbacks",
        "Fallbacks",
        "fallback_rate",
        None,
        "The share of the stations' slots in which they had no usable message.",
    ),
)
FIGURES: tuple[str, ...] = ("frontier", "differences", "edge-differences", "utilization")
FIGURES += ("file-mean-differences", "file-median-differences", "file-geomean-differences")
FIGURES += tuple(measure.name for measure in (*_RATES.values(), _SIGNALING, *_OTHERS))


def write_sweep_report(
    grid: Grid,
    outcomes: Mapping[int, Outcome],
    source: Path,
    folder: Path,
    order_pdf: OrderPdf | None = None,
) -> None:
    page = Page(folder, f"Sweep {run_names([source])[0]}", FIGURES, order_pdf)
    for key, values in grid.vary.items():
        page.paragraph(f"{key}: {', '.join(map(value_text, values))}")
    if len(outcomes) < len(grid.points):
        done = f"{len(outcomes)} of {counted(len(grid.points), 'point')}"
        page.warning(f"This sweep is incomplete, with {done}.")
    if (panels := len(split_axes(grid.vary)[1])) > MOST_PANELS:
        page.warning(f"Figures show {MOST_PANELS} of {panels} panels; their CSV files have all.")
    for note in sweep_notes(grid, outcomes):
        page.paragraph(note)
    with house_style():
        for heading, draw in sweep_charts(grid, outcomes).values():
            page.heading(heading)
            page.chart(draw())
    page.heading("All points")
    header, body = table_cells(grid, outcomes)
    page.table(header, body[:_MOST_TABLE_ROWS], len(grid.vary) + 1)
    if len(body) > _MOST_TABLE_ROWS:
        page.paragraph(f"These are {_MOST_TABLE_ROWS:,} of {len(body):,} rows; sweep.csv has all.")
    page.heading("Scenario")
    flat = [flattened(point.scenario) for point in grid.points]
    shared = {
        key: value for key, value in flat[0].items() if all(t.get(key) == value for t in flat)
    }
    add_settings(page, [""], [shared])
    page.write()


def sweep_charts(
    grid: Grid, outcomes: Mapping[int, Outcome]
) -> dict[str, tuple[str, Callable[[], Chart]]]:
    """Return each figure's heading and how to draw it, by name. The main one is first."""
    rows = tidy_rows(grid, outcomes)
    table_rows = [row for _, row in _table_rows(grid, outcomes)]
    with_files = [row for row in table_rows if row.scheme.get("file_count")]
    leading = table.measures_of(with_files or table_rows)
    fair = any(GEOMEAN_RATE in table.measures_of([row]) for row in table_rows)
    files = leading == metrics.FILE_MEASURES
    unwanted = set() if fair else {GEOMEAN_RATE}
    if files:
        unwanted.add(EDGE_RATE)
    others = [_RATES[rate] for rate in leading[1:]]
    others += [*map(_gain, leading, range(len(leading)))]
    others += [_RATES[rate] for rate in _RATES if rate not in {*unwanted, *leading}]
    if any(row.scheme.files is not None for row in table_rows):
        others += [_UTILIZATION]
    main = _RATES[leading[0]]
    charts: dict[str, tuple[str, Callable[[], Chart]]] = {}
    charts[main.name] = main.title, partial(curves_chart, grid.vary, rows, main)
    if any(row[_SIGNALING.column] for row in rows):
        charts["signaling"] = "What it costs", partial(curves_chart, grid.vary, rows, _SIGNALING)
    sizes = {(row["scheme"], row["wire_bytes_per_slot"]) for row in rows}
    # Bytes also grow with the load, and that is nothing that they buy.
    by_load = split_axes(grid.vary)[0].startswith("traffic.")
    if len(sizes) > len({scheme for scheme, _ in sizes}) and not by_load:
        frontier = partial(_frontier, grid, outcomes, rows, leading[0])
        charts["frontier"] = "What signaling buys", frontier
    for measure in (*others, *_OTHERS):
        if any(row[measure.column] for row in rows):
            charts[measure.name] = measure.title, partial(curves_chart, grid.vary, rows, measure)
    return charts


def table_cells(
    grid: Grid, outcomes: Mapping[int, Outcome]
) -> tuple[list[tuple[str, str]], list[list[str]]]:
    """Return the comparison table of a run, with a column in front for each varied key."""
    settings, rows = zip(*_table_rows(grid, outcomes), strict=True)
    header, body = table.cells(rows)
    lines = [front + line for front, line in zip(settings, body, strict=True)]
    return [*(key_label(key) for key in grid.vary), *header], lines


def _table_rows(
    grid: Grid, outcomes: Mapping[int, Outcome]
) -> Iterator[tuple[list[str], table.Row]]:
    for number in sorted(outcomes):
        point = grid.points[number]
        for row in table.rows_of(_summary(point, outcomes[number])):
            yield [*map(value_text, point.values.values())], row


def _summary(point: Point, outcome: Outcome) -> Summary:
    drops = len(next(iter(outcome.drop_rates_bps.values())))
    run = {"scenario": point.scenario, "schemes": outcome.schemes, "drops": drops}
    return Summary(version=point.version, engine="", complete=True, **run)


def _gain(rate: metrics.Measure, place: int) -> CurveSpec:
    column = f"{rate.name}_gain"
    return CurveSpec(
        differences_name(rate, place),
        f"Gain: {rate.title.lower()}",
        f"{column}_percent",
        f"{column}_ci95_percent",
        f"{rate.title} over that of the baseline, with the 95 % intervals of that ratio. At each "
        "point, the baseline is the best scheme that sent nothing, or else the first scheme.",
        (f"{column}_baseline", rate.difference_key, rate.difference_ci95_key, "baseline"),
    )


def _frontier(
    grid: Grid, outcomes: Mapping[int, Outcome], rows: Sequence[Row], rate: metrics.Measure
) -> Chart:
    key, panels = split_axes(grid.vary)
    curves, panels = [], panels[:MOST_PANELS]
    for panel, others in enumerate(panels):
        inside = [
            (grid.points[number].values[key], outcomes[number].schemes)
            for number in sorted(outcomes)
            if all(grid.points[number].values[k] == value for k, value in others.items())
        ]
        if inside:
            for name in inside[0][1]:
                ordered = sorted(inside, key=lambda point: point[1][name].wire_bytes_per_slot)
                names = [shown(value_text(value))[:12] for value, _ in ordered]
                points = [schemes[name] for _, schemes in ordered]
                curves.append(Curve(name, scheme_style(name), points, names, panel))
    bound, *other_bounds = {outcome.bound_bps for outcome in outcomes.values()}
    shared_bound = {"upper bound": bound} if bound and not other_bounds and rate == SUM_RATE else {}
    columns = [*grid.vary, "scheme", "wire_bytes_per_slot", rate.key, rate.ci95_key]
    caption = (
        f"{rate.title} against the wire bytes on all links. A line joins the values of {key}, "
        "which stand beside its points where there is room."
    )
    figure = frontier_figure(
        curves,
        shared_bound,
        rate,
        [*map(panel_title, panels)],
        ", ".join(filter(None, key_label(key))),
    )
    return Chart("frontier", figure, columns, csv_rows(rows, columns), caption)


def sweep_notes(grid: Grid, outcomes: Mapping[int, Outcome]) -> list[str]:
    rows = [row for _, row in _table_rows(grid, outcomes)]
    notes = point_notes([_summary(grid.points[n], outcomes[n]) for n in sorted(outcomes)])
    notes += gain_notes(rows) + warnings((row.name, row.scheme) for row in rows)
    at_points: dict[str, list[str]] = {}
    for number, outcome in sorted(outcomes.items()):
        point = grid.points[number]
        said = findings(
            outcome.found or Found(), point.scenario.get("traffic", {}).get("utilization")
        )
        for note in said + why_it_stopped(_summary(point, outcome)):
            at_points.setdefault(note, []).append(point_text(point.values))
    for note, places in [*at_points.items()][:_MOST_POINT_NOTES]:
        notes.append(
            note if len(places) == len(outcomes) > 1 else f"At {'; '.join(places)}: {note}"
        )
    if len(at_points) > _MOST_POINT_NOTES:
        notes.append("sweep.csv has the drops, the load and the tuned values of every point.")
    return notes + grid.tables[:_MOST_POINT_NOTES]
