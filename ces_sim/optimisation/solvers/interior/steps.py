"""Mehrotra's predictor-corrector method (1992).

It solves min costs @ x, with A @ x = sides and 0 <= x <= upper. A column with an upper bound has a second
pair in `x` and `z`, after all the columns: its distance from that bound, and the bound's dual.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from ces_sim.optimisation.solvers.interior.factors import Factors, Front, factor, substitute
from ces_sim.optimisation.solvers.interior.jit import jit
from ces_sim.optimisation.solvers.interior.layout import Layout, Places
from ces_sim.optimisation.solvers.interior.structure import QUOTIENT, SUBTRACT_PRODUCT
from ces_sim.timeseries.series import Floats

CONVERGED, UNFINISHED, STALLED = 0, 1, 2
_TO_THE_BOUNDARY, _MOST_CENTRING = 0.99, 0.3
_AGGRESSIVE_FACTOR, _AGGRESSIVE_EXTRA, _MOST_KEPT = 3.0, 0.2, 0.2
# Outside this range of mu, the mean of x * z, rounding dominates the steps, or the LP has no solution.
_LEAST_MU, _MOST_MU = 1e-17, 1e13
_FREE_DISTANCE = 10.0
# Regularisation caps the weights x / z, which would magnify the duals' rounding into primal residuals.
# It also slows the steps that very small prices call for, so the plain method, tried second, has less.
_AGGRESSIVE_REGULARISATION, _PLAIN_REGULARISATION = 3e-9, 1e-10


class Problem(NamedTuple):
    costs: Floats
    sides: Floats
    bounded: Places
    upper: Floats


class PrimalDual(NamedTuple):
    x: Floats
    y: Floats
    z: Floats


class Workspace(NamedTuple):
    """Scratch arrays, since the compiled code may not allocate. `weights` are the scaling x / z."""

    primal_residuals: Floats
    dual_residuals: Floats
    weights: Floats
    targets: Floats
    column_sides: Floats
    entries: Floats
    step: PrimalDual

    @classmethod
    def allocate(cls, layout: Layout, pairs: int) -> "Workspace":
        residuals, weights, targets, column_sides, dx = np.empty((5, pairs))
        step = PrimalDual(dx, np.empty(layout.nodes), np.zeros(pairs))
        return cls(
            np.empty(layout.nodes), residuals, weights, targets, column_sides, np.empty(layout.entries), step
        )


@jit
def _add_runs(runs: Places, values: Floats, sign: float, to: int, source: Floats, target: Floats) -> None:
    """target += sign * matrix @ source, or with `to` at 1 the same for the matrix's transpose."""
    for run in range(len(values)):
        value, into, start = sign * values[run], uint64(runs[run, to]), uint64(runs[run, 1 - to])
        for k in range(uint64(runs[run, 2])):
            target[into + k] += value * source[start + k]


@jit
def _execute(program: Places, target: Floats, first: Floats, second: Floats) -> None:
    """Run a program of `structure.py`: each line applies one operation to a run of consecutive numbers."""
    for line in range(len(program)):
        into, a, b = uint64(program[line, 1]), uint64(program[line, 2]), uint64(program[line, 3])
        length = uint64(program[line, 4])
        if program[line, 0] == SUBTRACT_PRODUCT:
            for k in range(length):
                target[into + k] -= first[a + k] * second[b + k]
        elif program[line, 0] == QUOTIENT:
            for k in range(length):
                target[into + k] = second[b + k] / first[a + k]
        else:
            for k in range(length):
                target[into + k] /= first[a + k]


@jit
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@jit
def _gather(buildings: int, shared: int, first_copy: int, values: Floats) -> None:
    """Move the buildings' terms into the shared nodes."""
    copy, total = uint64(first_copy), uint64(first_copy + buildings * shared)
    for row in range(uint64(shared)):
        value, end = values[total + row], copy + uint64(buildings)
        while copy < end:
            value += values[copy]
            values[copy] = 0.0
            copy += uint64(1)
        values[total + row] = value


