"""Solve long blocks by the interior-point method, and by the simplex method if that is not certified.

The method is imported only when it is called, since loading numba takes half a second.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.block_lp import BlockSolution
from ces_sim.optimisation.solvers.certificate import CERTIFIED_GAP, Certificate
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.optimisation.solvers.crossover import crossover_dispatch
from ces_sim.optimisation.solvers.simplex import SimplexLP
from ces_sim.optimisation.solvers.threads import parallel_map
from ces_sim.optimisation.solvers.warm_start import in_batches, relaxed_costs
from ces_sim.timeseries.series import Floats

# Relative duality gaps. An outsider's intercept may be looser than a cost, and crossover needs it tighter.
_RELAXED_GAP, _CROSSOVER_GAP = 1e-9, 1e-12
_GROUPS_AT_ONCE = 5


class InteriorLP:
    """A `BlockLP` whose solves all start from the same point, so that none depends on an earlier one."""

    columns = 0

    def __init__(
        self,
        compiled: CompiledBlock,
        groups: Indices,
        warm_start: Certificate | None = None,
        *,
        for_dispatch: bool = False,
    ) -> None:
        """With `for_dispatch`, the solves are accurate enough for the crossover in `least_throughput`."""
        self._compiled, self._groups, self._warm_start = compiled, groups, warm_start
        self._gap = _CROSSOVER_GAP if for_dispatch else CERTIFIED_GAP
        self._sizes = np.empty(0)
        self.certificates: Sequence[Certificate | None] = []
        """Of the last solve, by group. None where the simplex method was used."""

    def solve(self, sizes: Floats) -> BlockSolution:
        from ces_sim.optimisation.solvers.interior.solver import InteriorSolve

        def of_group(group: int) -> tuple[Certificate | None, BlockSolution]:
            members, size = self._groups[group], sizes[group]
            solve = InteriorSolve([self._compiled], members, size=size)
            if found := solve.certified(self._gap, self._warm_start):
                return found.certificates[0], _as_solution(self._compiled, found.certificates[0], size)
            fallback = SimplexLP(self._compiled, members[None, :])
            solution = fallback.solve(size[None, :])
            fallback.release()
            return None, solution

        self.certificates, parts = zip(*parallel_map(of_group, range(len(sizes))), strict=True)
        self._sizes = sizes.copy()
        intercepts = np.concatenate([part.intercepts() for part in parts])
        return BlockSolution(
            bills=np.concatenate([part.bills for part in parts]),
            shadow_prices=np.concatenate([part.shadow_prices for part in parts]),
            size_duals=np.concatenate([part.size_duals for part in parts]),
            intercepts=lambda: intercepts,
            duals=lambda: np.vstack([part.duals() for part in parts]),
        )

    def release(self, *, keep_basis: bool = False) -> None:
        pass

    def least_throughput(self, *, least_peak: bool = True) -> Floats:
        def of_groups(chosen: Indices) -> Floats:
            groups, sizes = self._groups[chosen], self._sizes[chosen]
            certificates = [certificate for group in chosen if (certificate := self.certificates[group])]
            if len(certificates) == len(chosen):
                columns = crossover_dispatch(
                    self._compiled, groups, sizes, certificates, least_peak=least_peak
                )
                if columns is not None:
                    return columns
            fallback = SimplexLP(self._compiled, groups)
            fallback.solve(sizes)
            return fallback.least_throughput(least_peak=least_peak)

        return np.vstack(parallel_map(of_groups, in_batches(np.arange(len(self._groups)), _GROUPS_AT_ONCE)))


def best_size_at_once(
    blocks: Sequence[CompiledBlock], members: Indices, price: Floats
) -> tuple[Floats, list[BlockSolution]] | None:
    """The best size from one LP over all the blocks, and each block's solve, if that is certified."""
    from ces_sim.optimisation.solvers.interior.solver import InteriorSolve

    if not (found := InteriorSolve(blocks, members, price=price).certified(CERTIFIED_GAP)):
        return None
    return found.size, list(map(partial(_as_solution, size=found.size), blocks, found.certificates))


def relaxed_bounds(
    compiled: CompiledBlock, members: Indices, shadow_prices: Floats
) -> tuple[Floats, list[Certificate | None]]:
    """As `relaxed_costs`, but as close lower bounds, each with its certificate unless HiGHS found it."""
    from ces_sim.optimisation.solvers.interior.solver import InteriorSolve

    def of_member(member: int) -> tuple[Floats, Certificate | None]:
        alone = np.array([member])
        if found := InteriorSolve([compiled], alone, shadow_prices=shadow_prices).certified(_RELAXED_GAP):
            return found.certificates[0].intercepts, found.certificates[0]
        return relaxed_costs(compiled, alone, shadow_prices, None), None

    bounds, certificates = zip(*parallel_map(of_member, members.tolist()), strict=True)
    return np.concatenate(bounds), list(certificates)


def _as_solution(compiled: CompiledBlock, certificate: Certificate, size: Floats) -> BlockSolution:
    """The bills are the dual bound, so that the solve's own cut is tight."""
    shadow_prices, intercepts = certificate.shadow_prices, certificate.intercepts[None, :]
    size_duals, duals = shadow_prices @ compiled.template.supply, certificate.duals
    bills = intercepts.sum(axis=1) - size_duals @ size
    return BlockSolution(bills, shadow_prices[None], size_duals[None], lambda: intercepts, lambda: duals)
