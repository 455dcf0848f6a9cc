"""Which assumption changes the answer: each scheme's gain as a real radio comes in by parts."""

import study
from study import FOLDER, SILENT, gain, gain_text, print_table, run

from testbed.report.canvas import Chart, house_style, new_figure, save, scheme_style

SCHEMES = ["joint", "gradient", "benefit", "distributed-aware"]
LIMIT = "radio.interference_limit_db"  # of `distributed-aware`: its best on seed 101, to 5 dB
STEPS = {  # each adds its keys to those before, and has the measure that it is judged by
    "Sum rate": ({"slots": 10, LIMIT: 30}, "sum_rate"),
    "Fair weights": (study.FAIR | {"slots": 40, LIMIT: 25}, "geomean_rate"),
    "CQI table": (study.CEILING | {LIMIT: 20}, "geomean_rate"),
    "Late reports": (study.REPORTS | {"csi.subband": 2}, "geomean_rate"),
    "Block errors": (study.ADAPTATION, "geomean_rate"),
    "Files": (
        study.FILES | {"traffic.offered_mbps": 6, "slots": 150, "traffic.tail_s": 0.5},
        "file_mean_rate",
    ),
}

# Few subcarriers spare `joint` time.
scenario = study.NETWORK | study.SLOT | {"drops": 4, "schemes": SILENT + SCHEMES}
scenario |= {"radio.subcarriers": 12, "radio.subcarrier_bandwidth_hz": 750e3}
runs = {}
for step, (keys, _) in STEPS.items():
    scenario |= keys
    runs[step] = run(step.lower().replace(" ", "-"), scenario)

MEASURES = {
    "Sum, geometric mean or mean file rate": {step: own for step, (_, own) in STEPS.items()},
    "5th percentile of users or files": dict.fromkeys([*STEPS][1:], "edge_rate")
    | {"Files": "file_edge_rate"},
}
rows = []
with house_style():
    legend = [(name, scheme_style(name)) for name in SCHEMES]
    figure, panels = new_figure(
        "",
        "% over the best silent",
        legend,
        titles=[*MEASURES],
        panel_in=(3.6, 2.5),
        share_y=False,
        gap_in=0.5,
    )
    for panel, (title, measures) in zip(panels, MEASURES.items(), strict=True):
        print_table(
            title,
            ["", *SILENT, *SCHEMES],
            [
                [step, *(gain_text(runs[step], name, measure) for name in SILENT + SCHEMES)]
                for step, measure in measures.items()
            ],
        )
        for shift, name in enumerate(SCHEMES):
            points = [[step, m, name, *gain(runs[step], name, m)] for step, m in measures.items()]
            *_, percent, ci95 = zip(*points, strict=True)
            places = [place + 0.06 * (shift - 1.5) for place in range(len(points))]
            panel.errorbar(places, percent, ci95, elinewidth=0.5, **scheme_style(name))
            rows += points
        panel.axhline(0, color="black", linewidth=0.8)
        panel.locator_params(axis="y", nbins=9)
        panel.set_xticks(range(len(measures)), [step.replace(" ", "\n") for step in measures])
    header = ["step", "measure", "scheme", "gain_percent", "ci95_percent"]
    save(Chart("assumptions", figure, header, rows), FOLDER)
print(f"Wrote {FOLDER}/assumptions.png, .pdf and .csv")
