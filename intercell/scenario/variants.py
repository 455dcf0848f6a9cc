"""The `[variants]` tables, and their short form: one scheme at settings of its own."""

import re
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from intercell.scenario.backhaul import Backhaul, Signaling
from intercell.scenario.section import KeyProblem, Section

LIMIT = "interference_limit_db"
PLACEBO = "@placebo=true"  # after the label of a scheme, for its placebo
CLASS = "class:"  # before the name of a scheme that was given as a class

_SHORT_FORM = re.compile(r"(.*?)((?:@[\w.]+=[^@/\\]*)*)", re.DOTALL)


class Variant(Section):
    """A scheme, and the keys in which it departs from the rest of the scenario."""

    scheme: str
    placebo: bool = False
    signaling: dict[str, Any] = Field(default_factory=dict)
    backhaul: dict[str, Any] = Field(default_factory=dict)
    radio: dict[str, Any] = Field(default_factory=dict)
    options: dict[str, Any] = Field(default_factory=dict)

    @classmethod
    def _home_of(cls, key: str) -> str | None:
        table = table_of(key)
        return None if table == "options" else f"did you mean '{table}.{key}'?"

    @model_validator(mode="after")
    def _same_air(self) -> Self:
        for key in self.radio.keys() - {LIMIT}:
            raise KeyProblem(
                f"radio.{key}",
                f"the schemes of a run share the air, so of [radio] only {LIMIT} can differ; "
                "vary other keys with `intercell sweep`",
            )
        return self


def table_of(key: str) -> str:
    """Return the table of a variant to which a bare key belongs."""
    tables = {"signaling": Signaling.model_fields, "backhaul": Backhaul.model_fields}
    return next(
        (name for name, keys in {**tables, "radio": [LIMIT]}.items() if key in keys), "options"
    )


def split_reference(reference: str) -> tuple[str, str]:
    """Return the scheme and the settings of `benefit@bits=2@period=5`; the latter may be empty."""
    found = _SHORT_FORM.fullmatch(reference)
    assert found
    return found[1], found[2]


def scheme_name(scheme: str) -> str:
    """Return the name in results of a scheme given by its name, its file or its class."""
    if scheme.startswith(CLASS):
        return scheme.removeprefix(CLASS)
    return Path(scheme).stem if scheme.endswith(".py") else scheme.lower()
