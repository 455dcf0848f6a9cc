"""What the studies share. Copy this folder, and change network.toml, to study your own network."""

import argparse
import sys
from pathlib import Path

import intercell

# The rule with no message, as tuned on seed 101 for the mean file and for the slowest files.
AUTONOMOUS = ["autonomous", "autonomous@fairness=1"]
# Talk within sites needs no backhaul either, and is tuned for the same two ends.
IN_SITE = ["slow-prices@between_sites=none@fairness=0", "slow-prices@between_sites=none"]
PLACEBO = "slow-prices@placebo=true"
MEASURES = {"file_edge_rate": "5th-percentile file", "file_mean_rate": "Mean file"}
NETWORK = Path(__file__).with_name("network.toml")


class Study:
    """The runs of one script, in a folder from which the same command resumes."""

    def __init__(self, description):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("out", nargs="?", type=Path, help="the folder of the runs and figure")
        parser.add_argument(
            "--quick", action="store_true", help="a trial of the script, whose figures mean nothing"
        )
        arguments = parser.parse_args()
        self.quick = arguments.quick
        # A trial has a folder of its own, because the study cannot resume from a trial's runs.
        name = Path(sys.argv[0]).stem
        self.folder = arguments.out or Path("results", f"{name}-quick" if self.quick else name)

    def run(self, name, keys, scenario=NETWORK):
        out = self.folder / name
        print(f"Running {out}", file=sys.stderr)
        if self.quick:
            keys = keys | {"drops": 2, "precision": 0, "slots": 20, "warm_up_slots": 0}
            if scenario == NETWORK:
                keys = {key: own for key, own in keys.items() if key != "traffic.utilization"}
                keys |= {"network.sites": 1, "traffic.offered_mbps": 20, "link.target_bler": 0.5}
        try:
            chosen = intercell.load_scenario(scenario, keys)
            return intercell.run(chosen, out=out, resume=(out / "summary.json").exists())
        except (intercell.InputError, intercell.RunError) as error:
            if str(error).startswith("cannot resume"):
                sys.exit(f"{error}\nTo start afresh, name another folder: {sys.argv[0]} FOLDER")
            sys.exit(str(error))
        except KeyboardInterrupt:
            sys.exit("Interrupted. The same command goes on from here.")

    def save(self, figure, name):
        for kind in ("png", "pdf"):
            figure.savefig(self.folder / f"{name}.{kind}", dpi=130)
        print(f"\nWrote {self.folder / name}.png and .pdf")


def best(results, schemes, measure="file_edge_rate"):
    """Return the one of these schemes that is best by the measure."""
    return max(schemes, key=lambda name: results.gain(name, measure, schemes[0]).percent or 0.0)


def cell_kbps(results, scheme):
    """Return the kbit/s of packets that a cell puts on the backhaul, on average."""
    own = results.schemes[scheme]
    cell_ms = results.summary.cells * own.slots * results.scenario.slot_ms
    return 8 * own.signaling.packet_bytes / cell_ms


def percent(gain):
    if gain.percent is None:
        return "none"
    doubt = " (?)" if gain.note else ""
    return f"{gain.percent:+.1f} ± {gain.ci95_percent:.1f} %{doubt}"


def print_table(title, header, rows):
    """Print Markdown."""
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|")
    if "(?)" in str(rows):
        print("\n(?) marks an interval from too few drops, which can be too narrow.")
