"""What does each further kbit/s buy? Gain against backhaul, with `joint` as the yardstick."""

from matplotlib.figure import Figure
from study import AUTONOMOUS, IN_SITE, MEASURES, PLACEBO, Study, cell_kbps, percent, print_table

INTERVALS_MS = (48, 12, 3, 0)
CURVES = [f"slow-prices@fairness=1@interval_ms={ms}" for ms in INTERVALS_MS]
CURVES += [f"slow-prices@fairness=0@interval_ms={ms}" for ms in INTERVALS_MS]
CURVES += [f"gradient@period={slots}" for slots in (4, 1)]
MARKERS = {"slow-prices@fairness=1": "o", "slow-prices@fairness=0": "^"}
MARKERS |= {"gradient": "s", "joint": "D"}
COMMON = {"receiver.antennas": 1, "traffic.file_bytes": 50_000}
# `joint` is slow, so it gets short drops at a lighter load. It needs an instant backhaul, and with
# no free links within sites, every scheme pays for all its messages as `joint` does.
IDEAL = {"backhaul.delay_ms": 0, "backhaul.within_site": "backhaul", "traffic.utilization": 0.4}
IDEAL |= {"slots": 150, "warm_up_slots": 100, "traffic.tail_s": 0.3, "drops": 20}
CASES = {
    "60 % busy, 5 ms, free within sites": ("real", {}, IN_SITE),
    "40 % busy, no delay, all on the backhaul": ("ideal", IDEAL, ["joint"]),
}


def draw(panel, results, measure):
    for family, marker in MARKERS.items():
        if own := [s for s in results.schemes if s.startswith(family) and cell_kbps(results, s)]:
            gains = [results.gain(scheme, measure) for scheme in own]
            panel.errorbar(
                [cell_kbps(results, scheme) for scheme in own],
                [gain.percent or 0.0 for gain in gains],
                [gain.ci95_percent or 0.0 for gain in gains],
                marker=marker,
                label=family,
                capsize=2,
                elinewidth=0.8,
            )
    panel.axhline(0, color="black", linewidth=0.8)
    panel.set(xscale="log", ylabel=f"{MEASURES[measure]} rate, gain in %")
    panel.xaxis.set_major_formatter("{x:,.0f}")


study = Study(__doc__)
figure = Figure(figsize=(10, 6), layout="constrained")
columns = figure.subplots(len(MEASURES), len(CASES), sharex="col").T
for panels, (title, (name, keys, more)) in zip(columns, CASES.items(), strict=True):
    schemes = [*AUTONOMOUS, PLACEBO, *CURVES, *more]
    results = study.run(name, COMMON | keys | {"schemes": schemes})
    print_table(
        f"{title}; {results.summary.drops} drops; each gain over its own baseline, at +0.0",
        ["Scheme", "kbit/s a cell", *MEASURES.values()],
        [
            [scheme, f"{cell_kbps(results, scheme):,.0f}"]
            + [percent(results.gain(scheme, measure)) for measure in MEASURES]
            for scheme in schemes
        ],
    )
    for panel, measure in zip(panels, MEASURES, strict=True):
        draw(panel, results, measure)
    panels[0].set_title(title)
    panels[0].legend(*panels[0].get_legend_handles_labels(), frameon=False)
    panels[-1].set_xlabel("Backhaul, kbit/s a cell")
figure.supxlabel(
    "Gains are over the best scheme that needs no backhaul, with 95 % intervals.\n"
    "fairness=1 aims at the slowest files, while the others aim at the geometric mean.",
    fontsize="medium",
)
study.save(figure, "bytes")
