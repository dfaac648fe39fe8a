"""The best that the cuts can say of a coalition that is free to choose its battery."""

from collections.abc import Sequence

import numpy as np

from ces_sim.game.coalitions import Rows
from ces_sim.game.highs import PRIMAL_SIMPLEX, new_highs, solve
from ces_sim.optimisation.decomposition.cuts import CutBank
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.timeseries.series import Floats

_NEAREST_CUTS = 12


class LowerBounds:
    """Mixes each block's cuts so that the rents do not exceed the battery's price, and phi is greatest.

    This is the dual of sizing by the cuts. It has a row for each block and not for each cut, and only its
    costs change with the coalition, which makes it the quicker of the two.
    """

    def __init__(self, banks: Sequence[CutBank], price: Floats, kw_unit: float, tolerance: float) -> None:
        self._banks, self._kw_unit, self._money_unit = banks, kw_unit, tolerance * 1e8 / len(banks)
        self._phi, self._rents = np.empty((0, banks[0].buildings)), np.empty((0, 2))
        self._blocks = np.empty(0, dtype=np.intp)
        self._taken = [0] * len(banks)
        self._answers: dict[bytes, tuple[Floats, Floats]] = {}
        self._highs = new_highs(simplex_strategy=PRIMAL_SIMPLEX)
        lower = np.append([-np.inf, -np.inf], np.ones(len(banks)))
        upper = np.append(price * kw_unit / self._money_unit, np.ones(len(banks)))
        self._highs.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), [], [])

    def best(self, row: Rows) -> tuple[Floats, Floats]:
        """The coalition's best size as far as the cuts know, and the vector that bounds its cost best."""
        self._take_new_cuts()
        if (key := row.tobytes()) not in self._answers:
            self._answers[key] = self._solve(row)
        return self._answers[key]

    def _solve(self, row: Rows) -> tuple[Floats, Floats]:
        highs, count = self._highs, len(self._phi)
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), self._phi @ (row / -self._money_unit))
        solve(highs, "a coalition's floor")
        solution = highs.getSolution()
        size, weights = -np.array(solution.row_dual[:2]), np.fromiter(solution.col_value, float, count)
        return np.where(size > 1e-11, size, 0.0) * self._kw_unit, np.maximum(weights, 0) @ self._phi

    def nearest_cuts(self, row: Rows, size: Floats) -> tuple[Indices, Floats, Floats]:
        """The blocks, levels and rents of each block's few highest cuts for this coalition at this size."""
        levels = self._phi @ row
        order = np.lexsort((self._rents @ size - levels, self._blocks))
        blocks = self._blocks[order]
        kept = order[np.arange(len(order)) - np.searchsorted(blocks, blocks) < _NEAREST_CUTS]
        return self._blocks[kept], levels[kept], self._rents[kept]

    def _take_new_cuts(self) -> None:
        counts = [len(bank.cuts) for bank in self._banks]
        if counts == self._taken:
            return
        self._answers.clear()
        new = np.vstack([bank.cuts[taken:] for bank, taken in zip(self._banks, self._taken, strict=True)])
        blocks = np.repeat(np.arange(len(counts)), np.subtract(counts, self._taken))
        count, zeros = len(new), np.zeros(len(new))
        rows = np.column_stack([zeros, zeros + 1, 2 + blocks]).astype(np.int32)
        values = np.column_stack([new[:, -2:] * self._kw_unit / self._money_unit, zeros + 1])
        starts = np.arange(0, 3 * count, 3, dtype=np.int32)
        self._highs.addCols(
            count, zeros, zeros, zeros + np.inf, 3 * count, starts, rows.ravel(), values.ravel()
        )
        self._phi, self._rents = np.vstack([self._phi, new[:, :-2]]), np.vstack([self._rents, new[:, -2:]])
        self._blocks, self._taken = np.append(self._blocks, blocks), counts