@jit
def _scatter(buildings: int, shared: int, first_copy: int, values: Floats) -> None:
    """Give each building the shared nodes' values."""
    copy, total = uint64(first_copy), uint64(first_copy + buildings * shared)
    for row in range(uint64(shared)):
        value, end = values[total + row], copy + uint64(buildings)
        while copy < end:
            values[copy] = value
            copy += uint64(1)


@jit
def _residuals(
    layout: Layout, problem: Problem, point: PrimalDual, work: Workspace
) -> tuple[float, float, float, float]:
    """Fill in the residuals. Returns the sum of x * z, the estimated gap, and the two infeasibilities."""
    x, y, z = point
    rows, columns, count = work.primal_residuals, work.dual_residuals, uint64(layout.columns)
    _copy(problem.sides, rows)
    _add_runs(layout.product, layout.product_values, -1.0, 0, x, rows)
    _gather(layout.buildings, layout.shared, layout.first_copy, rows)
    _copy(problem.costs, columns)
    _add_runs(layout.product, layout.product_values, -1.0, 1, y, columns)
    products, residual_gap, worst_row, worst_column = 0.0, 0.0, 0.0, 0.0
    for k in range(uint64(len(problem.bounded))):
        column, pair = problem.bounded[k], count + k
        columns[column] += z[pair]
        columns[pair] = problem.upper[k] - x[column] - x[pair]
        worst_row = max(worst_row, -columns[pair] - x[pair])
        products += x[pair] * z[pair]
    for j in range(uint64(layout.free)):
        worst_column = max(worst_column, columns[j])
    for j in range(count):
        worst_column = max(worst_column, -columns[j])
        columns[j] -= z[j]
        products += x[j] * z[j]
        residual_gap += abs(columns[j] * x[j])
    for i in range(len(rows)):
        worst_row = max(worst_row, abs(rows[i]))
        residual_gap += abs(rows[i] * y[i])
    return products, products + residual_gap, worst_row, worst_column


@jit
def _direction(
    layout: Layout, front: Front, problem: Problem, point: PrimalDual, work: Workspace, factors: Factors
) -> tuple[float, float]:
    """The Newton step that changes x * z by `work.targets`, and its longest primal and dual lengths."""
    x, _, z = point
    dx, dy, dz = work.step
    residuals, weights = work.dual_residuals, work.weights
    targets, column_sides = work.targets, work.column_sides
    free, count, border = uint64(layout.free), uint64(layout.columns), layout.border
    for j in range(free):
        column_sides[j] = residuals[j]
    for j in range(free, count):
        column_sides[j] = residuals[j] - targets[j] / x[j]
    for k in range(uint64(len(problem.bounded))):
        pair = count + k
        column_sides[problem.bounded[k]] += (targets[pair] - z[pair] * residuals[pair]) / x[pair]
    _copy(work.primal_residuals, dy)
    for k in range(len(border)):
        dy[border[k, 1]] = column_sides[border[k, 0]]
    for j in range(count):
        dx[j] = weights[j] * column_sides[j]
    _add_runs(layout.product, layout.product_values, 1.0, 0, dx, dy)
    _execute(layout.forward, dy, work.entries, dy)
    _gather(layout.buildings, layout.shared, layout.first_copy, dy)
    substitute(front, factors, dy)
    _scatter(layout.buildings, layout.shared, layout.first_copy, dy)
    _execute(layout.backward, dy, work.entries, dy)
    _add_runs(layout.product, layout.product_values, -1.0, 1, dy, column_sides)
    for j in range(count):
        dx[j] = -weights[j] * column_sides[j]
    for k in range(len(border)):
        dx[border[k, 0]], dy[border[k, 1]] = dy[border[k, 1]], 0.0
    for k in range(uint64(len(problem.bounded))):
        dx[count + k] = residuals[count + k] - dx[problem.bounded[k]]
    primal = dual = 1e-9
    for j in range(free, uint64(len(x))):
        inverse = 1.0 / (x[j] * z[j])
        change = (targets[j] - z[j] * dx[j]) * inverse
        dz[j] = change * z[j]
        primal, dual = max(primal, -dx[j] * z[j] * inverse), max(dual, -change)
    return 1.0 / primal, 1.0 / dual


