"""What all tables of a scenario share: strict types, known keys, and faults in plain words."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from intercell.errors import InputError, suggest

S = TypeVar("S", bound="Section")


class KeyProblem(ValueError):
    """A fault in one key of a table. The reader adds the path of the table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Section(BaseModel):
    """A frozen table of settings. Keys match in any letter case."""

    model_config = ConfigDict(
        frozen=True, strict=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        folded: dict[str, Any] = {}
        for written, value in table.items():
            key = cls.field_named(written) or str(written).lower()
            if key not in cls.model_fields:
                hint = suggest(key, cls.model_fields) if cls.model_fields else "there are none"
                raise KeyProblem(str(written), f"unknown key; {cls._home_of(key) or hint}")
            if key in folded:
                raise KeyProblem(key, "is given twice, in different letter cases")
            folded[key] = value
        return cls.with_defaults(folded)

    @classmethod
    def field_named(cls, written: object) -> str | None:
        """Return the field that a key means. A scheme's option may have capitals, as `K` has."""
        key = str(written).lower()
        if key in cls.model_fields:
            return key
        return next((name for name in cls.model_fields if name.lower() == key), None)

    @classmethod
    def _home_of(cls, key: str) -> str | None:
        """Return a hint if the key belongs to one of this table's own tables."""
        for name, field in cls.model_fields.items():
            if key in getattr(field.annotation, "model_fields", ()):
                return f"did you mean '{name}.{key}'?"
        return None

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Fill in defaults that depend on other keys. The values are not yet validated."""
        return table


def one_of(*choices: str) -> BeforeValidator:
    """Return an `Annotated` marker that accepts `choices` in any letter case."""

    def check(value: Any) -> Any:
        if not isinstance(value, str):
            raise ValueError(f"must be one of {', '.join(choices)}, not {value!r}")
        if value.lower() not in choices:
            raise ValueError(f"unknown value '{value}'; {suggest(value, choices)}")
        return value.lower()

    return BeforeValidator(check)


def validate(model: type[S], table: Mapping[str, Any], prefix: str = "") -> S:
    """Return `table` as a `model`, or raise an InputError that names each faulty key."""
    check_unicode(table, prefix.rstrip("."))
    try:
        return model.model_validate(dict(table))
    except ValidationError as error:
        raise faults(error.errors(), table, prefix) from None


def faults(findings: Sequence[ErrorDetails], table: Mapping[str, Any], prefix: str) -> InputError:
    """Return pydantic's findings about a table in plain words, a line for each key."""
    by_key: dict[str, list[ErrorDetails]] = {}
    for finding in findings:
        by_key.setdefault(_key(finding, table), []).append(finding)
    # A union reports every branch; one that went deeper is the branch that the author meant.
    lines = [
        f"{(prefix + key).rstrip('.') or 'scenario'}: {_problem(min(found, key=_vagueness))}"
        for key, found in by_key.items()
        if not any(other.startswith(f"{key}[") for other in by_key)
    ]
    return InputError("\n".join(lines[:10]))


def check_unicode(value: Any, key: str) -> None:
    """Refuse lone surrogates, as from a name in another encoding: no summary could record them."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            check_unicode(name, key)
            check_unicode(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            check_unicode(item, key)
    elif isinstance(value, str) and re.search(r"[\ud800-\udfff]", value):
        raise InputError(f"{key or 'scenario'}: {value!r:.120} is not valid Unicode; use UTF-8")


def _key(finding: ErrorDetails, table: Any) -> str:
    """Follow the finding's location through the input, skipping the names of union branches."""
    key = ""
    for step in finding["loc"]:
        if isinstance(table, list) and isinstance(step, int) and step < len(table):
            key, table = f"{key}[{step}]", table[step]
        elif isinstance(table, Mapping) and str(step).replace("_", "").isalnum():
            folded = {str(name).lower(): value for name, value in table.items()}
            if str(step).lower() in folded or finding["type"] == "missing":
                key, table = f"{key}.{step}", folded.get(str(step).lower())
    cause = finding.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        key = f"{key}.{cause.key}"
    return key.lstrip(".")


def _vagueness(finding: ErrorDetails) -> int:
    if finding["type"].endswith("_type"):
        return 2
    return int(finding["type"] == "value_error" and not isinstance(finding["input"], str))


def _problem(finding: ErrorDetails) -> str:
    if finding["type"] == "value_error":
        return str(finding["ctx"]["error"])
    if finding["type"] == "missing":
        return "is missing"
    wanted = finding["msg"].replace("Input should", "must").replace("a valid ", "a ")
    if finding["type"] in ("model_type", "dict_type"):
        wanted = "must be a table of keys"
    return f"{wanted.replace('a integer', 'an integer')}, not {finding['input']!r:.60}"
