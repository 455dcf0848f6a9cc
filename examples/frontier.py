"""Rate against bytes: each scheme's best settings of bits, group and period."""

from study import FOLDER, sweep_rows

from intercell.results.summary import SchemeSummary, SignalingTotals
from testbed.report.canvas import Chart, house_style, marker_only, save, scheme_style
from testbed.report.frontier import Curve, frontier_figure

KNOBS = ("signaling.bits", "signaling.group", "signaling.period")
SILENT = ["uncoordinated", "reuse-1", "reuse-hard", "autonomous"]


def sweep(schemes, *values, **changes):
    scenario = {"drops": 25, "slots": 20, "schemes": schemes, **changes}
    return sweep_rows(scenario, dict(zip(KNOBS, values, strict=True)))


rows = sweep(["distributed", "distributed-aware", "benefit"], [2, 4, 8, 32], [1, 2, 5], [1, 5, 20])
rows += sweep(["centralized"], [4, 8, 32], [1, 5], [1, 5, 20])
rows += sweep(["joint"], [4, 8, 32], [1], [1, 20])
rows += sweep(["rntp"], [1], [1, 5], [1, 5, 20])
rows += sweep(["pricing"], [8], [1], [1, 5, 20])
rows += sweep(SILENT, [32], [1], [1], bound=True)

# A setting is on its scheme's frontier if every cheaper one gives less.
fronts = {name: [] for name in [*SILENT, *(row["scheme"] for row in rows)]}
for row in sorted(rows, key=lambda row: (row["wire_bytes"], -row["sum_rate_bps"])):
    front = fronts[row["scheme"]]
    if not front or row["sum_rate_bps"] > front[-1]["sum_rate_bps"]:
        front.append(row)


def point(row):
    """No interval: points share their fading, so it would overstate how their order varies."""
    return SchemeSummary.model_construct(
        slots=row["scored_slots"],
        sum_rate_bps=row["sum_rate_bps"],
        sum_rate_ci95_bps=None,
        signaling=SignalingTotals.model_construct(wire_bytes=row["wire_bytes"]),
    )


bound = rows[-1]["bound_bps"]
columns = ("scheme", *KNOBS, "wire_bytes_per_slot", "sum_rate_bps", "limit_violation_rate")
with house_style():
    curves = [
        Curve(
            name,
            (marker_only if name in SILENT else dict)(scheme_style(name)),
            [*map(point, front)],
        )
        for name, front in fronts.items()
    ]
    figure = frontier_figure(curves, {"upper bound": bound})
    figure.axes[0].set_ylim(bottom=0.9 * min(f[0]["sum_rate_bps"] for f in fronts.values()) / 1e6)
    save(Chart("frontier", figure, columns, [[row[c] for c in columns] for row in rows]), FOLDER)

print("| scheme | bits | group | period | bytes a slot | of the bound | over the limit |")
print("|---" * 7 + "|")
for row in (row for front in fronts.values() for row in front):
    cells = [*(row[c] for c in columns[:4]), f"{row['wire_bytes_per_slot']:.1f}"]
    cells += [f"{row['sum_rate_bps'] / bound:.1%}", f"{row['limit_violation_rate']:.0%}"]
    print("|", " | ".join(map(str, cells)), "|")
print(f"Wrote {FOLDER}/frontier.png, .pdf and .csv")
