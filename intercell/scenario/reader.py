"""Scenarios from files and from dotted keys."""

import copy
import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from intercell.errors import InputError
from intercell.scenario import limits
from intercell.scenario.model import FORMAT, Scenario
from intercell.scenario.network import FileFormat, Readings
from intercell.scenario.paths import LISTS, anchored, paths_in, with_schemes
from intercell.scenario.section import Section, validate
from intercell.scenario.text import UNDECODED, read_text
from intercell.scenario.variants import CLASS, scheme_name

ScenarioSource = Scenario | Mapping[str, Any] | str | os.PathLike[str] | None

_LOADS = ("traffic.offered_mbps", "traffic.utilization")
_DEEPEST = 16  # levels of tables and lists

# What a line that TOML refuses may look like, and its cure. The first match is given.
_HINTS = (
    (UNDECODED, "save the file as UTF-8"),
    (r"^[^=\[]*$", "a title or comment starts with #"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point"),
    (r'"[^"]*\\', "write paths with / or in single quotes"),
    ("[“”„‘’]", "use straight quotation marks"),
    (r"[^\x00-\x7f]", "only strings and comments may hold characters outside ASCII"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(?!true|false)[A-Za-z]", "put words and paths in quotation marks"),
)


def load_scenario(source: ScenarioSource = None, changes: Mapping[str, Any] = {}) -> Scenario:
    """Return a checked scenario.

    `source` is a TOML file, a run's `summary.json`, nested tables, another scenario, or None for
    the default. `changes` maps dotted keys, such as "radio.power_dbm", to new values; tables may
    have such keys too. A scheme may be a class. A path in a file is relative to that file; any
    other is relative to the working directory.
    """
    folder = Path.cwd()
    classes = dict[str, type]()
    new_classes = dict[str, type]()
    earlier: dict[str, Any] = {}
    lines: dict[str, list[str]] = {}
    if isinstance(source, Scenario):
        table = source.model_dump(exclude_unset=True)
        classes = source._classes
        earlier, lines = source._earlier, source.network._readings.lines
    elif source is None or isinstance(source, Mapping):
        table = _undotted(_lowered(_plain(source or {}, classes)))
    elif isinstance(source, str | os.PathLike):
        table, earlier = _read(Path(source))
        folder = Path(source).absolute().parent
        lines = _lines_of(earlier)
    else:
        cure = "; a scheme goes under the key 'schemes'" if isinstance(source, type | list) else ""
        raise InputError(f"a scenario is a file or a dict of keys, not {source!r:.60}{cure}")
    table = anchored(Scenario.with_defaults(_lowered(table)), folder)
    changes = _plain(changes, new_classes)
    # A change may bring a new class of an old name, if it leaves no mention of the old class.
    stale = {
        ref: ref + "\0" for ref, new in new_classes.items() if classes.get(ref, new) is not new
    }
    table = with_schemes(table, lambda scheme: stale.get(scheme, scheme))
    _change(table, {key: _lowered_value(key, value) for key, value in changes.items()})
    table = _undotted(table) if changes else table
    classes = classes | new_classes
    version = table.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"format: the scenario has format {version}, and this intercell reads up to {FORMAT}; "
            "upgrade intercell"
        )
    table = anchored(Scenario.with_defaults(table), Path.cwd())
    changed = [key.lower() for key in changes]
    lines = {k: v for k, v in lines.items() if not {"network", f"network.{k}"} & {*changed}}
    if isinstance(table.get("network"), dict):
        lines |= _read_lists(table["network"], changed)
    if isinstance(channel := table.get("channel"), dict) and is_frame(channel.get("trace")):
        from intercell.scenario.tables.frames import saved_frame

        channel["trace"] = saved_frame(channel["trace"])
    by_name = {scheme_name(reference).lower(): reference for reference in classes}

    def of_class(scheme: str) -> str:
        if scheme in stale.values():
            raise _same_name(scheme_name(scheme[:-1]))
        return by_name.get(scheme.lower(), scheme)

    scenario = validate(Scenario, with_schemes(table, of_class))
    scenario._classes, scenario._earlier = classes, earlier
    scenario.network._readings = Readings(lines)
    return scenario


def written_paths(file: Path) -> list[tuple[str, str]]:
    """Return the key and the path, as written, of each file that a scenario file names."""
    return paths_in(Scenario.with_defaults(_lowered(_read(file)[0])))


def _read_lists(network: dict[str, Any], changed: list[str]) -> dict[str, list[str]]:
    """Put the rows of tables in their place, so that a summary needs no other file.

    Return how each was read. `changed` has the dotted keys that differ from the source's.
    """
    unread = [k for k in LISTS if isinstance(network.get(k), str) or is_frame(network.get(k))]
    if not isinstance(network.get("file_format", {}), dict):
        return {}
    stated = validate(FileFormat, network.get("file_format", {}), "network.file_format.")
    if isinstance(cells := network.get("cells"), list):
        # A summary has both the cells that were kept and the keys that chose them.
        idle = [k for k in ("around", "carrier") if any(f"file_format.{k}" in c for c in changed)]
        if stated.around and stated.around.cells < len(cells):
            idle += ["around"]
        for key in (key for key in idle if getattr(stated, key) is not None):
            raise InputError(
                f"network.file_format.{key}: has no effect on cells that the scenario lists "
                "itself; give the site list's file as network.cells"
            )
    lines = {}
    for key in unread:
        from intercell.scenario.site_list import read_list  # most runs have no list

        cells = network["cells"] if isinstance(network.get("cells"), list) else []
        labels = [cell.get("label") for cell in cells if isinstance(cell, dict)]
        network[key], lines[key] = read_list(network[key], key, stated, labels)
    return lines


def _lines_of(summary: dict[str, Any]) -> dict[str, list[str]]:
    """Return how the run of a summary read its lists, whose rows the summary holds."""
    if not isinstance(told := summary.get("tables"), dict):
        return {}
    return {key: list(map(str, told[key])) for key in LISTS if isinstance(told.get(key), list)}


def is_frame(value: object) -> bool:
    """Whether a value is a data frame, of pandas or of Polars."""
    return hasattr(type(value), "itertuples") or hasattr(type(value), "iter_rows")


def derived_keys(table: dict[str, Any], derived: Any) -> list[tuple[str, str]]:
    """Return the (table or "", key) that a summary's scenario spells out though its user did not.

    `derived` is the summary's record of them; a value edited since then is the user's. Release
    1.0.0 kept no record, so there a value counts as derived if it is the one that would follow.
    """
    if not isinstance(derived, dict):
        derived = {}
        with suppress(InputError):
            unset = dict.fromkeys(("radio.noise_dbm", "network.placement"))
            derived = load_scenario(table, unset).derived()
    paths = ((*dotted.rpartition(".")[::2], value) for dotted, value in derived.items())
    return [
        (section, key)
        for section, key, value in paths
        if isinstance(own := table.get(section) if section else table, dict)
        and own.get(key, ()) == value
    ]


def parse_value(text: str) -> Any:
    """Return the TOML value that `text` spells, or `text` itself for a bare word or path."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def parse_setting(setting: str) -> tuple[str, Any]:
    """Return the dotted key and the value of `KEY=VALUE`."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{setting}' is not KEY=VALUE, as in radio.power_dbm=43")
    return key.strip(), parse_value(text)


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the scenario's keys, and the whole summary if the file is one."""
    text, summary = read_text(path, limits.SCENARIO_BYTES), {}
    try:
        if text.lstrip().startswith("{"):
            table = json.loads(text)
            if isinstance(table.get("scenario"), dict):
                summary = copy.deepcopy(table)
                for section, key in derived_keys(table["scenario"], table.get("derived")):
                    del (table["scenario"][section] if section else table["scenario"])[key]
            table = table.get("scenario", table)
        else:
            table = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}{_offending_line(text, str(error))}") from None
    if not isinstance(table, dict):
        raise InputError(f"{path}: 'scenario' must be a table of keys")
    _check_text(path, table, ())
    return table, summary


