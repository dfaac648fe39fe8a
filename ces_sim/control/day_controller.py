"""The base class of the built-in controllers, which dispatch one day at a time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ces_sim.control.batteries import Batteries
from ces_sim.control.day_source import DaySource
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.formulation.block import Position
from ces_sim.optimisation.formulation.flows import Flows

DayDispatch = tuple[Flows, Subproblem | None]
"""A day's real flows, and its solved LP if the settlement can use that as the solve in hindsight."""


@dataclass(eq=False)
class DayController(ABC):
    """Operates some members' batteries on `days`, which share one scenario. It is not checkpointed."""

    source: DaySource
    members: Sequence[int]
    batteries: Batteries
    days: range

    @abstractmethod
    def run_day(self, number: int, position: Position) -> DayDispatch:
        """Dispatch day `number`, from the accounts and peaks in `position`."""

    def couples_days(self, numbers: range) -> bool:
        """Whether any of these days depends on the one before. If none does, they are run in threads."""
        return True
