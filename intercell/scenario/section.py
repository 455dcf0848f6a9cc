"""What all tables of a scenario share: strict types, known keys only, and no NaN."""

from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from intercell.errors import suggest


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
            key = str(written).lower()
            if key not in cls.model_fields:
                hint = suggest(key, cls.model_fields) if cls.model_fields else "there are none"
                raise KeyProblem(str(written), f"unknown key; {cls._home_of(key) or hint}")
            if key in folded:
                raise KeyProblem(key, "is given twice, in different letter cases")
            folded[key] = value
        return cls.with_defaults(folded)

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
