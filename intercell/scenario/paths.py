"""Which keys of a scenario name files, and where a relative path starts.

Tables come here as their authors wrote them: unchecked, with keys nested or dotted, in any case.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from intercell.scenario.variants import split_reference

LISTS = ("cells", "users")  # the keys of [network] that take a table's file

_FILE_KEYS = {("channel", "trace"), *(("network", key) for key in LISTS)}

Table = dict[str, Any]
Keys = tuple[str, ...]  # from the top of the scenario, in lower case
Change = Callable[[Keys, str], str]


class SweptPath(str):
    """An absolute path among a sweep's values. Tables and figures show it as it was `written`."""

    written: str


def anchored(table: Table, folder: Path) -> Table:
    """Return the table with its paths made absolute, those among its sweep's values too."""

    def anchor(keys: Keys, text: str) -> str:
        path, settings = _split(keys, text)
        return os.path.normpath(folder / expanded(path)) + settings if path else text

    def anchor_swept(keys: Keys, text: str) -> str:
        if (absolute := anchor(keys, text)) == text:
            return text
        swept = SweptPath(absolute)
        swept.written = text
        return swept

    def in_sweep(keys: Keys, values: Any) -> Any:
        if isinstance(values, dict):
            return {key: in_sweep(_below(keys, key), item) for key, item in values.items()}
        if isinstance(values, list):
            return [_changed(keys, value, anchor_swept) for value in values]
        return values

    found: Table = _changed((), table, anchor)
    for key in found:
        if (keys := _below((), key))[0] == "sweep":
            found[key] = in_sweep(keys[1:], found[key])
    return found


def as_written(value: Any) -> Any:
    """Return a value of a sweep with its paths as its author wrote them."""
    if isinstance(value, dict):
        return {key: as_written(item) for key, item in value.items()}
    return value.written if isinstance(value, SweptPath) else value


def expanded(path: str) -> str:
    """Return a path with / for Windows' backslash, and the home folder for ~."""
    return os.path.expanduser(path.replace("\\", "/"))


def paths_in(table: Table) -> list[tuple[str, str]]:
    """Return the dotted key and the path of each file that a run reads. It ignores the sweep."""
    found = []

    def note(keys: Keys, text: str) -> str:
        if path := _split(keys, text)[0]:
            found.append((".".join(keys), path))
        return text

    _changed((), table, note)
    return found


def with_schemes(table: Table, change: Callable[[str], str]) -> Table:
    """Change each scheme that `schemes` or a variant names, and keep its short form's settings."""

    def changed(keys: Keys, text: str) -> str:
        if not _names_scheme(keys):
            return text
        scheme, settings = split_reference(text)
        return change(scheme) + settings

    found: Table = _changed((), table, changed)
    return found


def _split(keys: Keys, text: str) -> tuple[str, str]:
    """Return the path in a key's text, or "" if there is none, and a scheme's settings after it."""
    if "\0" in text:
        return "", ""
    if _names_scheme(keys):
        scheme, settings = split_reference(text)
        return (scheme, settings) if scheme.endswith(".py") else ("", "")
    return (text or ".", "") if keys in _FILE_KEYS else ("", "")


def _names_scheme(keys: Keys) -> bool:
    return keys == ("schemes",) or (keys[:1] == ("variants",) and keys[2:] == ("scheme",))


def _changed(keys: Keys, value: Any, change: Change) -> Any:
    if isinstance(value, dict):
        return {key: _changed(_below(keys, key), item, change) for key, item in value.items()}
    if isinstance(value, list) and keys == ("schemes",):
        return [change(keys, item) if isinstance(item, str) else item for item in value]
    return change(keys, value) if isinstance(value, str) else value


def _below(keys: Keys, key: object) -> Keys:
    name = str(key).strip().lower()
    # A variant's label may hold dots, as in "delay 0.5".
    is_label = keys == ("variants",) and not name.endswith(".scheme")
    return (*keys, name) if is_label else (*keys, *name.split("."))
