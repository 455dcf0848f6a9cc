"""The `[network]` table: where cells and users are, and who coordinates with whom."""

from typing import Annotated

from pydantic import Field

from intercell.scenario import limits
from intercell.scenario.section import Section, one_of

UserCount = Annotated[int, Field(ge=0, le=limits.USERS)]


class Network(Section):
    layout: Annotated[str, one_of("two-cell")] = "two-cell"
    users_per_cell: UserCount | list[UserCount] = 8
    placement: Annotated[str, one_of("edge", "uniform")] = "edge"
