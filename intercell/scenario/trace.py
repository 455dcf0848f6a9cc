"""The `[channel.trace_format]` table: what a user states where a trace leaves it open."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from intercell.scenario.section import KeyProblem, Section, one_of

AXES = ("slot", "user", "cell", "subcarrier")


class TraceFormat(Section):
    """Every key is optional; docs/traces.md says what holds without it."""

    unit: Annotated[str, one_of("power", "db", "amplitude")] | None = None
    axes: list[Annotated[str, one_of(*AXES)]] | None = None
    first_cell: Annotated[int, Field(ge=0, le=1)] | None = None
    encoding: str | None = None
    decimal: Annotated[str, one_of("point", "comma")] | None = None

    @classmethod
    def with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        if isinstance(table.get("axes"), str):
            names = table["axes"].strip("[] ").split(",")
            table = {**table, "axes": [name.strip() for name in names]}
        return table

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.axes is not None and (
            len(set(self.axes)) < len(self.axes) or not {"user", "cell"} <= set(self.axes)
        ):
            raise KeyProblem("axes", "must name user and cell, and no axis twice")
        if self.encoding is not None:
            try:
                b"slot".decode(self.encoding, "replace")
            except (LookupError, ValueError):
                problem = f"unknown encoding {self.encoding!r}; Western Windows uses 'cp1252'"
                raise KeyProblem("encoding", problem) from None
        return self
