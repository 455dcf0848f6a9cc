"""Arguments that several commands share."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from intercell.errors import InputError
from testbed.cli.containers import settings_of_environment

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

    from intercell.scenario import Scenario

ScenarioFile = Annotated[
    Path | None,
    Argument(
        metavar="[SCENARIO]",
        envvar="INTERCELL_SCENARIO",
        help="A TOML file, or a run's summary.json. Left out: the default scenario.",
    ),
]
Schemes = Annotated[
    list[str] | None,
    Option(
        "--scheme",
        metavar="NAME",
        help="A scheme's name or .py file, or a variant such as benefit@bits=2; repeat it to "
        "compare. Default: INTERCELL_SCHEME.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a scenario key: radio.power_dbm=43. INTERCELL_SET holds more.",
    ),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where results go. Default: a new folder in results/.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what --out already holds.")]
Resume = Annotated[bool, Option("--resume", help="Finish the interrupted work in --out.")]
SaveAllocations = Annotated[
    bool, Option("--save-allocations", help="Keep every slot's users and powers.")
]
Placebos = Annotated[
    bool,
    Option(
        "--placebos",
        envvar="INTERCELL_PLACEBOS",
        help="Also run each scheme that signals with messages that say nothing.",
    ),
]
Precision = Annotated[
    float | None,
    Option(metavar="POINTS", help="Run drops until every signaling scheme's gain is this sure."),
]
Bound = Annotated[bool, Option("--bound", help="Add the upper bound on the sum rate (two cells).")]
Realtime = Annotated[
    bool, Option("--realtime", help="Pace slots by the wall clock, and count missed deadlines.")
]
KeyFolder = Annotated[
    Path | None, Option("--keys", metavar="DIR", help="Encrypt, and admit only the keys in DIR.")
]
Insecure = Annotated[
    bool, Option("--insecure", help="Listen beyond loopback with no keys: a trusted network only.")
]


def scheme_list(schemes: Sequence[str] | None) -> list[str]:
    """Return the schemes of the flags, or else of the environment; commas separate names."""
    given = schemes or [os.environ.get("INTERCELL_SCHEME", "")]
    parts = [[item] if os.path.isfile(item) else item.split(",") for item in given]
    return [name.strip() for part in parts for name in part if name.strip()]


def changes_of(
    schemes: Sequence[str] | None, settings: Sequence[str] | None, **flags: bool | float | None
) -> dict[str, Any]:
    """Return the dotted keys that --scheme, INTERCELL_SET, --set and the given flags change."""
    from intercell.scenario.reader import parse_setting

    changes = dict(map(parse_setting, [*settings_of_environment(), *(settings or ())]))
    changes |= {
        key: given for key, given in flags.items() if given is not None and given is not False
    }
    if names := scheme_list(schemes):
        changes["schemes"] = names
    return changes


def templates() -> dict[str, "Traversable"]:
    """Return the scenarios that `init` writes, by name."""
    from importlib.resources import files

    return {t.name.removesuffix(".toml"): t for t in (files("testbed") / "templates").iterdir()}


def check_is_scenario(file: Path | None) -> None:
    """Refuse what is often put in a scenario's place, and say where it belongs."""
    if file and (advice := _meant_by(file)):
        raise InputError(f"'{file}' is not a scenario file; {advice}")


def _meant_by(file: Path) -> str | None:
    from intercell.schemes.registry import BUILT_IN

    suffix, missing = file.suffix.lower(), not os.path.isfile(file)
    if suffix == ".py" or (missing and str(file) in BUILT_IN):
        return f"did you mean --scheme {file}?"
    if suffix in (".csv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".geojson", ".kml", ".kmz"):
        return f"pass sites as --set network.cells={file}, or gains as --set channel.trace={file}"
    if suffix in (".npz", ".npy", ".mat", ".h5", ".hdf5"):
        return f"did you mean --set channel.trace={file}?"
    if missing and os.path.isfile(f"{file}.toml"):
        return f"did you mean {file}.toml?"
    if missing and (name := str(file).removesuffix(".toml")) in templates():
        return f"`intercell init {name}` writes {name}.toml"
    return None


def scenario_of(
    file: Path | None,
    schemes: Sequence[str] | None,
    settings: Sequence[str] | None,
    **flags: bool | float | None,
) -> "Scenario":
    """Return the scenario of a command line. `flags` are named for their keys."""
    from intercell.scenario import load_scenario

    check_is_scenario(file)
    if file and file.is_file() and file.stat().st_size < 2**16:
        from intercell.scenario.text import read_text
        from testbed.cli.terminal import say

        if not re.search(r"^\s*[^#\s]", read_text(file, 2**16), re.MULTILINE):
            say(f"Note: {file} is empty, so every key has its default.")
    return load_scenario(file, changes_of(schemes, settings, **flags))
