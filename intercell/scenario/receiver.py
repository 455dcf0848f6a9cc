"""The `[receiver]` table: a phone's antennas, and how it combines them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from intercell.scenario.section import KeyProblem, Section, one_of


class Receiver(Section):
    """The `[receiver]` table.

    A key that the receiver in force has no use for is accepted, so that one setting or one axis of
    a sweep can change the antennas or the combining.
    """

    antennas: int = 1
    combining: Annotated[str, one_of("irc", "mrc")] = "irc"
    covariance_samples: int | None = Field(None, ge=1, le=10**6)  # None for the true covariance
    correlation: float = Field(0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.antennas not in (1, 2, 4):
            raise KeyProblem("antennas", f"must be 1, 2 or 4, not {self.antennas}")
        if self.estimates and (self.covariance_samples or 0) < self.antennas:
            raise KeyProblem(
                "covariance_samples", f"{self.antennas} antennas need at least as many samples"
            )
        return self

    @property
    def combines(self) -> bool:
        return self.antennas > 1

    @property
    def rejects(self) -> bool:
        """Whether its weights depend on the interference."""
        return self.combines and self.combining == "irc"

    @property
    def estimates(self) -> bool:
        """Whether it knows the interference's covariance only from samples."""
        return self.rejects and self.covariance_samples is not None
