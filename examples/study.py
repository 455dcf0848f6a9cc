"""What the studies share. The sweep and drawing functions that they use are not public."""

import sys
from pathlib import Path

from testbed.report.canvas import house_style, save
from testbed.sweep.curves import CurveSpec, curves_chart

# A study writes to the folder that its command names, or else to results/<study>.
FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else f"results/{Path(sys.argv[0]).stem}")


def draw(name, vary, rows, title="Achieved sum rate", column="sum_rate_bps", interval=None, **axes):
    """Save a column of a sweep's rows against its first key. `axes` is set on every panel."""
    with house_style():
        chart = curves_chart(vary, rows, CurveSpec(name, title, column, interval))
        for panel in chart.figure.axes:
            for setting, value in axes.items():
                panel.set(**{setting: value})
        save(chart, FOLDER)
    print(f"Wrote {FOLDER / name}.png, .pdf and .csv")


def tabulate(title, keys, rows, cell):
    """Print a Markdown table with a line for each point and a column for each scheme."""
    lines = {}
    for row in rows:
        lines.setdefault(tuple(row[key] for key in keys), {})[row["scheme"]] = row
    schemes = list(next(iter(lines.values())))
    print(f"\n{title}\n")
    print("|", " | ".join([*(key.rpartition(".")[2] for key in keys), *schemes]), "|")
    print("|---" * (len(keys) + len(schemes)) + "|")
    for point, found in lines.items():
        print(
            "|",
            " | ".join([*map(str, point), *(cell(found[name], found) for name in schemes)]),
            "|",
        )


def gain_percent(row, found):
    """The paired difference from the sweep's baseline, with its 95 % interval."""
    if row["scheme"] == row["baseline"]:
        return f"{row['sum_rate_bps'] / 1e6:.1f} Mbit/s"
    base = found[row["baseline"]]["sum_rate_bps"] / 100
    return f"{row['difference_bps'] / base:+.1f} ± {row['difference_ci95_bps'] / base:.1f} %"
