"""The Benders subproblem of one block, and the cuts that its solves yield.

Relax the shared rows at a solve's shadow prices, and call each building's least cost its *intercept*. By weak
duality, the least bills of any coalition T with any battery (E, P) are at least the sum of T's intercepts,
less size_duals @ (E, P). So one solve bounds every coalition at every size.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ces_sim.game.coalitions import everyone, players_in
from ces_sim.optimisation.decomposition.splicing import (
    CutSplicer,
    SegmentedCut,
    segmentation_of,
    segmented_cut,
)
from ces_sim.optimisation.formulation.block import Block
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.block_lp import BlockLP, BlockSolution
from ces_sim.optimisation.solvers.certificate import Certificate
from ces_sim.optimisation.solvers.compiled import CompiledBlock, is_long
from ces_sim.optimisation.solvers.long_blocks import InteriorLP, relaxed_bounds
from ces_sim.optimisation.solvers.shadow_prices import opening_values
from ces_sim.optimisation.solvers.sharing_only import MarketClearing
from ces_sim.optimisation.solvers.simplex import SimplexLP
from ces_sim.optimisation.solvers.solve_cache import cached_solve
from ces_sim.optimisation.solvers.warm_start import WarmStart, relaxed_costs
from ces_sim.timeseries.series import Floats

Result = TypeVar("Result")

# From this many buildings on, it pays to warm-start from the shadow prices of a sample of them.
_LARGE_GROUP = 60
# Subgroups are searched only up to this size, so a larger group's long solve is not kept as their start.
_MAX_BUILDINGS_WARM_START = 32


def sample_of(members: Indices, peaks_kw: Floats) -> tuple[Indices, float]:
    """An eighth of a large group, spread over small and large buildings, and its fraction of their peaks."""
    count = max(24, len(members) // 8)
    ranked = members[np.argsort(peaks_kw[members], kind="stable")]
    sample = ranked[(2 * np.arange(count) + 1) * len(members) // (2 * count)]
    whole = peaks_kw[members].sum()
    return sample, float(peaks_kw[sample].sum() / whole if peaks_kw[sample].any() else count / len(members))


@dataclass(frozen=True)
class GroupPrices:
    """The duals behind the whole group's cut."""

    shared: Floats
    """The shadow price of each shared row."""
    opening: Floats | None
    """By building, if accounts are cyclic: the marginal value of a kWh stored at the start."""


@dataclass(frozen=True)
class SolveResult:
    """One solve of a block. Solving stores nothing, so that solves can run in parallel."""

    bills: float
    cut: Floats | None = None
    shadow_prices: Floats | None = None
    """Only if the coalition is the whole group."""
    opening: Floats | None = None
    """As in `GroupPrices`."""
    segmented: SegmentedCut | None = None
    """The cut by segment, if it can be spliced with others."""
    start: Certificate | None = None
    """The whole group's solve of a long block, as a warm start for its subgroups."""


GroupSolves = tuple[tuple[Floats, SolveResult], ...]
"""Solves of the whole group, each with its battery's size."""


