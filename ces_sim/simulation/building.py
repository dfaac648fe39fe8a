"""The Building agent."""

import datetime as dt
from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mesa.discrete_space import CellAgent

from ces_sim.data.series import Floats
from ces_sim.simulation.stakes import Holding

if TYPE_CHECKING:
    from ces_sim.simulation.coordinator import Coordinator

HISTORY_LENGTH = 60


@dataclass(frozen=True)
class Statement:
    """What one building is told at a settlement. Money is for the period."""

    start: dt.date
    end: dt.date
    share: float
    bill: float
    """What it paid its utility."""
    payment: float
    """What it pays its coordinator, in whole cents. Negative if it receives."""
    no_storage_cost: float
    outside_cost: float
    """What it would have paid by itself, under the scenario's outside option."""


class Building(CellAgent):  # type: ignore[misc]
    """One member, with its own meter, bill, account in the battery, and reasons to stay or go.

    Subclass it to change how members decide: override `hurdle`, or `settled` to adapt `switching_cost`,
    `exit_fee` and `patience`. Keep any further state in `notes`, as JSON values, and it survives a resume.
    """

    def __init__(self, model: Any, name: str) -> None:
        super().__init__(model)
        self.name = name
        self.switching_cost = 0.0
        self.exit_fee = 0.0
        self.patience = 1
        self.history: deque[Statement] = deque(maxlen=HISTORY_LENGTH)
        self.notes: dict[str, Any] = {}
        self.meter: dict[str, Floats] = {}
        """The last day's steps, under the names of the dispatch table's columns."""
        self.bill = 0.0
        """The utility bill since the last settlement."""
        self.account_kwh = 0.0
        self._peaks_kw: dict[str, float] = {}
        self._holding = Holding()
        self._coordinator: Coordinator

    @property
    def community(self) -> int:
        """The number of the community that it belongs to."""
        return self._coordinator.community

    def hurdle(self) -> float:
        """What it must gain over a review's window before it leaves. A subgroup adds up its members'."""
        return self.switching_cost + self.exit_fee

    def settled(self, statement: Statement) -> None:
        """Called at each settlement, before the review. `history` already ends with `statement`."""
