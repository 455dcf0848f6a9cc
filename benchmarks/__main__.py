"""`python -m benchmarks [NAME]...` prints the table of docs/performance.md."""

import os
import sys

from testbed import ONE_THREAD


def main() -> None:
    os.environ.update(ONE_THREAD)  # before NumPy loads
    from benchmarks import commands, learning, scaling, slots, solvers

    benchmarks = (
        *(slots.downloads, slots.one_drop, slots.antennas),
        *(slots.against_crrm, slots.across_processes, learning.environment, scaling.growth),
        *(solvers.water_filling, commands.workers, commands.start_up, commands.memory),
        *(commands.answer, commands.answer_nr),
    )
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    if unknown := set(sys.argv[1:]) - by_name.keys():
        sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(by_name)}")
    print("| Work | Measured | Beside |\n|---|---|---|")
    for name in sys.argv[1:] or by_name:
        for finding in by_name[name]():
            print("|", " | ".join(finding), "|", flush=True)


if __name__ == "__main__":
    main()
