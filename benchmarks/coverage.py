"""How often a gain's 95 % interval holds the true gain: `python -m benchmarks.coverage`.

A run of many drops stands for the truth. Shorter runs are drawn from its drops, with replacement.
"""

import math
from typing import Any

import numpy as np

import intercell
from intercell.results import metrics
from intercell.results.gains import Comparison, enough_drops
from intercell.results.reader import rates_by_drop
from testbed.running.precision import first_goal, needed_drops, next_goal

Pool = dict[str, list[np.ndarray]]  # by scheme: the rates of each drop's users, or files

RUNS, STOPPED_RUNS, MOST = 400, 1600, 1000
PLAIN = {"schemes": ["uncoordinated", "benefit"]}
FAIR = {"scheduler.weights": "proportional-fair", "scheduler.window_slots": 8}
FAIR |= {"radio.subcarriers": 12, "schemes": ["reuse-1", "benefit"]}
FILES = FAIR | {"network.layout": "hex", "traffic.model": "ftp", "traffic.file_bytes": 4000}
FILES |= {"traffic.offered_mbps": 2.2, "traffic.tail_s": 1, "warm_up_slots": 50}
CASES = {  # the scenario, and the drops of the shorter runs besides those that are enough
    "Two cells": (PLAIN | {"drops": 1500, "slots": 1}, (5, 50)),
    "Two cells, fair": (FAIR | {"drops": 500, "slots": 16}, (5, 50)),
    "Three cells, files": (FILES | {"network.sites": 1, "drops": 250, "slots": 250}, (10,)),
    "21 cells, files": (FILES | {"network.sites": 7, "drops": 100, "slots": 120}, (5,)),
}


def main() -> None:
    print("| Network | Measure | Drops | Covered | With a note |\n|---|---|---|---|---|")
    for title, (scenario, sizes) in CASES.items():
        results = intercell.run(scenario, engine="inline")
        base, own = results.schemes
        drops = range(results.summary.drops)
        cells = len(results.table("cells")["cell"])
        rng = np.random.default_rng(0)
        tables = ["users", "files"] if results.scenario.traffic.files else ["users"]
        pools = [
            {name: rates_by_drop(results.table(table, name), drops) for name in (base, own)}
            for table in tables
        ]
        for measure in metrics.leading_measures(results.summary.scenario):
            truth = results.gain(own, measure.name).percent
            for size in sorted({*sizes, enough_drops(measure, cells)}):
                gains = []
                for drawn in rng.choice(drops, (RUNS, size)):
                    run = _comparison(pools, drawn, base, results.summary.scenario, cells)
                    gains.append(run.gain(own, measure))
                given = [gain for gain in gains if gain.percent is not None]
                covered = np.mean([abs(g.percent - truth) <= g.ci95_percent for g in given])
                noted = np.mean([gain.note is not None for gain in gains])
                row = (title, f"`{measure.name}`", size, f"{covered:.1%}", f"{noted:.0%}")
                print("|", " | ".join(map(str, row)), "|", flush=True)
        _stopping_early(title, results, pools, cells)


def _stopping_early(title: str, results: intercell.Results, pools: list[Pool], cells: int) -> None:
    """Ask for the precision that about twice the first step's drops would give."""
    (base, own), scenario = results.schemes, results.summary.scenario
    measure = metrics.leading_measures(scenario)[0]
    rng = np.random.default_rng(1)
    truth = results.gain(own)
    first = first_goal(enough_drops(measure, cells), MOST)
    precision = truth.ci95_percent * math.sqrt(results.summary.drops / (2 * first))
    covered, sizes = [], []
    for drawn in rng.choice(results.summary.drops, (STOPPED_RUNS, MOST)):
        size = first
        while True:
            gain = _comparison(pools, drawn[:size], base, scenario, cells).gain(own, measure)
            if size == MOST or (needed := needed_drops(size, [gain], precision)) <= size:
                break
            size = next_goal(size, needed, MOST)
        covered.append(abs(gain.percent - truth.percent) <= gain.ci95_percent)
        sizes.append(size)
    drops = f"{min(sizes)} to {max(sizes)}, for ± {precision:.2g}"
    print(f"| {title} | `{measure.name}` | {drops} | {np.mean(covered):.1%} | |", flush=True)


def _comparison(
    pools: list[Pool], drawn: np.ndarray, base: str, scenario: dict[str, Any], cells: int
) -> Comparison:
    users, *files = ({name: [pool[name][d] for d in drawn] for name in pool} for pool in pools)
    return Comparison(users, files[0] if files else {}, [base], scenario, cells)


if __name__ == "__main__":
    main()
