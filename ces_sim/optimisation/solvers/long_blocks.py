"""Long blocks: solved by the interior-point method, and by HiGHS wherever that is not certified.

The method is imported only when it is called, since loading numba takes half a second.
"""

from collections.abc import Sequence

import numpy as np

from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.block_lp import BlockSolution
from ces_sim.optimisation.solvers.certificate import CERTIFIED_GAP, Certificate
from ces_sim.optimisation.solvers.compiled import Compiled
from ces_sim.optimisation.solvers.crossover import least_throughput_on_face
from ces_sim.optimisation.solvers.simplex import SimplexLP
from ces_sim.optimisation.solvers.threads import parallel_map
from ces_sim.optimisation.solvers.warm_start import in_batches, renting_costs
from ces_sim.timeseries.series import Floats

# Of the turnover. An outsider's floor need not be as close as a cost, and a face is told by a closer solve.
_PRICING_GAP, _FACE_GAP = 1e-9, 1e-12
_GROUPS_AT_ONCE = 5


class InteriorLP:
    """An `Operation` whose solves all have the same start, so that no answer depends on an earlier one."""

    columns = 0

    def __init__(
        self,
        compiled: Compiled,
        groups: Indices,
        near: Certificate | None = None,
        *,
        dispatches: bool = False,
    ) -> None:
        """Solves start beside `near`. With `dispatches`, they are close enough for `least_throughput`."""
        self._compiled, self._groups, self._near = compiled, groups, near
        self._gap = _FACE_GAP if dispatches else CERTIFIED_GAP
        self._sizes = np.empty(0)
        self.proofs: Sequence[Certificate | None] = []
        """Of the last solve, by group. None where HiGHS made it."""

    def solve(self, sizes: Floats) -> BlockSolution:
        from ces_sim.optimisation.solvers.interior.solver import with_size

        def of_group(group: int) -> tuple[Certificate | None, BlockSolution]:
            members, size = self._groups[group], sizes[group]
            if proof := with_size(self._compiled, members, size, self._gap, self._near):
                return proof, _outcome(self._compiled, proof, size)
            fallback = SimplexLP(self._compiled, members[None, :])
            outcome = fallback.solve(size[None, :])
            fallback.release()
            return None, outcome

        proofs, outcomes = zip(*parallel_map(of_group, range(len(sizes))), strict=True)
        bills, prices, rents = (
            np.concatenate([getattr(outcome, name) for outcome in outcomes])
            for name in ("bills", "prices", "rents")
        )
        self._sizes, self.proofs = sizes.copy(), proofs
        renting = np.concatenate([outcome.renting() for outcome in outcomes])
        return BlockSolution(
            bills, prices, rents, lambda: renting, lambda: np.vstack([o.duals() for o in outcomes])
        )

    def release(self, *, keep_basis: bool = False) -> None:
        pass

    def least_throughput(self, *, least_peak: bool = True) -> Floats:
        def of_groups(chosen: Indices) -> Floats:
            groups, sizes = self._groups[chosen], self._sizes[chosen]
            proofs = [proof for group in chosen if (proof := self.proofs[group])]
            if len(proofs) == len(chosen):
                columns = least_throughput_on_face(
                    self._compiled, groups, sizes, proofs, least_peak=least_peak
                )
                if columns is not None:
                    return columns
            fallback = SimplexLP(self._compiled, groups)
            fallback.solve(sizes)
            return fallback.least_throughput(least_peak=least_peak)

        return np.vstack(parallel_map(of_groups, in_batches(np.arange(len(self._groups)), _GROUPS_AT_ONCE)))


def best_size_at_once(
    blocks: Sequence[Compiled], members: Indices, price: Floats
) -> tuple[Floats, list[BlockSolution]] | None:
    """The best size from one LP over all the blocks, and each block's solve, if that is certified."""
    from ces_sim.optimisation.solvers.interior.solver import with_best_size

    if not (found := with_best_size(blocks, members, price)):
        return None
    size, proofs = found
    return size, [_outcome(block, proof, size) for block, proof in zip(blocks, proofs, strict=True)]


def renting_floors(
    compiled: Compiled, members: Indices, prices: Floats
) -> tuple[Floats, list[Certificate | None]]:
    """A close floor under each building's least cost at `prices`, and its proof unless HiGHS found it."""
    from ces_sim.optimisation.solvers.interior.solver import when_renting

    def of_member(member: int) -> tuple[Floats, Certificate | None]:
        proof = when_renting(compiled, member, prices, _PRICING_GAP)
        return proof.renting if proof else renting_costs(compiled, np.array([member]), prices, None), proof

    floors, proofs = zip(*parallel_map(of_member, members.tolist()), strict=True)
    return np.concatenate(floors), list(proofs)


def _outcome(compiled: Compiled, proof: Certificate, size: Floats) -> BlockSolution:
    """The bills are the floor, so that the solve's own cut meets them exactly."""
    rents, renting = proof.prices @ compiled.template.supply, proof.renting[None, :]
    bills, duals = renting.sum(axis=1) - rents @ size, proof.duals
    return BlockSolution(bills, proof.prices[None, :], rents[None, :], lambda: renting, lambda: duals)
