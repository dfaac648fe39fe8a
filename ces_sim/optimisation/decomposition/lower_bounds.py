"""The best lower bound that the cuts give for a coalition that chooses its own battery."""

from collections.abc import Sequence

import numpy as np

from ces_sim.game.coalitions import Rows
from ces_sim.game.highs import PRIMAL_SIMPLEX, new_highs, solve
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.timeseries.series import Floats

_NEAREST_CUTS = 12


class LowerBounds:
    """An LP that combines each block's cuts to the largest intercept, with size duals within the price.

    This is the dual of the sizing's master problem. It has a row for each block and not for each cut, and
    only its costs change with the coalition, which makes it the quicker of the two.
    """

    def __init__(
        self, subproblems: Sequence[Subproblem], price: Floats, kw_unit: float, tolerance: float
    ) -> None:
        self._subproblems, self._kw_unit, self._money_unit = (
            subproblems,
            kw_unit,
            tolerance * 1e8 / len(subproblems),
        )
        self._intercepts, self._size_duals = np.empty((0, subproblems[0].buildings)), np.empty((0, 2))
        self._blocks = np.empty(0, dtype=np.intp)
        self._cut_counts = [0] * len(subproblems)
        self._solutions: dict[bytes, tuple[Floats, Floats]] = {}
        self._highs = new_highs(simplex_strategy=PRIMAL_SIMPLEX)
        lower = np.append([-np.inf, -np.inf], np.ones(len(subproblems)))
        upper = np.append(price * kw_unit / self._money_unit, np.ones(len(subproblems)))
        self._highs.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), [], [])

    def best(self, row: Rows) -> tuple[Floats, Floats]:
        """The coalition's best size according to the cuts, and the combined cut that bounds its cost best."""
        self._load_new_cuts()
        if (key := row.tobytes()) not in self._solutions:
            self._solutions[key] = self._solve(row)
        return self._solutions[key]

    def _solve(self, row: Rows) -> tuple[Floats, Floats]:
        highs, count = self._highs, len(self._intercepts)
        highs.changeColsCost(
            count, np.arange(count, dtype=np.int32), self._intercepts @ (row / -self._money_unit)
        )
        solve(highs, "a coalition's lower bound")
        solution = highs.getSolution()
        size, weights = -np.array(solution.row_dual[:2]), np.fromiter(solution.col_value, float, count)
        return np.where(size > 1e-11, size, 0.0) * self._kw_unit, np.maximum(weights, 0) @ self._intercepts

    def nearest_cuts(self, row: Rows, size: Floats) -> tuple[Indices, Floats, Floats]:
        """The blocks, intercepts and size duals of each block's tightest cuts for the coalition at `size`."""
        intercepts = self._intercepts @ row
        order = np.lexsort((self._size_duals @ size - intercepts, self._blocks))
        blocks = self._blocks[order]
        kept = order[np.arange(len(order)) - np.searchsorted(blocks, blocks) < _NEAREST_CUTS]
        return self._blocks[kept], intercepts[kept], self._size_duals[kept]

    def _load_new_cuts(self) -> None:
        counts = [len(subproblem.cuts) for subproblem in self._subproblems]
        if counts == self._cut_counts:
            return
        self._solutions.clear()
        new = np.vstack(
            [
                subproblem.cuts[loaded:]
                for subproblem, loaded in zip(self._subproblems, self._cut_counts, strict=True)
            ]
        )
        blocks = np.repeat(np.arange(len(counts)), np.subtract(counts, self._cut_counts))
        count, zeros = len(new), np.zeros(len(new))
        rows = np.column_stack([zeros, zeros + 1, 2 + blocks]).astype(np.int32)
        values = np.column_stack([new[:, -2:] * self._kw_unit / self._money_unit, zeros + 1])
        starts = np.arange(0, 3 * count, 3, dtype=np.int32)
        self._highs.addCols(
            count, zeros, zeros, zeros + np.inf, 3 * count, starts, rows.ravel(), values.ravel()
        )
        self._intercepts = np.vstack([self._intercepts, new[:, :-2]])
        self._size_duals = np.vstack([self._size_duals, new[:, -2:]])
        self._blocks, self._cut_counts = np.append(self._blocks, blocks), counts
