"""Cuts: what one solve of a block proves about every coalition and every battery size.

Let each building rent capacity at the solve's shadow prices, and call its least cost phi. By weak duality,
the least bills of any coalition T with any battery (E, P) are at least phi(T) - rents @ (E, P).
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ces_sim.game.coalitions import everyone, players_in
from ces_sim.optimisation.decomposition.splicing import Pieces, Splicer, in_pieces, seams_of
from ces_sim.optimisation.formulation.block import Block
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.block_lp import BlockLP, BlockSolution
from ces_sim.optimisation.solvers.certificate import Certificate
from ces_sim.optimisation.solvers.compiled import Compiled, is_long
from ces_sim.optimisation.solvers.long_blocks import InteriorLP, renting_floors
from ces_sim.optimisation.solvers.shadow_prices import opening_worth
from ces_sim.optimisation.solvers.sharing_only import Market
from ces_sim.optimisation.solvers.simplex import SimplexLP
from ces_sim.optimisation.solvers.solve_cache import recalled
from ces_sim.optimisation.solvers.warm_start import WarmStart, renting_costs
from ces_sim.timeseries.series import Floats

Answer = TypeVar("Answer")

# From this many buildings on, a cold solve costs more than guessing the prices from a sample of them.
_LARGE_GROUP = 60
# Subgroups are searched only up to this size, so a larger group's long solve is not kept as their start.
_MOST_FOR_A_START = 32


def sample_of(members: Indices, peaks_kw: Floats) -> tuple[Indices, float]:
    """An eighth of a large group, of all sizes, and its part of the group's summed peaks."""
    count = max(24, len(members) // 8)
    ranked = members[np.argsort(peaks_kw[members], kind="stable")]
    sample = ranked[(2 * np.arange(count) + 1) * len(members) // (2 * count)]
    whole = peaks_kw[members].sum()
    return sample, float(peaks_kw[sample].sum() / whole if peaks_kw[sample].any() else count / len(members))


@dataclass(frozen=True)
class GroupPrices:
    """The duals behind the whole group's cut."""

    shared: Floats
    """By shared row."""
    opening: Floats | None
    """By building, where each account ends as it began: the worth of one more kWh at the start."""


@dataclass(frozen=True)
class Solved:
    """What one solve of a block found out. Finding it changes nothing, so solves can run side by side."""

    bills: float
    cut: Floats | None
    prices: Floats | None
    """The shadow prices, if the coalition is everyone."""
    opening: Floats | None = None
    """As in `GroupPrices`."""
    pieces: Pieces | None = None
    """The cut, if it can be spliced with others."""
    start: Certificate | None = None
    """The whole group's solve of a long block, for its subgroups to start beside."""


Kept = tuple[tuple[int, Floats, Solved], ...]
"""Solves, each with its coalition and size."""


class CutBank:
    """One block, with its cuts and solves so far. Every game that includes the block shares them."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self._compiled: Compiled | None = None
        self._market: Market | None = None
        self._unshared = CutBank(block.unshared) if block.unshared else None
        self.buildings = len(block.names)
        self.cuts: Floats = np.empty((0, self.buildings + 2))
        """A row for each cut: phi by building, and then the rents of one kWh and one kW."""
        self.splicer: Splicer | None = None
        self._known: dict[tuple[float, ...], tuple[float, Floats | None]] = {}
        self._group_prices: dict[tuple[float, ...], GroupPrices] = {}
        self._reference_prices: Floats | None = None
        self._start: WarmStart | None = None
        self._long_start: Certificate | None = None
        self.kept: Kept = ()
        """The solves of the whole group."""

    def recalled(self, question: Hashable, solve: Callable[[], Answer]) -> Answer:
        """The answer that a bank of the same block found, if its solves started from the same prices."""
        start = self._long_start.prices if self._long_start else self._reference_prices
        return recalled(lambda: (self.block.digest, start is None or start.tobytes(), question), solve)

    @property
    def compiled(self) -> Compiled:
        """Made when it is first needed, which with no battery may be never."""
        self._compiled = self._compiled or Compiled(self.block)
        return self._compiled

    @property
    def unshared(self) -> "CutBank":
        """The bank for a building that shares nothing, and has a battery behind its own meter."""
        return self._unshared or self

    def market(self, size: Floats) -> Market | None:
        """Where meters share and there is no battery, what stands in for the LP."""
        if size.any() or not self.block.unshared or self.block.may_curtail:
            return None
        self._market = self._market or Market(self.block)
        return self._market

    def operation(self, groups: Indices, size: Floats, *, dispatches: bool = False) -> BlockLP:
        """The LP of these groups, ready to solve near `size`. Say if it `dispatches` too."""
        members = groups[0]
        if self.compiled.is_long:
            return InteriorLP(self.compiled, groups, dispatches=dispatches)
        if len(members) < _LARGE_GROUP or self._reference_prices is not None:
            return SimplexLP(self.compiled, groups, self._warm_start())
        sample, part = sample_of(self.compiled.ranked(members), self.compiled.peaks_kw)
        operation = self.operation(sample[None, :], size * part)
        prices = operation.solve(size[None, :] * part).prices[0]
        operation.release()
        return SimplexLP(self.compiled, groups, WarmStart(self.compiled, prices, members))

    def bills(self, coalition: int, size: Floats, *, learn: bool = True) -> float:
        """The coalition's least bills with a battery of `size`. With `learn`, the solve leaves a cut."""
        return self.keep(coalition, size, self.find(coalition, size, learn=learn))

    def find(self, coalition: int, size: Floats, *, learn: bool) -> Solved:
        """Solve, unless the answer is known."""
        if known := self._known.get((coalition, *size.tolist())):
            return Solved(*known, None)
        return self.recalled((coalition, size.tobytes(), learn), lambda: self._solve(coalition, size, learn))

    def _solve(self, coalition: int, size: Floats, learn: bool) -> Solved:
        if market := self.market(size):
            members = np.array(players_in(coalition))
            cut = market.cut(members)
            return Solved(float(cut[members].sum()), cut if learn else None, None)
        groups = np.array([players_in(coalition)])
        is_alike = size.all() and max(self.buildings / 2, 2) <= groups.size < self.buildings
        near = self._long_start if is_alike else None
        operation = InteriorLP(self.compiled, groups, near) if near else self.operation(groups, size)
        outcome = operation.solve(size[None, :])
        operation.release()
        proof = operation.proofs[0] if isinstance(operation, InteriorLP) else None
        return self._solved(coalition, outcome, learn, proof)

    def keep(self, coalition: int, size: Floats, solved: Solved) -> float:
        """Remember a solve, and return its bills."""
        key = (coalition, *size.tolist())
        if key not in self._known:
            self._known[key] = (solved.bills, solved.cut)
            if coalition == everyone(self.buildings):
                self.kept += ((coalition, size.copy(), solved),)
            self.add(solved)
            if solved.prices is not None:
                self._group_prices[key[1:]] = GroupPrices(solved.prices, solved.opening)
        return self._known[key][0]

    def keep_all(self, solves: Kept) -> None:
        """Remember what another bank of the same block has solved."""
        for coalition, size, solved in solves:
            self.keep(coalition, size, solved)

    def enter(self, coalition: int, size: Floats, outcome: BlockSolution) -> None:
        """Remember a solve that was made elsewhere, with its cut."""
        self.keep(coalition, size, self._solved(coalition, outcome, True))

    def group_cut(self, size: Floats) -> Floats:
        """The cut that is exact for all the buildings with a battery of `size`."""
        self.bills(everyone(self.buildings), size)
        cut = self._known[(everyone(self.buildings), *map(float, size))][1]
        assert cut is not None
        return cut

    def group_prices(self, size: Floats) -> GroupPrices | None:
        """Those of `group_cut`, if an LP gave it."""
        self.group_cut(size)
        return self._group_prices.get(tuple(size.tolist()))

    def private_bills(self, members: Indices, sizes: Floats) -> Floats:
        """Each building's least bills with a battery to itself."""
        if market := self.market(sizes):
            return market.bills_alone[members]
        if self._unshared and not (self.block.shape.own_meter and sizes.any()):
            return self._unshared.private_bills(members, sizes)
        keys = [(1 << b, kwh, kw) for b, (kwh, kw) in zip(members.tolist(), sizes.tolist(), strict=True)]
        if any(key not in self._known for key in keys):
            bills = self.recalled(tuple(keys), lambda: self._solve_privately(members, sizes))
            for key, bill in zip(keys, bills.tolist(), strict=True):
                self._known.setdefault(key, (bill, None))
        return np.array([self._known[key][0] for key in keys])

    def _solve_privately(self, members: Indices, sizes: Floats) -> Floats:
        operation: BlockLP = InteriorLP(self.compiled, members[:, None])
        if not self.compiled.is_long:
            start = self._warm_start() if sizes.any() else None
            operation = SimplexLP(self.compiled, members[:, None], start)
        bills = operation.solve(sizes).bills
        operation.release()
        return bills

    def priced(
        self,
        coalition: int,
        prices: Floats,
        renting: Floats,
        bills: float = np.nan,
        proof: Certificate | None = None,
    ) -> Solved:
        """Price the outsiders too, which makes a cut. `renting` is phi of the members, as `proof` shows."""
        compiled, members = self.compiled, np.array(players_in(coalition))
        outside = np.array(players_in(everyone(self.buildings) ^ coalition), np.intp)
        cut = np.append(np.empty(self.buildings), prices @ compiled.template.supply)
        cut[members] = renting
        others: list[Certificate | None] = []
        if len(outside) and compiled.is_long:
            cut[outside], others = renting_floors(compiled, outside, prices)
        elif len(outside):
            cut[outside] = renting_costs(compiled, outside, prices, self._warm_start())
        pieces = None
        if proof and all(others) and (seams := seams_of(compiled)):
            priced = [(outside[[place]], other) for place, other in enumerate(others) if other]
            pieces = in_pieces(compiled, seams, [(members, proof), *priced])
        if len(outside):
            return Solved(bills, cut, None, pieces=pieces)
        start = proof if self.buildings <= _MOST_FOR_A_START else None
        return Solved(bills, cut, prices, pieces=pieces, start=start)

    def add(self, solved: Solved) -> None:
        """Keep the solve's cut."""
        if solved.cut is not None:
            self.cuts = np.vstack([self.cuts, solved.cut])
        self._long_start = self._long_start or solved.start
        if solved.pieces and (seams := seams_of(self.compiled)):
            self.splicer = self.splicer or Splicer(self.compiled, seams)
            self.splicer.add(solved.pieces)
        if solved.prices is not None and self._reference_prices is None and not is_long(self.block):
            self._reference_prices = solved.prices

    def _solved(
        self, coalition: int, outcome: BlockSolution, learn: bool, proof: Certificate | None = None
    ) -> Solved:
        bills = float(outcome.bills[0])
        if not learn:
            return Solved(bills, None, None)
        solved = self.priced(coalition, outcome.prices[0], outcome.renting()[0], bills, proof)
        if solved.prices is None or self.block.shape.boundary != "cyclic":
            return solved
        worth = opening_worth(self.compiled.template, outcome.duals())
        return replace(solved, opening=worth * self.block.shape.retention)

    def _warm_start(self) -> WarmStart | None:
        if self._start is None and self._reference_prices is not None:
            self._start = WarmStart(self.compiled, self._reference_prices, np.arange(self.buildings))
        return self._start
