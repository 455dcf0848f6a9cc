"""A run from the command line, whichever command connects its engine."""

from dataclasses import replace
from pathlib import Path

from channel_server.resolved import ResolvedScenario
from intercell.errors import InputError, RunError
from intercell.results.output_folder import fresh_folder
from intercell.results.reader import read_summary
from intercell.scenario import Scenario
from testbed.cli.terminal import print_table, progress_bar, say
from testbed.runner import Job, execute


def scenario_file(
    file: Path | None, out: Path | None, resume: bool, overwrite: bool
) -> Path | None:
    """Return the scenario's file. A resumed run that names none takes its own."""
    if resume and (out is None or overwrite):
        raise InputError("--resume needs --out with the folder of the run, and no --overwrite")
    if resume and out:
        read_summary(out)
        return file or out / "summary.json"
    return file


def run_and_show(scenario: Scenario, out: Path | None, job: Job) -> None:
    resolved = ResolvedScenario(scenario)
    folder = out or fresh_folder(Path("results"))
    try:
        with progress_bar() as progress:
            results = execute(
                resolved, replace(job, out=folder, report=True, progress=progress, say=say)
            )
    except RunError as error:
        raise RunError(f"{error}{_what_is_left(folder)}") from None
    except KeyboardInterrupt:
        say(f"intercell: interrupted{_what_is_left(folder)}")
        raise
    print_table(results.summary)
    print(f"Results are in {folder}; open {folder / 'report.html'}", flush=True)


def _what_is_left(folder: Path) -> str:
    drops = sum(path.name.isdecimal() for path in folder.glob("drops/*"))
    if not drops:
        return ""
    return f"\nFinished drops: {drops}. To go on: intercell run --resume --out '{folder}'"
