"""The master LP of the nucleolus: the least level that no known coalition's excess exceeds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ces_sim.game.coalitions import Vector, as_rows
from ces_sim.game.highs import add_dense_rows, new_highs, solve
from ces_sim.game.span import Span

# The game's tolerance in the LP's units: ten times HiGHS's, so that no row is found violated twice.
_TOLERANCE = 1e-8
_POSITIVE_DUAL = 1e-8


@dataclass(frozen=True)
class Point:
    """An optimum of the master LP."""

    shares: Vector
    level: float
    binding: list[int]
    """The coalitions with a positive dual, largest first. They are tight at every optimum."""


class Master:
    """Works on each player's saving against going alone, which is small beside the costs themselves."""

    def __init__(self, single_costs: Vector, total_cost: float, tolerance: float, *, rational: bool) -> None:
        self._alone = single_costs
        self._size = size = len(single_costs)
        self._unit = tolerance / _TOLERANCE
        self.span = Span(size)
        self.costs: dict[int, float] = {}
        self._fixed_rows = [np.ones(size)]
        self._fixed_sums = [(total_cost - single_costs.sum()) / self._unit]
        # Rounding may leave the total a hair above the single costs in a game with nothing to share.
        self._most = max(0.0, self._fixed_sums[0] / size) if rational else np.inf
        self._rebuild()

    def _rebuild(self) -> None:
        size, kept = self._size, self.costs
        self._highs = new_highs()
        self._highs.addVars(
            size + 1, np.full(size + 1, -np.inf), np.append(np.full(size, self._most), np.inf)
        )
        self._highs.changeColCost(size, 1.0)
        fixed = np.column_stack([self._fixed_rows, np.zeros(len(self._fixed_rows))])
        add_dense_rows(self._highs, fixed, self._fixed_sums, self._fixed_sums)
        self._row_of: dict[int, int] = {}
        self._seen: set[int] = set()
        self.costs = {}
        self.put(kept)

    def put(self, costs: Mapping[int, float]) -> None:
        """Add these coalitions, or change their costs. Those in the span are passed over."""
        changed = [c for c, cost in costs.items() if c not in self._seen or self.costs.get(c, cost) != cost]
        if not changed:
            return
        self._seen.update(changed)
        rows = as_rows(changed, self._size)
        limits = (np.array([costs[c] for c in changed]) - rows @ self._alone) / self._unit
        new = []
        for position in np.flatnonzero(self.span.admits(rows)):
            coalition = changed[position]
            self.costs[coalition] = costs[coalition]
            if coalition in self._row_of:
                self._highs.changeRowBounds(self._row_of[coalition], -np.inf, limits[position])
            else:
                self._row_of[coalition] = len(self._fixed_rows) + len(self._row_of)
                new.append(position)
        if new:
            add_dense_rows(
                self._highs, np.column_stack([rows[new], -np.ones(len(new))]), -np.inf, limits[new]
            )

    def solve(self) -> Point:
        solve(self._highs, "the nucleolus's master problem")
        solution = self._highs.getSolution()
        self._optimum = np.array(solution.col_value)
        duals = -np.array(solution.row_dual[len(self._fixed_rows) :])
        coalitions = list(self._row_of)
        binding = [coalitions[i] for i in np.argsort(-duals, kind="stable")[: (duals > _POSITIVE_DUAL).sum()]]
        values = self._optimum * self._unit
        return Point(self._alone + values[:-1], float(values[-1]), binding)

    def fix(self, point: Point) -> None:
        """End a round: hold the binding coalitions at their excess, and drop all that they determine."""
        for coalition, row in zip(point.binding, as_rows(point.binding, self._size), strict=True):
            if self.span.add(coalition):
                self._fixed_rows.append(row.astype(float))
                self._fixed_sums.append(row @ self._optimum[:-1])
        self._rebuild()
