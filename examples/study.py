"""What the studies share. The drawing functions that they use are not public."""

import os
import sys
from pathlib import Path

import intercell
from testbed.report.canvas import house_style, save
from testbed.sweep.curves import CurveSpec, curves_chart

# A study writes to the folder that its command names, or else to results/<study>.
FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else f"results/{Path(sys.argv[0]).stem}")

# No scheme was tuned on this seed.
NETWORK = {
    "seed": 2027,
    "network.layout": "hex",
    "network.sites": 7,
    "network.users_per_cell": 10,
    "radio.subcarriers": 24,
    "radio.subcarrier_bandwidth_hz": 375e3,
}
# What sets a real radio apart. A slot of 2.5 ms gives the files that percentiles need in minutes.
SLOT = {"slot_ms": 2.5}
FAIR = {"scheduler.weights": "proportional-fair"}
CEILING = {"radio.rate_model": "lte-cqi", "radio.snr_gap_db": 2, "link.overhead": 0.25}
REPORTS = {"csi.period_slots": 2, "csi.delay_slots": 2, "csi.subband": 3, "csi.step_db": 2}
ADAPTATION = {"link.adaptation": "olla", "link.ack_delay_slots": 2}
FILES = {"traffic.model": "ftp", "traffic.file_bytes": 50_000, "traffic.tail_s": 2}
FILES |= {"warm_up_slots": 300}
REAL = SLOT | FAIR | CEILING | REPORTS | ADAPTATION | FILES

# The strongest that send nothing. Of −3, −6 and −10 dB, the last gave the best edge on seed 101.
SILENT = ["reuse-1", "reuse-soft@low_power_db=-10", "iterative-waterfilling", "autonomous"]


def run(name, scenario):
    """Return the results of a run on all cores. What its folder already holds is not run again."""
    out = FOLDER / name
    print(f"Running {out}", file=sys.stderr)
    resume = (out / "summary.json").exists()
    return intercell.run(scenario, engine="inline", workers=os.cpu_count(), out=out, resume=resume)


def sweep_rows(scenario, vary):
    """Return the rows of sweep.csv as dicts, so that a study needs no pandas."""
    return intercell.sweep(scenario, vary)._rows()


def gain(results, scheme, measure):
    """Return the percent over the silent scheme that is best by this measure, and its interval."""
    found = results.gain(scheme, measure)
    return found.percent, found.ci95_percent


def gain_text(results, scheme, measure):
    """Return the gain, or for the baseline itself its rate."""
    found, own = results.gain(scheme, measure), results.schemes[scheme]
    if scheme == found.baseline:
        figures = own.files if measure.startswith("file_") else own
        return f"{getattr(figures, measure.removeprefix('file_') + '_bps') / 1e6:.2f} Mbit/s"
    if found.percent is None:
        return found.note
    return f"{found.percent:+.1f} ± {found.ci95_percent:.1f} %"


def cell_kbps(results, scheme):
    """Return the kbit/s of packets, headers included, that a cell sends on average."""
    own, cells = results.schemes[scheme], len(set(results.table("cells")["cell"]))
    return 8 * own.signaling.packet_bytes / (own.slots * results.scenario.slot_ms * cells)


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|")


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
    header = [*(key.rpartition(".")[2] for key in keys), *schemes]
    cells = [[*point, *(cell(found[s], found) for s in schemes)] for point, found in lines.items()]
    print_table(title, header, cells)


def gain_percent(row, _):
    """The gain in sum rate at a sweep's point, or for the baseline itself its rate."""
    if row["scheme"] == row["sum_rate_gain_baseline"]:
        return f"{row['sum_rate_bps'] / 1e6:.1f} Mbit/s"
    return f"{row['sum_rate_gain_percent']:+.1f} ± {row['sum_rate_gain_ci95_percent']:.1f} %"