def _check_text(path: Path, value: Any, keys: tuple[str, ...]) -> None:
    """Refuse keys and strings that cannot be what their author typed. Comments never get here."""
    if len(keys) > _DEEPEST:
        raise InputError(f"{path}: is nested too deeply")
    if isinstance(value, dict):
        for key, item in value.items():
            _check_text(path, key, keys)
            _check_text(path, item, (*keys, f".{key}"))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            _check_text(path, item, (*keys, f"[{index}]"))
    elif isinstance(value, str):
        place = f"{path}: {''.join(keys)[1:] or 'scenario'}: {value!r:.80}"
        if UNDECODED in value:
            raise InputError(f"{place} is in an unknown encoding; save the file as UTF-8")
        # "data\trace.npz" is valid TOML, with a tab in it. A label or heading may break its line.
        is_text = keys[-1:] == (".label",) or {".columns", ".user_columns"} & {*keys}
        if re.search(r"[\x00-\x1f]", value) and not is_text:
            raise InputError(f"{place} holds a control character; write paths with /")


def _offending_line(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    lines = text.split("\n")
    if not found or int(found[1]) > len(lines):
        return ""
    line = lines[int(found[1]) - 1].strip()
    code = line.partition("#")[0]
    hint = next((f"; {cure}" for look, cure in _HINTS if code and re.search(look, code)), "")
    return f": {line!r:.80}{hint}"


def _plain(value: Any, classes: dict[str, type]) -> Any:
    """Return a deep copy in TOML's types, so that NumPy values, tuples and paths are welcome.

    A class becomes its `class:NAME`, and is added to `classes`.
    """
    if isinstance(value, type):
        if classes.setdefault(CLASS + value.__name__, value) is not value:
            raise _same_name(value.__name__)
        return CLASS + value.__name__
    if hasattr(value, "decide_in_outage"):  # schemes are a layer above this one
        raise InputError(f"schemes: give the class {type(value).__name__}, not an instance of it")
    if isinstance(value, Section):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        return {key: _plain(item, classes) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, classes) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if is_frame(value):
        return value
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)


