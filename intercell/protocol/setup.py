"""The configuration that every node of a network shares."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from intercell.scenario import limits
from intercell.scenario.section import one_of
from intercell.solvers.rate_models import RATE_MODELS, RateModel

Positive = Annotated[float, Field(gt=0)]


class Setup(BaseModel):
    """What an operator would configure in every station. It holds no channel knowledge.

    A cell with no users takes part as if it had one with no gain, so that schemes need no special
    case for it; nothing that it decides goes on the air.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    subcarriers: int = Field(ge=1, le=limits.SUBCARRIERS)
    power_w: Positive  # the budget P of each cell
    noise_w: Positive  # σ² on one subcarrier
    limit_w: Positive  # I
    gap: Positive  # Γ, linear
    users: tuple[Annotated[int, Field(ge=1, le=limits.USERS)], ...] = Field(
        min_length=1, max_length=limits.CELLS
    )
    neighbors: tuple[tuple[int, ...], ...]  # per cell
    bands: tuple[Annotated[int, Field(ge=0, lt=limits.CELLS)], ...]  # per cell: its reuse band
    weighted: bool = False  # whether users have weights
    period: int = Field(1, ge=1)  # slots from one exchange to the next
    rate_model: Annotated[str, one_of(*RATE_MODELS)] = "shannon"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        edges = {(cell, other) for cell, near in enumerate(self.neighbors) for other in near}
        if len(self.neighbors) != self.cells or len(self.bands) != self.cells:
            raise ValueError("users, neighbors and bands need one entry per cell")
        if any(cell == other or (other, cell) not in edges for cell, other in edges):
            raise ValueError("the neighbor graph must be symmetric")
        return self

    @property
    def cells(self) -> int:
        return len(self.users)

    @property
    def equal_power_w(self) -> float:
        """P/N: the budget spread evenly."""
        return self.power_w / self.subcarriers

    @property
    def rates(self) -> RateModel:
        return RATE_MODELS[self.rate_model]

    def allowance_w(self, cell: int) -> float:
        """I/M: the interference that `cell` allows each of its M neighbors."""
        return self.limit_w / max(len(self.neighbors[cell]), 1)
