"""Lower bounds on the costs of all coalitions, from cuts.

A cut is a vector with a number for each player. Its sum over a coalition is at most that coalition's cost.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ces_sim.game.coalitions import Rows, Vector
from ces_sim.game.separator import CostGame

_CUTS_AT_ONCE = 256


class CostBounds:
    """cost(T) >= min(opt_out_costs(T), lump_sum + a(T)) for every cut a, and every T of two or more.

    A coalition either pays the `lump_sum` of a battery, or builds none and pays its members' `opt_out_costs`.
    """

    def __init__(self, size: int, lump_sum: float = 0.0, opt_out_costs: Vector | None = None) -> None:
        self.lump_sum = lump_sum
        self.opt_out_costs = opt_out_costs
        self._store = np.empty((64, size))
        self.count = 0

    @property
    def cuts(self) -> Vector:
        return self._store[: self.count]

    def add(self, cuts: Vector) -> None:
        cuts = np.atleast_2d(cuts)
        if self.count + len(cuts) > len(self._store):
            self._store = np.vstack([self.cuts, np.empty((self.count + len(cuts), cuts.shape[1]))])
        self._store[self.count : self.count + len(cuts)] = cuts
        self.count += len(cuts)

    def best_sums(self, rows: Rows | Vector, since: int = 0) -> Vector:
        """Each coalition's largest a(T), over the cuts from number `since` on."""
        best = np.full(len(rows), -np.inf)
        members = np.asarray(rows, dtype=float).T
        for start in range(since, self.count, _CUTS_AT_ONCE):
            np.maximum(best, (self.cuts[start : start + _CUTS_AT_ONCE] @ members).max(axis=0), out=best)
        return best

    def lower_bounds(self, rows: Rows | Vector, sums: Vector | None = None) -> Vector:
        """The lower bound on each coalition's cost. Pass its `best_sums` if they are known."""
        bounds = self.lump_sum + (self.best_sums(rows) if sums is None else sums)
        return bounds if self.opt_out_costs is None else np.minimum(bounds, rows @ self.opt_out_costs)

    def cases(self) -> list[tuple[Vector, float]]:
        """The cuts and the constant of each branch of the minimum."""
        paying = (self.cuts, self.lump_sum)
        return [paying] if self.opt_out_costs is None else [(self.opt_out_costs[None, :], 0.0), paying]


class BoundedGame(CostGame, Protocol):
    """A game in which each solve yields cuts, which bound the coalitions that are not solved."""

    bounds: CostBounds
    cut_batch_size: int
    """How many coalitions `best_cuts` can take in about the time of one."""
    solves_at_once: int
    """How many coalitions `costs` should be given, to keep the cores busy."""

    def costs(self, coalitions: Sequence[int]) -> dict[int, float]: ...

    @property
    def solve_count(self) -> int:
        """A counter that rises whenever `best_cuts` may return better cuts."""
        ...

    def probe(self, coalition: int) -> bool:
        """Make cuts for the coalition more cheaply than by solving it. False if no more can be made."""
        ...

    def best_cuts(self, rows: Rows) -> Vector:
        """For each coalition, the cut that bounds its cost best, given the solves so far."""
        ...
