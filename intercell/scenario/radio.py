"""The `[radio]` and `[scheduler]` tables: the band, power, noise, the limit and user weights."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from intercell.scenario import limits
from intercell.scenario.section import KeyProblem, Section, one_of
from intercell.units import from_db, from_dbm

THERMAL_NOISE_DBM_PER_HZ = -174.0

Decibels = Annotated[float, Field(ge=-300, le=300)]


class Radio(Section):
    """The `[radio]` table."""

    subcarriers: int = Field(50, ge=1, le=limits.SUBCARRIERS)
    subcarrier_bandwidth_hz: float = Field(180e3, ge=1e-3, le=1e10)
    carrier_ghz: float = Field(2.0, ge=0.1, le=100)
    power_dbm: Decibels = 46.0
    snr_gap_db: float = Field(0.0, ge=0, le=60)
    interference_limit_db: Decibels | Annotated[str, one_of("auto")] = 10.0
    noise_figure_db: float = Field(9.0, ge=0, le=60)
    noise_dbm: Decibels | None = None
    rate_model: Annotated[str, one_of("shannon", "attenuated-shannon", "lte-cqi", "nr-cqi")] = (
        "shannon"
    )

    @model_validator(mode="after")
    def _one_noise(self) -> Self:
        figure_set = self.noise_figure_db != Radio.model_fields["noise_figure_db"].default
        if figure_set and not math.isclose(self.resolved_noise_dbm, self._receiver_noise_dbm):
            raise KeyProblem("noise_figure_db", "has no effect beside radio.noise_dbm")
        return self

    @property
    def _receiver_noise_dbm(self) -> float:
        bandwidth_db = 10 * math.log10(self.subcarrier_bandwidth_hz)
        return THERMAL_NOISE_DBM_PER_HZ + bandwidth_db + self.noise_figure_db

    @property
    def resolved_noise_dbm(self) -> float:
        """The noise on one subcarrier: as given, or thermal noise plus the noise figure."""
        return self._receiver_noise_dbm if self.noise_dbm is None else self.noise_dbm

    @property
    def noise_w(self) -> float:
        return from_dbm(self.resolved_noise_dbm)

    @property
    def power_w(self) -> float:
        return from_dbm(self.power_dbm)

    @property
    def gap(self) -> float:
        return from_db(self.snr_gap_db)


class Scheduler(Section):
    """The `[scheduler]` table."""

    weights: (
        Annotated[str, one_of("equal", "proportional-fair")]
        | list[Annotated[float, Field(ge=1e-6, le=1e6)]]
    ) = "equal"
    window_slots: int = Field(20, ge=2, le=10_000)
