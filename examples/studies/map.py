"""Where do bytes pay? The best gain of signaling, by delay, load, antennas and file size."""

from itertools import product

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from study import AUTONOMOUS, IN_SITE, Study, best, cell_kbps, percent, print_table

FILES_KB, ANTENNAS, LOADS, DELAYS_MS = (50, 500), (1, 2), (0.2, 0.4, 0.6), (0, 5, 20, 50)
# `gradient` sends in every slot, which is of no use on a slow backhaul.
SIGNALING = {
    ms: [f"{scheme}@delay_ms={ms}" for scheme in ("slow-prices", "gradient")[: 1 + (ms <= 5)]]
    for ms in DELAYS_MS
}
SCHEMES = [*AUTONOMOUS, IN_SITE, "slow-prices@placebo=true"]
SCHEMES += [scheme for schemes in SIGNALING.values() for scheme in schemes]

study, runs = Study(__doc__), {}
for kb, load, antennas in product(FILES_KB, LOADS, ANTENNAS):
    keys = {"traffic.file_bytes": 1000 * kb, "traffic.utilization": load}
    keys |= {"receiver.antennas": antennas, "schemes": SCHEMES}
    runs[kb, antennas, load] = study.run(f"{kb}-kb-{antennas}-antennas-{load:.0%}"[:-1], keys)


def gains(results, measure):
    """Return the gain of talk within sites, and then that of the best scheme at each delay."""
    in_site = results.gain(IN_SITE, measure, over=best(results, AUTONOMOUS, measure))
    return [in_site, *(results.gain(best(results, own), measure) for own in SIGNALING.values())]


COLUMNS = ["Within sites", *(f"{ms} ms" for ms in DELAYS_MS)]
for measure, title in ("file_edge_rate", "5th-percentile file"), ("file_mean_rate", "Mean file"):
    print_table(
        f"{title}: talk within sites over autonomous, and the backhaul over the best without it",
        ["kB", "Antennas", "Busy", "Mbit/s a cell", "Drops", *COLUMNS],
        [
            [kb, antennas, f"{load:.0%}", own.scenario.traffic.offered_mbps, own.summary.drops]
            + [percent(gain) for gain in gains(own, measure)]
            for (kb, antennas, load), own in sorted(runs.items())
        ],
    )
print_table(
    "5th-percentile file: slow-prices over autonomous, and the best scheme at 5 ms",
    ["kB", "Antennas", "Busy", *COLUMNS[1:], "Its kbit/s a cell", "Its placebo", "Best at 5 ms"],
    [
        [kb, antennas, f"{load:.0%}"]
        + [percent(own.gain(at[0], over=best(own, AUTONOMOUS))) for at in SIGNALING.values()]
        + [f"{cell_kbps(own, SIGNALING[5][0]):.0f}", percent(own.gain("slow-prices@placebo=true"))]
        + [best(own, SIGNALING[5]).partition("@")[0]]
        for (kb, antennas, load), own in sorted(runs.items())
    ],
)

figure = Figure(figsize=(10.5, 5.6), layout="constrained")
panels = figure.subplots(len(FILES_KB), len(ANTENNAS), sharex=True, sharey=True)
for (kb, antennas), panel in zip(product(FILES_KB, ANTENNAS), panels.flat, strict=True):
    for y, load in enumerate(LOADS):
        for x, gain in enumerate(gains(runs[kb, antennas, load], "file_edge_rate")):
            value, spread = gain.percent or 0.0, gain.ci95_percent or 0.0
            shade = colormaps["Blues" if x else "Greens"](0.15 + min(value, 50) / 110)
            corner = (x - 0.5 - 0.15 * (x == 0), y - 0.5)
            color = shade if value > spread else "0.93"
            panel.add_patch(Rectangle(corner, 1, 1, facecolor=color, edgecolor="white", lw=2))
            words = f"{value:+.0f} ± {spread:.0f}" + "\nno gain" * (value <= spread)
            panel.text(corner[0] + 0.5, y, words, ha="center", va="center")
    panel.set(title=f"{kb} kB files, {antennas} antenna{'s' * (antennas > 1)}", frame_on=False)
    panel.set(xlim=(-0.65, len(DELAYS_MS) + 0.5), ylim=(-0.5, len(LOADS) - 0.5))
    panel.set_xticks([-0.15, *range(1, len(COLUMNS))], COLUMNS)
    panel.set_yticks(range(len(LOADS)), [f"{load:.0%} busy" for load in LOADS])
    panel.tick_params(length=0)
figure.suptitle("Gain in the 5th-percentile file rate, in percent, with its 95 % interval")
figure.supxlabel(
    "Green: what talk within a site gains over no talk at all. Blue: what a backhaul of that delay "
    "adds to the better of those two.",
    fontsize="medium",
)
study.save(figure, "map")
