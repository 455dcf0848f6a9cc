"""The typed configuration."""

from intercell.scenario.model import Scenario
from intercell.scenario.reader import load_scenario

__all__ = ["Scenario", "load_scenario"]
