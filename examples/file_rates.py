"""The runs, tables and figure of a study of file rates against backhaul kbit/s."""

from study import FOLDER, cell_kbps, gain, gain_text, print_table, run

from testbed.report.canvas import Chart, changed, house_style, new_figure, save, scheme_style

SILENT = ["reuse-1", "iterative-waterfilling", "autonomous", "gradient@placebo=true"]
FILLS = {0: "full", 5: "left", 30: "none"}  # of the markers, by the delay in ms
MEASURES = {
    "file_edge_rate": "5th-percentile file rate",
    "file_mean_rate": "Mean file rate",
    "file_geomean_rate": "Geometric-mean file rate",
}
# At their default bits: with fewer, `gradient` and `benefit` lost rate on seed 101.
MAIN_SCHEMES = {
    "gradient": [0, 5, 30],
    "gradient@period=4": [5],
    "benefit@period=2": [0],
    "distributed-aware@bits=8": [0],
}


def file_rate_study(name, scenario, loads_mbps, delays_ms):
    """`delays_ms` holds the schemes that signal, each with the delays at which it runs."""
    late = {f"{scheme}@delay_ms={ms}": ms for scheme, own in delays_ms.items() for ms in own}
    runs = [run_at(load, scenario, late) for load in loads_mbps]
    for results in runs:
        print_gains(results)
    with house_style():
        save(_chart(name, runs, late), FOLDER)
    print(f"Wrote {FOLDER / name}.png, .pdf and .csv")


def run_at(load_mbps, scenario, schemes):
    """Return the results of these schemes, beside the silent ones."""
    keys = {"traffic.offered_mbps": load_mbps, "schemes": [*SILENT, *schemes]}
    keys["radio.interference_limit_db"] = 20  # the best of 15, 20 and 25 dB on seed 101
    return run(f"{load_mbps:g}-mbps", scenario | keys)


def print_gains(results):
    print_table(
        f"{_title(results)}; {results.schemes['reuse-1'].files.count} files",
        ["scheme", "kbit/s a cell", *MEASURES.values(), "block errors"],
        [
            [
                scheme,
                f"{cell_kbps(results, scheme):,.0f}",
                *(gain_text(results, scheme, measure) for measure in MEASURES),
                f"{own.block_error_rate:.1%}",
            ]
            for scheme, own in results.schemes.items()
        ],
    )


def _title(results):
    load, plain = results.scenario.traffic.offered_mbps, results.schemes["reuse-1"]
    return f"{load:g} Mbit/s a cell, {100 * plain.utilization:.0f} % busy"


def _chart(name, runs, late):
    curves = {}
    for scheme, delay in late.items():
        curves.setdefault((scheme.partition("@")[0], delay), []).append(scheme)
    styles = {
        (family, delay): changed(scheme_style(family), fillstyle=FILLS[delay], linewidth=0.8)
        for family, delay in curves
    }
    figure, panels = new_figure(
        "Backhaul, kbit/s a cell",
        "",
        [(f"{family}, {delay} ms", style) for (family, delay), style in styles.items()],
        titles=[*map(_title, runs), *[""] * len(runs)],
        columns=len(runs),
        share_y=False,
        left_in=0.85,
    )
    rows = []
    lines = {"file_edge_rate": panels[: len(runs)], "file_mean_rate": panels[len(runs) :]}
    for measure, line in lines.items():
        line[0].set_ylabel(f"{MEASURES[measure]},\n% over the best silent")
        for panel in line[1:]:
            panel.sharey(line[0])
            panel.tick_params(labelleft=False)
        for results, panel in zip(runs, line, strict=True):
            load = results.scenario.traffic.offered_mbps
            for curve, schemes in curves.items():
                points = [(cell_kbps(results, s), *gain(results, s, measure)) for s in schemes]
                rows += [[measure, load, s, *p] for s, p in zip(schemes, points, strict=True)]
                kbps, percent, ci95 = zip(*points, strict=True)
                # The delays of a scheme cost alike, so they are set a little apart.
                apart = [rate * 1.12 ** ([*FILLS].index(curve[1]) - 1) for rate in kbps]
                panel.errorbar(apart, percent, ci95, elinewidth=0.5, **styles[curve])
            panel.axhline(0, color="black", linewidth=0.8)
    costs = [row[3] for row in rows]
    for panel in panels:
        panel.set_xscale("log")
        panel.set_xticks([10, 30, 100, 300, 1000], ["10", "30", "100", "300", "1000"])
        panel.set_xlim(min(costs) / 1.4, max(costs) * 1.4)
        panel.tick_params(which="minor", labelbottom=False)
    header = ["measure", "offered_mbps", "scheme", "cell_kbps", "gain_percent", "ci95_percent"]
    return Chart(name, figure, header, rows)
