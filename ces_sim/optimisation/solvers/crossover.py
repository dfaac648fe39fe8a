"""Crossover: from an interior point to the vertex of least peak and throughput.

The interior point shows which bounds and rows bind in every cheapest dispatch. With those fixed the LP is
small, and HiGHS finds the same vertex that it would have reached by itself.
"""

from collections.abc import Sequence

import numpy as np

from ces_sim.game.highs import Status, new_highs, set_objective
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers import tie_breaking
from ces_sim.optimisation.solvers.certificate import CERTIFIED_GAP, DUAL_TOLERANCE, Certificate
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.timeseries.series import Floats


def crossover_dispatch(
    compiled: CompiledBlock,
    groups: Indices,
    sizes: Floats,
    certificates: Sequence[Certificate],
    *,
    least_peak: bool,
) -> Floats | None:
    """Each member's columns, or None if no dispatch is found within the certified gap of the least cost."""
    costs = compiled.costs(private=groups.shape[1] == 1)
    allowed = (
        np.array([certificate.bills for certificate in certificates])
        + CERTIFIED_GAP * compiled.block.money_scale
    )
    # A size a hair from a kink can make the bounds contradict one another. The point itself never does.
    for at_bounds in (True, False):
        columns = _on_face(compiled, groups, sizes, certificates, at_bounds=at_bounds, least_peak=least_peak)
        if columns is not None:
            bills = (costs.linear[groups.ravel()] * columns).sum(axis=1).reshape(groups.shape)
            if ((bills + costs.constant[groups]).sum(axis=1) <= allowed).all():
                return columns
    return None


def _on_face(
    compiled: CompiledBlock,
    groups: Indices,
    sizes: Floats,
    certificates: Sequence[Certificate],
    *,
    at_bounds: bool,
    least_peak: bool,
) -> Floats | None:
    template, members, unit = compiled.template, groups.ravel(), compiled.kw_unit

    def stacked(name: str) -> Floats:
        return np.vstack([getattr(certificate, name) for certificate in certificates])

    def face_bounds(values: Floats, duals: Floats, lower: Floats | float, upper: Floats) -> Floats:
        """The bounds, fixed where a dual outweighs its slack: `at_bounds`, or else at the point's value."""
        bounds = np.where(duals > 0, lower, upper)
        slack = np.abs(values - bounds) / unit * (1.0 if at_bounds else 1e-4)
        binds = np.abs(duals) / compiled.price_unit > np.maximum(slack, DUAL_TOLERANCE)
        at = bounds if at_bounds else values
        return np.array([np.where(binds, at, end).ravel() / unit for end in (lower, upper)])

    upper, row_lower, row_upper = compiled.bounds_kw(members)
    columns = face_bounds(stacked("columns"), stacked("reduced_costs"), template.lower, upper)
    rows = np.hstack(
        [
            face_bounds(stacked("activities"), stacked("duals"), row_lower, row_upper),
            face_bounds(stacked("use"), -stacked("shadow_prices"), -np.inf, sizes @ template.supply.T),
        ]
    )
    is_free = columns[0] < columns[1]
    values = np.where(is_free, 0.0, columns[0])
    matrix = template.stack(len(members), len(groups))
    rows -= matrix @ values
    matrix = matrix[:, is_free]
    ranks = np.argsort(np.argsort(compiled.rank[groups], axis=1), axis=1).ravel()
    weights = tie_breaking.throughput_weights(template, groups.shape[1])[ranks].ravel()[is_free]
    highs = new_highs(presolve="on")
    highs.passModel(
        len(weights), matrix.shape[0], matrix.nnz, 1, 1, 0.0, weights, *columns[:, is_free], *rows,
        matrix.indptr, matrix.indices, matrix.data, np.zeros(len(weights), np.int32),
    )  # fmt: skip
    if least_peak:
        net, idle = tie_breaking.net_import(compiled, groups)
        tie_breaking.minimise_peak(highs, net[:, is_free], idle + net @ values, compiled.block.day_steps)
        highs.run()
        if highs.getModelStatus() != Status.kOptimal:
            return None
        tie_breaking.hold_optimal_face(highs)
    set_objective(highs, weights)
    # Presolve leaves so little that a cold start is the quicker.
    highs.clearSolver()
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        return None
    values[is_free] = highs.getSolution().col_value[: len(weights)]
    return np.asarray(values.reshape(len(members), -1) * unit)