def _same_name(name: str) -> InputError:
    return InputError(
        f"schemes: two different classes are named {name}; set the __name__ of one, or make them "
        "variants of one class with options"
    )


def _lowered(table: dict[str, Any]) -> dict[str, Any]:
    """Lower the keys, so that a change finds its key. Twins stay for validation to refuse."""
    lowered: dict[str, Any] = {}
    keys = [str(key).lower() for key in table]
    times = Counter(keys)
    for (written, value), key in zip(table.items(), keys, strict=True):
        name = written if times[key] > 1 else key
        lowered[name] = _lowered(value) if isinstance(value, dict) else value
    return lowered


def _lowered_value(key: str, value: Any) -> Any:
    """Lower the keys of a whole table that a change brings. Those of options are the scheme's."""
    is_table = isinstance(value, dict) and "options" not in key.lower().split(".")
    return _lowered(value) if is_table else value


def _undotted(table: dict[str, Any], path: tuple[str, ...] = ()) -> dict[str, Any]:
    """Turn dotted keys into tables. Where both forms give a key, the dotted one counts."""
    if path in (("sweep",), ("options",)) or path[2:] == ("options",):
        return table  # their keys are their own
    dotted = [key for key in table if "." in str(key) and path != ("variants",)]  # not labels
    _change(table, {str(key): table.pop(key) for key in dotted})
    return {
        key: _undotted(value, (*path, key)) if isinstance(value, dict) else value
        for key, value in table.items()
    }


def _change(table: dict[str, Any], changes: Mapping[str, Any]) -> None:
    loads = [key for key, value in changes.items() if key.lower() in _LOADS and value is not None]
    if len(loads) > 1:
        raise InputError(f"{loads[0]} and {loads[1]} both set the load; leave one out")
    # Presets go first, so that a delay given with one stays.
    for key, value in sorted(changes.items(), key=lambda item: not item[0].endswith("preset")):
        _assign(table, key, value)


def _assign(table: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, key = dotted.lower().split(".")
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"{dotted}: '{parent}' is a value, not a table of keys")
    if key == "preset":  # a new preset replaces the delays of the old one
        table.pop("delay_ms", None)
        table.pop("jitter_ms", None)
    if dotted.lower() in _LOADS and value is not None:  # either replaces the other
        table.pop("offered_mbps", None)
        table.pop("utilization", None)
    table[key] = value
