"""The interface between a cost game and the searches on it, and its implementation for a table.

A coalition's *excess* is the sum of its members' shares less its own cost: what it would gain by leaving.
Coalitions may be costly to solve, so a search asks a *separator* for those that may have a large excess.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from ces_sim.game.budget import Budget
from ces_sim.game.coalitions import Rows, Vector, everyone, subset_sums


class CostGame(Protocol):
    """A game that solves a coalition on demand and caches its cost."""

    size: int
    names: Sequence[str]
    """Ties between coalitions are broken by name, so that the order of the players does not matter."""
    tolerance: float
    """Amounts closer than this count as equal."""
    solved: dict[int, float]

    def cost(self, coalition: int) -> float: ...

    def single_costs(self) -> Vector: ...


class CoalitionFilter(Protocol):
    """Restricts a search to the coalitions that it admits."""

    def admits(self, rows: Rows) -> Rows: ...


class Separator(ABC):
    """The separation oracle of constraint generation: finds the coalitions that may object to shares."""

    solves_at_once = 1
    """How many coalitions are worth solving side by side. It never depends on the number of workers."""

    def __init__(self, game: CostGame) -> None:
        self.game = game
        self.budget = Budget()

    @abstractmethod
    def separate(
        self, shares: Vector, threshold: float, among: CoalitionFilter, *, prove: bool
    ) -> dict[int, float]:
        """Some unsolved coalitions whose excess may be above `threshold`, with lower bounds on their costs.

        With `prove`, an empty result means that there is none. Without, the search is only a quick heuristic.
        """

    def excess_bound(self, shares: Vector) -> float:
        """An upper bound on the excess of every unsolved coalition, found with no search."""
        return np.inf

    def refine(self, estimates: Mapping[int, float]) -> dict[int, float]:
        """Raise some of these lower bounds on costs, by solving if need be. Earlier ones have priority."""
        return {coalition: self.game.cost(coalition) for coalition in estimates}


class TableGame:
    """A cost game given as a table by bitmask, with 0 for the empty coalition in front."""

    def __init__(self, costs: Vector, tolerance: float | None = None, names: Sequence[str] = ()) -> None:
        self.costs = costs
        self.size = len(costs).bit_length() - 1
        self.names: Sequence[str] = names or [f"{player:02}" for player in range(self.size)]
        self.tolerance = tolerance or 1e-12 * (float(np.abs(costs).max()) or 1.0)
        self.solved: dict[int, float] = {}

    def cost(self, coalition: int) -> float:
        return self.solved.setdefault(coalition, float(self.costs[coalition]))

    def single_costs(self) -> Vector:
        return np.array([self.cost(1 << player) for player in range(self.size)])


class TableSeparator(Separator):
    """The method `enumerate`: reads the excesses from the full table."""

    game: TableGame
    _CHUNK = 4096

    def separate(
        self, shares: Vector, threshold: float, among: CoalitionFilter, *, prove: bool
    ) -> dict[int, float]:
        size, costs = self.game.size, self.game.costs
        excesses = subset_sums(shares) - costs
        excesses[[0, everyone(size), *self.game.solved]] = -np.inf
        above = np.flatnonzero(excesses > threshold)
        above = above[np.argsort(-excesses[above], kind="stable")]
        for start in range(0, len(above), self._CHUNK):
            chunk = above[start : start + self._CHUNK]
            admitted = chunk[among.admits((chunk[:, None] >> np.arange(size) & 1).astype(np.bool_))]
            if len(admitted):
                return {int(coalition): float(costs[coalition]) for coalition in admitted[: 2 * size]}
        return {}
