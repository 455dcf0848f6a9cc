"""The page of one run or several: what it says, and in which order."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from intercell.results.reader import Results
from intercell.scenario.variants import PLACEBO
from intercell.schemes.registry import BUILT_IN, named
from intercell.units import counted
from testbed.report.answers import answers
from testbed.report.canvas import Chart, house_style
from testbed.report.differences import differences_chart, differences_name, every_pair
from testbed.report.exchange import exchange_chart
from testbed.report.frontier import frontier_chart
from testbed.report.link_bytes import link_bytes_chart
from testbed.report.network_map import gain_map_chart, has_positions, map_chart
from testbed.report.notes import run_notes
from testbed.report.page import OrderPdf, Page
from testbed.report.powers import powers_chart
from testbed.report.series import Series, run_names, series_of
from testbed.report.settings import add_settings, describe
from testbed.report.table import cells, measures_of
from testbed.report.user_rates import rates_chart

FIGURES = (
    "frontier",
    "differences",
    "edge-differences",
    "user-rates",
    *("file-rates", "file-mean-differences", "file-median-differences"),
    "file-geomean-differences",
    *("map", "gain-map"),
    "exchange",
    "powers",
    "link-bytes",
)

_GLOSSARY = {  # by the title of a column
    "achieved": "Achieved is the sum rate that the air delivered.",
    "guaranteed": "Guaranteed is what a scheme promised before sending.",
    "edge": "Edge is the 5th percentile of user rates.",
    "unserved": "Unserved is the share of users who got nothing in their drop.",
    "gain": "A gain is the ratio of two schemes' rates on the same drops, less one.",
    "utilized": "Utilized is the share of subcarriers with power.",
    "errors": "Errors is the share of blocks that were lost.",
    "over I": "Over I is the share of powered subcarriers whose user received more interference "
    "than the limit.",
}


def write_report(runs: Sequence[Results], folder: Path, order_pdf: OrderPdf | None = None) -> None:
    """Write `report.html`, and each figure as PDF, PNG and CSV in `figures/`."""
    names = run_names([run.folder for run in runs])
    series = series_of(runs, names)
    title = f"Run {names[0]}" if len(runs) == 1 else f"Comparison of {len(runs)} runs"
    page = Page(folder, title, FIGURES, order_pdf)
    prefixes = [f"{name}: " if len(runs) > 1 else "" for name in names]
    for place, (run, prefix) in enumerate(zip(runs, prefixes, strict=True)):
        _introduce(page, run, prefix, [own for own in series if own.run == place])
    if rows := [own.row for own in series]:
        charts = run_charts(series, names)
        with house_style():
            page.heading("What signaling buys")
            for run, prefix in zip(runs, prefixes, strict=True):
                if run.schemes:
                    for answer in answers(run._with_gains):
                        page.paragraph(prefix + answer)
            page.chart(charts["frontier"]())
            header, body = cells(rows)
            page.table(header, body)
            for run, prefix in zip(runs, prefixes, strict=True):
                page.paragraph(prefix + " ".join(run_notes(run._with_gains)))
            page.paragraph(" ".join(text for t, text in _GLOSSARY.items() if t in dict(header)))
            _add_schemes(page, series)
            _add_details(page, series, charts)
    page.heading("Scenario")
    add_settings(page, names, [run.summary.scenario for run in runs])
    page.write()


def _introduce(page: Page, run: Results, prefix: str, series: Sequence[Series]) -> None:
    summary = run.summary
    if series:
        tables = series[0].tables
        users = int(tables["users"]["user"].max()) + 1
        page.paragraph(prefix + describe(summary.scenario, len(tables["cells"]["cell"]), users))
    if not summary.complete:
        cause = f" It ended with: {summary.error}" if summary.error else ""
        done = f"{summary.drops} of {counted(summary.scenario['drops'], 'drop')}"
        page.warning(f"{prefix}This run is incomplete, with {done}.{cause}")
    if affected := sum(scheme.affected_slots for scheme in summary.schemes.values()):
        page.warning(
            f"{prefix}A lost process or link affected {counted(affected, 'slot')}. "
            "The figures include them, so a rerun will give other numbers."
        )


def _add_schemes(page: Page, series: Sequence[Series]) -> None:
    lines = {own.scheme: _description(own) for own in series}
    page.heading("The schemes")
    page.table([("scheme", ""), ("what it does", "")], [*lines.items()], text_columns=2)


def _description(series: Series) -> str:
    name, _, settings = series.scheme.partition("@")
    text = series.figures.description
    if text is None and name in BUILT_IN:  # earlier releases stored none
        text = named(name).summary
    text = text or "A scheme of your own. The first line of its docstring would stand here."
    if PLACEBO in series.scheme:
        return f"The code of {series.scheme.replace(PLACEBO, '')} on fixed messages; it sends none."
    return f"{text.replace('`', '')}" + (
        f" With {settings.replace('@', ', ')}." if settings else ""
    )


def run_charts(series: Sequence[Series], names: Sequence[str]) -> dict[str, Callable[[], Chart]]:
    """Return how to draw each figure that these schemes have, by name. The main one is first."""
    measures = measures_of([own.row for own in series])
    charts: dict[str, Callable[[], Chart]] = {}
    charts["frontier"] = partial(frontier_chart, series, measures[0])
    if len(rated := _rated(series)) > 1:
        for place, measure in enumerate(measures):
            name = differences_name(measure, place)
            charts[name] = partial(differences_chart, rated, measures, place)
    if with_files := [own for own in series if own.figures.get("file_count")]:
        charts["file-rates"] = partial(rates_chart, with_files, "file")
    if full_buffers := [own for own in series if not own.figures.files]:
        charts["user-rates"] = partial(rates_chart, full_buffers, "user")
    if placed := next(filter(has_positions, series), None):
        charts["map"] = partial(map_chart, placed, names[placed.run] if len(names) > 1 else "")
        beside = {own.scheme: own for own in series if own.run == placed.run}
        if (base := beside.pop(placed.figures.baseline or "", None)) and beside:
            charts["gain-map"] = partial(gain_map_chart, base, [*beside.values()])
    if logged := [own for own in series if own.messages]:
        charts["exchange"] = partial(exchange_chart, logged, measures[0])
    if shot := [own for own in series if len(own.tables["snapshot"]["cell"])]:
        charts["powers"] = partial(powers_chart, shot)
    if any(own.tables["links"]["wire_bytes"].any() for own in series):
        charts["link-bytes"] = partial(link_bytes_chart, series)
    return charts


def _rated(series: Sequence[Series]) -> list[Series]:
    """Return those that have the leading rate. A run in which no file arrived lacks it."""
    leading = measures_of([own.row for own in series])[0]
    return [own for own in series if own.figures.get(leading.key) is not None]


def _add_details(
    page: Page, series: Sequence[Series], charts: dict[str, Callable[[], Chart]]
) -> None:
    def section(heading: str, ending: str, otherwise: str = "") -> None:
        """Show the figures whose names end so."""
        drawn = [draw for name, draw in charts.items() if name.endswith(ending)]
        if drawn or otherwise:
            page.heading(heading)
        for draw in drawn:
            page.chart(draw())
        if otherwise and not drawn:
            page.paragraph(otherwise)

    unlogged = "No message is in the log. The key log_slots keeps more slots."
    if all("log_slots" not in own.summary.scenario for own in series):
        unlogged = "The release that made these results kept no message log."
    signals = not all(own.figures.silent for own in series)
    section("The exchange in one slot", "exchange", unlogged if signals else "")
    section("Differences between schemes", "differences")
    if len(rated := _rated(series)) > 1:
        leading = measures_of([own.row for own in series])[0]
        page.table(*every_pair(rated, leading), text_columns=2, folded_under="Every pair")
    section("File rates", "file-rates")
    section("User rates", "user-rates")
    section("Map", "map", "There is no map: this channel has gains but no positions.")
    section("Powers and caps", "powers")
    section("Bytes by link", "link-bytes", "No scheme sent a message.")
