"""Break ties among the cheapest dispatches: take the least peak, and then the least throughput.

Each objective is minimised on the optimal face of the one before, so none is traded against another.
"""

import numpy as np
from scipy import sparse

from ces_sim.game.highs import Highs, set_objective
from ces_sim.optimisation.formulation.shape import DRAWN_FROM_GRID
from ces_sim.optimisation.formulation.template import Indices, Sparse, Template
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.timeseries.series import Floats

_ZERO_DUAL = 1e-9
# Curtailing ties with exporting for nothing. The small weight prefers to export.
_THROUGHPUT = {"charge": 1e3, "discharge": 1e3, "curtailed": 0.1}
# Buildings often tie for capacity. Left to the pivots, a rounding error would move money between them.
_TIE_BREAK = 1e-3


def hold_optimal_face(highs: Highs) -> None:
    """Restrict a solved LP to its optimal face, by fixing each row and column that has a nonzero dual."""
    solution = highs.getSolution()
    for duals, values, change in (
        (solution.col_dual, solution.col_value, highs.changeColsBounds),
        (solution.row_dual, solution.row_value, highs.changeRowsBounds),
    ):
        held = np.flatnonzero(np.abs(np.fromiter(duals, float, len(duals))) > _ZERO_DUAL).astype(np.int32)
        at = np.fromiter(values, float, len(values))[held]
        change(len(held), held, at, at)


def net_import(compiled: CompiledBlock, groups: Indices) -> tuple[Sparse, Floats]:
    """By group and step, what the members import together is `matrix @ columns + idle`, in `kw_unit`s."""
    template, data, steps = compiled.template, compiled.block.inputs, compiled.block.shape.steps
    width, names = len(template.lower), [name for name in DRAWN_FROM_GRID if name in template.variables]
    own = np.column_stack([template.variables[name] for name in names])
    columns = width * np.arange(groups.size).reshape(len(groups), 1, -1, 1) + own[:, None, :]
    signs = np.broadcast_to([float(DRAWN_FROM_GRID[name]) for name in names], columns.shape)
    starts = np.arange(0, columns.size + 1, groups.shape[1] * len(names))
    matrix = sparse.csr_array(
        (signs.ravel(), columns.ravel(), starts), shape=(len(groups) * steps, groups.size * width)
    )
    return matrix, (data["load"] - data["generation"])[groups].sum(axis=1).ravel() / compiled.kw_unit


def minimise_peak(highs: Highs, matrix: Sparse, idle: Floats, day_steps: tuple[int, ...]) -> None:
    """Set the objective to each group's highest `net_import`, and after that the sum of its daily peaks."""
    first, days, steps = highs.getNumCol(), len(day_steps), sum(day_steps)
    groups = len(idle) // steps
    peaks = groups * (days + 1)
    highs.addVars(peaks, np.zeros(peaks), np.full(peaks, np.inf))
    # A kW less at every step of the block could not add this much to the days' peaks.
    weights = np.append(np.full(groups * days, 1 / (4 * steps)), np.ones(groups))
    set_objective(highs, np.append(np.zeros(first), weights))
    daily = first + np.arange(groups * days)
    of_step = np.repeat(daily, np.tile(day_steps, groups))
    ends = matrix.indptr[1:]
    highs.addRows(
        len(idle), np.full(len(idle), -np.inf), -idle, matrix.nnz + len(idle),
        (matrix.indptr[:-1] + np.arange(len(idle))).astype(np.int32),
        np.insert(matrix.indices, ends, of_step).astype(np.int32), np.insert(matrix.data, ends, -1.0),
    )  # fmt: skip
    pairs = np.column_stack([daily, first + len(daily) + np.arange(len(daily)) // days]).astype(np.int32)
    highs.addRows(
        len(pairs), np.full(len(pairs), -np.inf), np.zeros(len(pairs)), pairs.size,
        np.arange(0, pairs.size, 2, dtype=np.int32), pairs.ravel(), np.tile([1.0, -1.0], len(pairs)),
    )  # fmt: skip


def throughput_weights(template: Template, members: int) -> Floats:
    """Costs by member and column, each perturbed by its own amount so that the optimum is unique."""
    weights = np.zeros((members, len(template.lower)))
    nudges = (1e3 * np.sqrt(np.pi * np.arange(1, weights.size + 1)) % 1).reshape(weights.shape)
    for name in _THROUGHPUT.keys() & template.variables:
        columns = template.variables[name]
        weights[:, columns] = _THROUGHPUT[name] + _TIE_BREAK * nudges[:, columns]
    return weights
