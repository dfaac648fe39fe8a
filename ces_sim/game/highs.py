"""HiGHS through highspy, with the checks that it leaves to the caller."""

from typing import Any, TypeAlias

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ces_sim.errors import SolverError

Highs: TypeAlias = Any
Status = highspy.HighsModelStatus
# Values of `simplex_strategy`. The dual is the default; the primal suits a change of costs.
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4

_LP_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    # Devex pricing: steepest edge recomputes its weights at every warm start.
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_CAREFUL_OPTIONS = {"presolve": "on", "simplex_scale_strategy": 2, "simplex_dual_edge_weight_strategy": -1}
_MOST_SPARES, _LARGEST_SPARE = 32, 20_000
_spares: list[Highs] = []


def new_highs(**options: float | str | bool) -> Highs:
    """A silent solver set up for small, well-scaled, warm-started LPs."""
    highs = highspy.Highs()
    for name, value in (_LP_OPTIONS | options).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS {highs.version()} refuses the option {name} = {value}.")
    return highs


def spare_highs() -> Highs:
    """A recycled solver, or else a new one. Creating a solver takes as long as a small solve."""
    try:
        return _spares.pop()
    except IndexError:
        return new_highs()


def recycle(highs: Highs) -> None:
    """Return a solver to the pool that `spare_highs` draws from."""
    if len(_spares) < _MOST_SPARES and highs.getNumCol() < _LARGEST_SPARE:
        _spares.append(highs)


def try_solve(highs: Highs) -> Any:
    """Solve, and return the status. A failed warm start is retried from cold, with presolve and scaling."""
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        highs.clearSolver()
        for name, value in _CAREFUL_OPTIONS.items():
            highs.setOptionValue(name, value)
        highs.run()
        for name in _CAREFUL_OPTIONS:
            highs.setOptionValue(name, _LP_OPTIONS[name])
    return highs.getModelStatus()


def solve(highs: Highs, what: str) -> None:
    """Solve to optimality or raise. `run` itself reports success even for an infeasible model."""
    if try_solve(highs) != Status.kOptimal:
        raise not_optimal(highs, what)


def not_optimal(highs: Highs, what: str) -> SolverError:
    status = highs.modelStatusToString(highs.getModelStatus())
    return SolverError(f'HiGHS ended {what} with the status "{status}", so there is no result.')


def set_objective(highs: Highs, costs: NDArray[np.float64]) -> None:
    """Give the first columns these costs, and the rest none."""
    count = highs.getNumCol()
    highs.changeColsCost(
        count, np.arange(count, dtype=np.int32), np.append(costs, np.zeros(count - len(costs)))
    )


def add_dense_rows(highs: Highs, matrix: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
    """Append the rows lower <= matrix @ x <= upper."""
    dense = np.atleast_2d(np.asarray(matrix, dtype=float))
    rows, columns = np.nonzero(dense)
    count = len(dense)
    starts = np.searchsorted(rows, np.arange(count)).astype(np.int32)
    low, high = np.full(count, lower, dtype=float), np.full(count, upper, dtype=float)
    highs.addRows(count, low, high, len(rows), starts, columns.astype(np.int32), dense[rows, columns])
