"""A scheme's options as plain values and back, so that files, workers and nodes all get the same.

TOML, JSON and messages have no tuples, sets, enums or paths, and JSON has no infinity.
"""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails, PydanticUndefined, to_jsonable_python

from intercell.errors import InputError
from intercell.scenario.section import check_unicode, faults
from intercell.schemes.interface import Options

_NOT_FINITE = ("Infinity", "-Infinity", "NaN")
# pydantic's findings where strictness demands a type that no plain value has.
_NO_PLAIN_FORM = {
    *("tuple_type", "set_type", "frozen_set_type", "is_instance_of", "enum", "path_type"),
    *("bytes_type", "complex_type", "dataclass_exact_type", "deque_type", "named_tuple_type"),
    *("date_type", "time_type", "datetime_type", "time_delta_type"),
}


def plain(value: Any, key: str = "") -> Any:
    """Return a value in JSON's types, or raise an InputError that names its dotted `key`."""
    if isinstance(value, Enum):
        return plain(value.value, key)
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(plain(k, key)): plain(v, f"{key}.{k}".lstrip(".")) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, key) for item in value]
    if isinstance(value, set | frozenset):  # its order differs between processes
        return sorted((plain(item, key) for item in value), key=repr)
    try:
        return plain(to_jsonable_python(value), key)
    except ValueError:
        raise InputError(
            f"{key}: {value!r:.60} cannot be stored; give numbers, text, lists or tables"
        ) from None


def read_options(model: type[Options], given: Mapping[str, Any], place: str) -> Options:
    """Return checked options, or raise an InputError. A list may stand for a tuple, and so on."""
    check_unicode(given, place.rstrip("."))
    table = {key: _with_infinities(value) for key, value in given.items()}
    try:
        return model.model_validate(table)
    except ValidationError as error:
        findings = error.errors()
    # The faulty options get a second reading, and the others stay as strict as they were.
    for written, value in given.items():
        name = model.field_named(written)
        own = [found for found in findings if found["loc"][:1] == (name,)]
        if name and own and _is_default(model, name, value):
            del table[written]  # pydantic checks no default, so it may be None or infinite
        elif own and table[written] != value:
            table[written] = value  # "NaN" may be meant as a word
        elif not any(map(_has_no_plain_form, own)):
            continue
        findings = [found for found in findings if found not in own]
    if not findings:
        try:
            return model.model_validate(table, strict=False)
        except ValidationError as error:
            findings = error.errors()
    raise faults(findings, table, place)


def stored_options(model: type[Options], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return plain options with each value spelled out, wherever that reads back as the same.

    A default that would not is left out: the scheme's code has it, and its digest is stored.
    """
    options = read_options(model, given, "")
    stored = {model.field_named(key) or key: value for key, value in given.items()}
    for name in model.model_fields:
        with suppress(Exception):  # a scheme's validator may fail in any way on its own result
            value = plain(options.model_dump(include={name}, warnings=False).get(name))
            again = read_options(model, stored | {name: _lower_keys(value)}, "")
            if again.__dict__ == options.__dict__:
                stored[name] = value
    return {name: stored[name] for name in model.model_fields if name in stored}


def _with_infinities(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(_with_infinities, value)]
    return float(value) if isinstance(value, str) and value in _NOT_FINITE else value


def _lower_keys(value: Any) -> Any:
    """As loading a scenario does."""
    if isinstance(value, dict):
        return {key.lower(): _lower_keys(item) for key, item in value.items()}
    return value


def _is_default(model: type[Options], name: str, value: Any) -> bool:
    default = model.model_fields[name].default
    with suppress(InputError):
        if default is not PydanticUndefined:
            written = plain(default)
            # Earlier releases stored infinity as null.
            return repr(plain(value)) == repr(written) or (value is None and written in _NOT_FINITE)
    return False


def _has_no_plain_form(finding: ErrorDetails) -> bool:
    return finding["type"] in _NO_PLAIN_FORM or finding["loc"][-1] == "[key]"
