"""What a node is told before a drop, and who its peers are in each round."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from intercell.scenario.backhaul import COORDINATOR, INSTANT, Backhaul, LinkQuality, Signaling
from intercell.scenario.link import Csi, LinkAdaptation
from intercell.schemes.fields import Round
from intercell.schemes.interface import Setup
from intercell.signaling.typical import TypicalMessage


class NodeConfig(BaseModel):
    """All that a node needs in order to take part in one scheme on one drop."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    scheme: str
    setup: Setup
    digest: str = ""  # of the scheme's file, so that all nodes are sure to run the same code
    options: dict[str, Any] = Field(default_factory=dict)
    signaling: Signaling = Signaling()
    backhaul: Backhaul = Backhaul()
    slot_ms: float = Field(1.0, ge=1e-3, le=1e4)
    fair_window: int = Field(0, ge=0)  # the slots of proportional fairness; 0 for none
    csi: Csi = Csi()
    link: LinkAdaptation = LinkAdaptation()
    symbols: float = Field(1.0, gt=0)  # that carry data on a subcarrier in a slot
    drop: int = 0
    first_scored: int = Field(0, ge=0, lt=2**40)  # earlier slots are the uncounted warm-up
    backhaul_seed: int = Field(0, ge=0, lt=2**63)  # tells nothing of the channel's streams
    log_slots: int = Field(0, ge=0, lt=2**40)  # the first scored ones, whose messages it notes
    placebo: list[TypicalMessage] | None = None  # what it hears, if nothing is to be sent

    def is_free(self, sender: int, receiver: int) -> bool:
        """Whether the link lies within one baseband unit, and so is no backhaul."""
        sites = self.setup.sites
        return bool(sites) and min(sender, receiver) >= 0 and sites[sender] == sites[receiver]

    def quality(self, sender: int, receiver: int) -> LinkQuality:
        return (
            INSTANT if self.is_free(sender, receiver) else self.backhaul.quality(sender, receiver)
        )


def receivers_of(node: int, declared: Round, setup: Setup) -> tuple[int, ...]:
    """Return those to whom `node` may send in a round."""
    if node == COORDINATOR:
        return tuple(range(setup.cells)) if declared.route == "from-coordinator" else ()
    if declared.route == "neighbors":
        return setup.neighbors[node]
    return (COORDINATOR,) if declared.route == "to-coordinator" else ()


def senders_of(node: int, declared: Round, setup: Setup) -> tuple[int, ...]:
    """Return those from whom `node` may hear in a round."""
    if node == COORDINATOR:
        return tuple(range(setup.cells)) if declared.route == "to-coordinator" else ()
    if declared.route == "neighbors":
        return setup.neighbors[node]
    return (COORDINATOR,) if declared.route == "from-coordinator" else ()


def station_of(sender: int, receiver: int) -> int:
    """Return the station whose users and neighbors shape a message."""
    return receiver if sender == COORDINATOR else sender
