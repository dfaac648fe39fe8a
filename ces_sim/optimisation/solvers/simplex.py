"""One block's LP by HiGHS's simplex method, for any groups of its buildings and any battery size."""

from functools import partial
from typing import Any

import numpy as np

from ces_sim.game.highs import DUAL_SIMPLEX, PRIMAL_SIMPLEX, Highs, Status, recycle, set_objective, solve
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers import tie_breaking
from ces_sim.optimisation.solvers.block_lp import BlockSolution
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.optimisation.solvers.threads import stop_if_cancelled
from ces_sim.optimisation.solvers.warm_start import WarmStart
from ces_sim.timeseries.series import Floats

_PIVOTS_AT_ONCE = 1000


def _run_in_slices(highs: Highs) -> None:
    """Run the solver a few pivots at a time, since HiGHS ignores Ctrl-C while it runs."""
    highs.setOptionValue("simplex_iteration_limit", _PIVOTS_AT_ONCE)
    highs.run()
    while highs.getModelStatus() == Status.kIterationLimit:
        stop_if_cancelled()
        highs.run()
    highs.setOptionValue("simplex_iteration_limit", np.iinfo(np.int32).max)


class SimplexLP:
    """A `BlockLP` that warm-starts each solve from the last. A cold start is about quadratic in the steps."""

    def __init__(self, compiled: CompiledBlock, groups: Indices, start: WarmStart | None = None) -> None:
        self._compiled, self._start = compiled, start
        self._count, members = groups.shape
        firsts = members * np.arange(self._count)[:, None]
        order = (np.argsort(compiled.rank[groups], axis=1) + firsts).ravel()
        self._members, self._callers_order = groups.ravel()[order], np.argsort(order)
        self._costs = compiled.costs(private=members == 1)
        self._constants = self._costs.constant[groups].sum(axis=1)
        height, width = compiled.template.own.shape
        self.columns = groups.size * width
        shared = self._count * len(compiled.template.supply)
        self._shared = np.arange(groups.size * height, groups.size * height + shared, dtype=np.int32)
        self._no_lower = np.full(shared, -np.inf)
        self._highs: Highs | None = None
        self._basis = start.basis(self._members, self._count) if start else None

    def solve(self, sizes: Floats) -> BlockSolution:
        compiled, supply = self._compiled, self._compiled.template.supply
        is_cold = self._highs is None and self._basis is None
        if self._highs is None:
            start_prices = (
                np.concatenate([self._start.shadow_prices] * self._count) if self._start else np.empty(0)
            )
            self._highs = compiled.load(
                self._members, self._count, self._costs.linear[self._members], start_prices
            )
        highs, shared = self._highs, len(self._shared)
        highs.changeRowsBounds(shared, self._shared, self._no_lower, compiled.supplied(sizes))
        if self._basis is not None:
            highs.setBasis(self._basis)
            self._basis = None
        shape = compiled.block.shape
        if compiled.is_long:
            _run_in_slices(highs)
        elif is_cold and shape.has_sharing and not shape.one_meter:
            # From cold, the dual method takes up to four times as long on separate meters that share.
            highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
        solve(highs, f"the dispatch of {compiled.block.label}")
        highs.setOptionValue("simplex_strategy", DUAL_SIMPLEX)
        solution = highs.getSolution()
        duals = np.fromiter(solution.row_dual[-shared:], float, shared).reshape(self._count, -1)
        shadow_prices = np.maximum(duals * -compiled.price_unit, 0)
        if self._count == 1:
            bills = highs.getObjectiveValue() * compiled.price_unit * compiled.kw_unit
        else:
            by_column = self._flows(solution) * self._costs.linear[self._members]
            bills = by_column.reshape(self._count, -1).sum(axis=1)
        intercepts = partial(self._intercepts, solution, shadow_prices)
        own_duals = partial(self._own_duals, solution)
        return BlockSolution(
            bills + self._constants, shadow_prices, shadow_prices @ supply, intercepts, own_duals
        )

    def release(self, *, keep_basis: bool = False) -> None:
        if self._highs is not None:
            self._basis = self._highs.getBasis() if keep_basis else None
            recycle(self._highs)
            self._highs = None

    def least_throughput(self, *, least_peak: bool = True) -> Floats:
        highs, compiled, groups = self._highs, self._compiled, self._members.reshape(self._count, -1)
        assert highs is not None
        highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
        tie_breaking.hold_optimal_face(highs)
        if least_peak:
            tie_breaking.minimise_peak(
                highs, *tie_breaking.net_import(compiled, groups), compiled.block.day_steps
            )
            solve(highs, f"the least peak of {compiled.block.label}")
            tie_breaking.hold_optimal_face(highs)
        weights = tie_breaking.throughput_weights(compiled.template, groups.shape[1])
        set_objective(highs, np.tile(weights.ravel(), self._count))
        solve(highs, f"the least throughput of {compiled.block.label}")
        highs.setOptionValue("simplex_strategy", DUAL_SIMPLEX)
        flows: Floats = self._flows(highs.getSolution())[self._callers_order]
        self.release()
        return flows

    def _intercepts(self, solution: Any, shadow_prices: Floats) -> Floats:
        charges = (self._compiled.template.use_transposed @ shadow_prices.T).T[:, None, :]
        priced = self._costs.linear[self._members].reshape(self._count, -1, charges.shape[2]) + charges
        costs = (self._flows(solution) * priced.reshape(len(self._members), -1)).sum(axis=1)
        return np.reshape(
            (costs + self._costs.constant[self._members])[self._callers_order], (self._count, -1)
        )

    def _own_duals(self, solution: Any) -> Floats:
        duals = np.array(solution.row_dual[: -len(self._shared)]).reshape(len(self._members), -1)
        return np.asarray(duals[self._callers_order] * self._compiled.price_unit)

    def _flows(self, solution: Any) -> Floats:
        flows: Floats = np.fromiter(solution.col_value, float, self.columns) * self._compiled.kw_unit
        return flows.reshape(len(self._members), -1)
