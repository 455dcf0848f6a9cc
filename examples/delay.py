"""What survives the backhaul: rates under delay, the guarantee, and what that is worth."""

import study
from matplotlib.scale import SymmetricalLogScale
from study import draw, gain, gain_percent, gain_text, print_table, run, sweep_rows, tabulate

LIMITED = ["distributed-aware", "distributed-safe"]

delays = [0, 1, 2, 5, 10, 20, 40]
vary = {"backhaul.delay_ms": delays, "channel.speed_kmh": [3, 30, 120]}
scenario = {"seed": 2027, "drops": 30, "slots": 4}
rows = sweep_rows(
    {**scenario, "schemes": ["reuse-hard", "autonomous", *LIMITED, "centralized", "benefit"]}, vary
)
scale = SymmetricalLogScale(None, linthresh=1, linscale=0.3)
draw("delay", vary, rows, xscale=scale, xticks=delays, xticklabels=delays, xlim=(-0.3, 50))
rows.sort(key=lambda row: row["channel.speed_kmh"])
keys = [*reversed(vary)]
tabulate("Against the best silent", keys, rows, gain_percent)
tabulate("Over the limit", keys, rows, lambda row, _: f"{row['limit_violation_rate']:.0%}")
ideal = {
    row["channel.speed_kmh"]: row["sum_rate_bps"]
    for row in rows
    if (row["scheme"], row["backhaul.delay_ms"]) == (LIMITED[0], 0)
}
tabulate(
    "Of distributed-aware with no delay",
    keys,
    [row for row in rows if row["scheme"] in LIMITED],
    lambda row, _: f"{row['sum_rate_bps'] / ideal[row['channel.speed_kmh']]:.1%}",
)

scenario = {"seed": 2027, "drops": 8, "slots": 600, "backhaul.delay_ms": 5}
scenario |= study.FAIR | study.CEILING | study.FILES | {"link.adaptation": "olla"}
scenario |= {"network.attach": "strongest", "traffic.offered_mbps": 12}
scenario["schemes"] = ["reuse-1", "reuse-hard", "iterative-waterfilling", "autonomous"]
scenario["schemes"] += [*LIMITED, "gradient"]
for speed in (3, 30):
    results = run(f"files-{speed}-kmh", scenario | {"channel.speed_kmh": speed})
    print_table(
        f"Two cells with files and link adaptation, at 5 ms and {speed} km/h",
        ["scheme", "over the limit", "block errors", "5th-percentile file", "mean file"],
        [
            [name, f"{own.limit_violation_rate:.1%}", f"{own.block_error_rate:.1%}"]
            + [
                gain_text(results, name, measure)
                for measure in ("file_edge_rate", "file_mean_rate")
            ]
            for name, own in results.schemes.items()
        ],
    )

scenario = study.NETWORK | study.FAIR | {"network.sites": 1, "drops": 6, "slots": 40}
late = [f"gradient@delay_ms={delay}@loss=0.3" for delay in (1, 5, 50)]
lines = []
for model in ("shannon", "attenuated-shannon", "lte-cqi", "nr-cqi"):
    for speed in (3, 120):
        keys = {"radio.rate_model": model, "channel.speed_kmh": speed}
        results = run(
            f"{model}-{speed}-kmh", scenario | keys | {"schemes": ["reuse-1", "autonomous", *late]}
        )
        gains = [gain(results, name, "geomean_rate") for name in late]
        lines.append([model, speed, *("{:+.1f} ± {:.1f} %".format(*own) for own in gains)])
print_table(
    "Three sectors: geometric mean over the best silent", ["rate model", "km/h", *late], lines
)
