"""Where do bytes pay? The best gain of signaling, by delay, load, antennas and file size."""

from itertools import chain, product

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from study import (
    AUTONOMOUS,
    IN_SITE,
    MEASURES,
    PLACEBO,
    Study,
    best,
    cell_kbps,
    percent,
    print_table,
)

FILES_KB, ANTENNAS, LOADS, DELAYS_MS = (50, 500), (1, 2), (0.2, 0.4, 0.6), (0, 5, 20, 50)
THRIFTY = {ms: f"slow-prices@delay_ms={ms}" for ms in DELAYS_MS}  # about 100 kbit/s a cell
SIGNALING = {ms: [scheme] for ms, scheme in THRIFTY.items()}
for ms in (0, 5, 20):  # at 50 ms, a station ignores its messages however often they come
    SIGNALING[ms].append(f"{THRIFTY[ms]}@interval_ms=0")
FOR_THE_MEAN = f"{THRIFTY[5]}@fairness=0"
SCHEMES = [*AUTONOMOUS, *IN_SITE, PLACEBO, *chain(*SIGNALING.values()), FOR_THE_MEAN]

study, runs = Study(__doc__), {}
for kb, load, antennas in product(FILES_KB, LOADS, ANTENNAS):
    keys = {"traffic.file_bytes": 1000 * kb, "traffic.utilization": load}
    keys |= {"receiver.antennas": antennas, "schemes": SCHEMES}
    runs[kb, antennas, load] = study.run(f"{kb}-kb-{antennas}-antennas-{load:.0%}"[:-1], keys)


def in_site_gain(results, measure):
    """Return the gain of the best talk within sites over the best rule with no message."""
    rival = best(results, AUTONOMOUS, measure)
    return results.gain(best(results, IN_SITE, measure), measure, rival)


def edge_gains(results):
    """Return the gain of talk within sites, and then that of the best scheme at each delay."""
    by_delay = [results.gain(best(results, schemes)) for schemes in SIGNALING.values()]
    return [in_site_gain(results, "file_edge_rate"), *by_delay]


COLUMNS = ["Within sites", *(f"{ms} ms" for ms in DELAYS_MS)]
print_table(
    "5th-percentile file: talk within sites over autonomous; a backhaul over the best with none",
    ["kB", "Antennas", "Busy", "Mbit/s a cell", "Drops", *COLUMNS],
    [
        [kb, antennas, f"{load:.0%}", own.scenario.traffic.offered_mbps, own.summary.drops]
        + [percent(gain) for gain in edge_gains(own)]
        for (kb, antennas, load), own in sorted(runs.items())
    ],
)
print_table(
    "5th-percentile file: each scheme's gain over the best with no backhaul, and its kbit/s a cell",
    ["kB", "Antennas", "Busy", *chain(*SIGNALING.values())],
    [
        [kb, antennas, f"{load:.0%}"]
        + [f"{percent(own.gain(s))}; {cell_kbps(own, s):.0f}" for s in chain(*SIGNALING.values())]
        for (kb, antennas, load), own in sorted(runs.items())
    ],
)
print_table(
    "Mean file: talk within sites over autonomous; 5 ms of backhaul over the best with none",
    ["kB", "Antennas", "Busy", "Within sites", "5 ms, fairness=0", "5 ms, fairness=1"],
    [
        [kb, antennas, f"{load:.0%}", percent(in_site_gain(own, "file_mean_rate"))]
        + [percent(own.gain(scheme, "file_mean_rate")) for scheme in (FOR_THE_MEAN, THRIFTY[5])]
        for (kb, antennas, load), own in sorted(runs.items())
    ],
)
# With fairness=1, autonomous differs from slow-prices in the messages alone.
PLAIN, FAIR = AUTONOMOUS
for measure, words in MEASURES.items():
    print_table(
        f"{words}: slow-prices and its placebo over {FAIR}",
        ["kB", "Antennas", "Busy", *COLUMNS, "Placebo"],
        [
            [kb, antennas, f"{load:.0%}"]
            + [percent(own.gain(s, measure, FAIR)) for s in [IN_SITE[1], *THRIFTY.values()]]
            + [percent(own.gain(PLACEBO, measure, FAIR))]
            for (kb, antennas, load), own in sorted(runs.items())
        ],
    )
print_table(
    "With no message: what fairness=1 does to autonomous",
    ["kB", "Antennas", "Busy", *MEASURES.values()],
    [
        [kb, antennas, f"{load:.0%}"]
        + [percent(own.gain(FAIR, measure, PLAIN)) for measure in MEASURES]
        for (kb, antennas, load), own in sorted(runs.items())
    ],
)

figure = Figure(figsize=(10.5, 5.6), layout="constrained")
panels = figure.subplots(len(FILES_KB), len(ANTENNAS), sharex=True, sharey=True)
figure.get_layout_engine().set(wspace=0.06)
for (kb, antennas), panel in zip(product(FILES_KB, ANTENNAS), panels.flat, strict=True):
    for y, load in enumerate(LOADS):
        for x, gain in enumerate(edge_gains(runs[kb, antennas, load])):
            value, spread = gain.percent or 0.0, gain.ci95_percent or 0.0
            shade = colormaps["Blues" if x else "Greens"](0.15 + min(value, 50) / 110)
            corner = (x - 0.5 - 0.15 * (x == 0), y - 0.5)
            color = shade if value > spread else "0.93"
            panel.add_patch(Rectangle(corner, 1, 1, facecolor=color, edgecolor="white", lw=2))
            words = f"{round(value):+d} ± {spread:.0f}"
            if value <= spread:
                words += "\nnone shown"
            panel.text(corner[0] + 0.5, y, words, ha="center", va="center", fontsize="small")
    phone = "1 antenna" if antennas == 1 else f"{antennas} antennas"
    panel.set(title=f"{kb} kB files, {phone}", frame_on=False)
    panel.set(xlim=(-0.65, len(DELAYS_MS) + 0.5), ylim=(-0.5, len(LOADS) - 0.5))
    panel.set_xticks([-0.15, *range(1, len(COLUMNS))], COLUMNS)
    panel.set_yticks(range(len(LOADS)), [f"{load:.0%} busy" for load in LOADS])
    panel.tick_params(length=0)
figure.suptitle("Gain in the 5th-percentile file rate, in percent, with its 95 % interval")
figure.supxlabel(
    "Within sites: over no talk at all. Each delay: what a backhaul adds to the best scheme that "
    "needs none.\nThe scheme is slow-prices, at the better of its default message rate and a "
    "message in every slot.",
    fontsize="medium",
)
study.save(figure, "map")