@jit
def _factorise(
    layout: Layout,
    front: Front,
    problem: Problem,
    point: PrimalDual,
    work: Workspace,
    factors: Factors,
    mu: float,
    regularisation: float,
) -> None:
    """Assemble the normal equations at this point, and factor them."""
    x, _, z = point
    weights, entries, count = work.weights, work.entries, uint64(layout.columns)
    # A free column moves as one would that is far from its bound.
    for j in range(uint64(layout.free)):
        weights[j] = 1.0 / (mu / _FREE_DISTANCE**2 + regularisation)
    for j in range(uint64(layout.free), count):
        weights[j] = x[j] / (z[j] + regularisation * x[j])
    for k in range(uint64(len(problem.bounded))):
        column = problem.bounded[k]
        weights[column] = 1.0 / (1.0 / weights[column] + z[count + k] / x[count + k])
    for k in range(len(entries)):
        entries[k] = 0.0
    for k in range(len(layout.constants)):
        entries[layout.constants[k]] = layout.constant_values[k]
    for k in range(len(layout.border)):
        column = layout.border[k, 0]
        entries[layout.border[k, 2]], weights[column] = -1.0 / weights[column], 0.0
    _add_runs(layout.assembly, layout.assembly_values, 1.0, 0, weights, entries)
    _execute(layout.factoring, entries, entries, entries)
    factor(front, entries, factors)


@jit
def iterate(
    layout: Layout,
    front: Front,
    problem: Problem,
    point: PrimalDual,
    work: Workspace,
    factors: Factors,
    tolerances: Floats,
    most: int,
    aggressive: bool,
) -> tuple[int, int]:
    """Iterate until the gap and the primal and dual infeasibilities are within `tolerances`.

    The plain method stops each step short of the first bound. Among a month's many days some bound is always
    near, so an `aggressive` step goes further, and clips only the values that would cross. That takes a third
    fewer iterations, but has no proof of convergence.

    Returns `CONVERGED`, `UNFINISHED` after `most` iterations, or `STALLED`, and the iterations made.
    """
    x, y, z = point
    dx, dy, dz = work.step
    free, pairs, targets = uint64(layout.free), uint64(len(x)), work.targets
    for iteration in range(most):
        products, gap, worst_row, worst_column = _residuals(layout, problem, point, work)
        if gap <= tolerances[0] and worst_row <= tolerances[1] and worst_column <= tolerances[2]:
            return CONVERGED, iteration
        mu = products / (pairs - free)
        if not _LEAST_MU < mu < _MOST_MU:
            return STALLED, iteration
        _factorise(
            layout,
            front,
            problem,
            point,
            work,
            factors,
            mu,
            _AGGRESSIVE_REGULARISATION if aggressive else _PLAIN_REGULARISATION,
        )
        for j in range(free, pairs):
            targets[j] = -x[j] * z[j]
        primal, dual = _direction(layout, front, problem, point, work, factors)
        primal, dual, predicted = min(primal, 1.0), min(dual, 1.0), 0.0
        for j in range(free, pairs):
            predicted += (x[j] + primal * dx[j]) * (z[j] + dual * dz[j])
        centre = mu * min(max((predicted / products) ** 3, 1e-6), _MOST_CENTRING)
        for j in range(free, pairs):
            targets[j] += centre - dx[j] * dz[j]
        primal, dual = _direction(layout, front, problem, point, work, factors)
        times, extra = (_AGGRESSIVE_FACTOR, _AGGRESSIVE_EXTRA) if aggressive else (_TO_THE_BOUNDARY, 0.0)
        primal, dual = min(1.0, times * primal + extra), min(1.0, times * dual + extra)
        kept = max(min(_MOST_KEPT, 10 * centre / mu), 1e-3) if aggressive else 0.0
        for j in range(free):
            x[j] += primal * dx[j]
        for j in range(free, pairs):
            x[j] = max(x[j] + primal * dx[j], kept * x[j])
            z[j] = max(z[j] + dual * dz[j], kept * z[j])
        for i in range(len(y)):
            y[i] += dual * dy[i]
    return UNFINISHED, most