class Subproblem:
    """One block's subproblem, with its solves and cuts so far. Every game on the block shares them."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self._compiled: CompiledBlock | None = None
        self._market: MarketClearing | None = None
        self._unshared = Subproblem(block.unshared) if block.unshared else None
        self.buildings = len(block.names)
        self.cuts: Floats = np.empty((0, self.buildings + 2))
        """A row for each cut: the intercept of each building, and then the duals of the kWh and the kW."""
        self.splicer: CutSplicer | None = None
        self._stored: dict[tuple[float, ...], tuple[float, Floats | None]] = {}
        self._group_prices: dict[tuple[float, ...], GroupPrices] = {}
        self._start_prices: Floats | None = None
        self._start: WarmStart | None = None
        self._long_start: Certificate | None = None
        self.group_solves: GroupSolves = ()

    def cached_solve(self, key: Hashable, solve: Callable[[], Result]) -> Result:
        """A cached solve of this block. The warm start is part of the key, since it can break ties."""
        start = self._long_start.shadow_prices if self._long_start else self._start_prices
        return cached_solve(lambda: (self.block.digest, start is None or start.tobytes(), key), solve)

    @property
    def compiled(self) -> CompiledBlock:
        """The block's LP arrays, built on first use, since a block with no battery may not need them."""
        self._compiled = self._compiled or CompiledBlock(self.block)
        return self._compiled

    @property
    def unshared(self) -> "Subproblem":
        """The subproblem for a building that shares nothing, and has a battery behind its own meter."""
        return self._unshared or self

    def market(self, size: Floats) -> MarketClearing | None:
        """The closed form that replaces the LP if meters share and there is no battery, or else None."""
        if size.any() or not self.block.unshared or self.block.may_curtail:
            return None
        self._market = self._market or MarketClearing(self.block)
        return self._market

    def make_lp(self, groups: Indices, size: Floats, *, for_dispatch: bool = False) -> BlockLP:
        """The LP of these groups, ready to solve near `size`."""
        members = groups[0]
        if self.compiled.is_long:
            return InteriorLP(self.compiled, groups, for_dispatch=for_dispatch)
        if len(members) < _LARGE_GROUP or self._start_prices is not None:
            return SimplexLP(self.compiled, groups, self._warm_start())
        sample, part = sample_of(self.compiled.ranked(members), self.compiled.peaks_kw)
        lp = self.make_lp(sample[None, :], size * part)
        shadow_prices = lp.solve(size[None, :] * part).shadow_prices[0]
        lp.release()
        return SimplexLP(self.compiled, groups, WarmStart(self.compiled, shadow_prices, members))

    def bills(self, coalition: int, size: Floats, *, with_cut: bool = True) -> float:
        """The coalition's least bills with a battery of `size`. With `with_cut`, the solve adds a cut."""
        return self.store(coalition, size, self.solve_for(coalition, size, with_cut=with_cut))

    def solve_for(self, coalition: int, size: Floats, *, with_cut: bool) -> SolveResult:
        """Solve for the coalition, unless the result is stored. Pass the result to `store` to keep it."""
        if stored := self._stored.get((coalition, *size.tolist())):
            return SolveResult(*stored)
        return self.cached_solve(
            (coalition, size.tobytes(), with_cut), lambda: self._solve(coalition, size, with_cut)
        )

    def _solve(self, coalition: int, size: Floats, with_cut: bool) -> SolveResult:
        if market := self.market(size):
            members = np.array(players_in(coalition))
            cut = market.cut(members)
            return SolveResult(float(cut[members].sum()), cut if with_cut else None)
        groups = np.array([players_in(coalition)])
        is_similar_group = size.all() and max(self.buildings / 2, 2) <= groups.size < self.buildings
        warm_start = self._long_start if is_similar_group else None
        lp = InteriorLP(self.compiled, groups, warm_start) if warm_start else self.make_lp(groups, size)
        solution = lp.solve(size[None, :])
        lp.release()
        certificate = lp.certificates[0] if isinstance(lp, InteriorLP) else None
        return self._as_result(coalition, solution, with_cut, certificate)

    def store(self, coalition: int, size: Floats, result: SolveResult) -> float:
        """Store a solve and its cut, and return its bills."""
        key = (coalition, *size.tolist())
        if key not in self._stored:
            self._stored[key] = (result.bills, result.cut)
            if coalition == everyone(self.buildings):
                self.group_solves += ((size.copy(), result),)
            self.add_cut(result)
            if result.shadow_prices is not None:
                self._group_prices[key[1:]] = GroupPrices(result.shadow_prices, result.opening)
        return self._stored[key][0]

    def store_all(self, solves: GroupSolves) -> None:
        """Store the solves that another subproblem of the same block has made."""
        for size, result in solves:
            self.store(everyone(self.buildings), size, result)

    def store_solution(self, coalition: int, size: Floats, solution: BlockSolution) -> None:
        """Make the cut of a solve that was made elsewhere, and store both."""
        self.store(coalition, size, self._as_result(coalition, solution, True))

    def group_cut(self, size: Floats) -> Floats:
        """The cut that is tight for the whole group with a battery of `size`."""
        self.bills(everyone(self.buildings), size)
        cut = self._stored[(everyone(self.buildings), *map(float, size))][1]
        assert cut is not None
        return cut

    def group_prices(self, size: Floats) -> GroupPrices | None:
        """The duals behind `group_cut`, if an LP gave it."""
        self.group_cut(size)
        return self._group_prices.get(tuple(size.tolist()))

    def private_bills(self, members: Indices, sizes: Floats) -> Floats:
        """Each building's least bills with a battery to itself."""
        if market := self.market(sizes):
            return market.bills_alone[members]
        if self._unshared and not (self.block.shape.own_meter and sizes.any()):
            return self._unshared.private_bills(members, sizes)
        keys = [(1 << b, kwh, kw) for b, (kwh, kw) in zip(members.tolist(), sizes.tolist(), strict=True)]
        if any(key not in self._stored for key in keys):
            bills = self.cached_solve(tuple(keys), lambda: self._solve_privately(members, sizes))
            for key, bill in zip(keys, bills.tolist(), strict=True):
                self._stored.setdefault(key, (bill, None))
        return np.array([self._stored[key][0] for key in keys])

    def _solve_privately(self, members: Indices, sizes: Floats) -> Floats:
        if self.compiled.is_long:
            return InteriorLP(self.compiled, members[:, None]).solve(sizes).bills
        lp = SimplexLP(self.compiled, members[:, None], self._warm_start() if sizes.any() else None)
        bills = lp.solve(sizes).bills
        lp.release()
        return bills

    def make_cut(
        self,
        coalition: int,
        shadow_prices: Floats,
        intercepts: Floats,
        bills: float = np.nan,
        certificate: Certificate | None = None,
    ) -> SolveResult:
        """Complete the members' `intercepts` to a cut, by solving each outsider's relaxation too."""
        compiled, members = self.compiled, np.array(players_in(coalition))
        nonmembers = np.array(players_in(everyone(self.buildings) ^ coalition), np.intp)
        cut = np.append(np.empty(self.buildings), shadow_prices @ compiled.template.supply)
        cut[members] = intercepts
        others: list[Certificate | None] = []
        if len(nonmembers) and compiled.is_long:
            cut[nonmembers], others = relaxed_bounds(compiled, nonmembers, shadow_prices)
        elif len(nonmembers):
            cut[nonmembers] = relaxed_costs(compiled, nonmembers, shadow_prices, self._warm_start())
        segmented = None
        if certificate and all(others) and (segmentation := segmentation_of(compiled)):
            outsiders = [(nonmembers[[place]], other) for place, other in enumerate(others) if other]
            segmented = segmented_cut(compiled, segmentation, [(members, certificate), *outsiders])
        if len(nonmembers):
            return SolveResult(bills, cut, segmented=segmented)
        start = certificate if self.buildings <= _MAX_BUILDINGS_WARM_START else None
        return SolveResult(bills, cut, shadow_prices, segmented=segmented, start=start)

    def add_cut(self, result: SolveResult) -> None:
        """Add the solve's cut. The whole group's first solve also becomes the warm start."""
        if result.cut is not None:
            self.cuts = np.vstack([self.cuts, result.cut])
        self._long_start = self._long_start or result.start
        if result.segmented and (segmentation := segmentation_of(self.compiled)):
            self.splicer = self.splicer or CutSplicer(self.compiled, segmentation)
            self.splicer.add(result.segmented)
        if result.shadow_prices is not None and self._start_prices is None and not is_long(self.block):
            self._start_prices = result.shadow_prices

    def _as_result(
        self, coalition: int, solution: BlockSolution, with_cut: bool, certificate: Certificate | None = None
    ) -> SolveResult:
        bills = float(solution.bills[0])
        if not with_cut:
            return SolveResult(bills)
        result = self.make_cut(
            coalition, solution.shadow_prices[0], solution.intercepts()[0], bills, certificate
        )
        if result.shadow_prices is None or self.block.shape.boundary != "cyclic":
            return result
        values = opening_values(self.compiled.template, solution.duals())
        return replace(result, opening=values * self.block.shape.retention)

    def _warm_start(self) -> WarmStart | None:
        if self._start is None and self._start_prices is not None:
            self._start = WarmStart(self.compiled, self._start_prices, np.arange(self.buildings))
        return self._start
