"""The cost games that a battery defines, on any set of blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ces_sim.game import rules
from ces_sim.game.bounds import Bounds
from ces_sim.game.coalitions import Rows, as_rows, everyone, players_in, total
from ces_sim.optimisation.decomposition.cuts import CutBank, Solved
from ces_sim.optimisation.decomposition.lower_bounds import LowerBounds
from ces_sim.optimisation.decomposition.sizing import Sizing, best_sizes, sized_at_once
from ces_sim.optimisation.formulation.block import caveats_of
from ces_sim.optimisation.formulation.capital import CapitalCost
from ces_sim.optimisation.solvers.block_lp import BlockLP
from ces_sim.optimisation.solvers.compiled import is_long
from ces_sim.optimisation.solvers.sharing_only import Market
from ces_sim.optimisation.solvers.threads import parallel_map
from ces_sim.optimisation.solvers.warm_start import in_batches
from ces_sim.timeseries.series import Floats

# Of the turnover. Savings are a few per cent of it, and HiGHS's vertices are good to about 1e-13.
_RELATIVE_TOLERANCE = 1e-10
# A long block's solves are certified to a fifth of this.
_LONG_TOLERANCE = 1e-9
# A game of few long blocks keeps the cores busy by solving this many coalitions side by side. It is the
# same on every machine, so that the results are too.
_SIDE_BY_SIDE = 2


def tolerance_for(banks: Sequence[CutBank]) -> float:
    relative = _LONG_TOLERANCE if any(is_long(bank.block) for bank in banks) else _RELATIVE_TOLERANCE
    return relative * (sum(bank.block.turnover for bank in banks) or 1.0)


def private_bills(banks: Sequence[CutBank], sizes: Floats) -> Floats:
    """Each building's least bills over all the blocks, with `sizes[block, building]` to itself."""
    batches = in_batches(np.arange(sizes.shape[1]))

    def of_block(block: int) -> Floats:
        return np.concatenate([banks[block].private_bills(batch, sizes[block, batch]) for batch in batches])

    bills: Floats = np.sum(parallel_map(of_block, range(len(banks))), axis=0)
    return bills


def least_throughput_bills(banks: Sequence[CutBank], sizes: Floats) -> Floats:
    """Each building's bills over all the blocks, when all share a battery of `sizes[block]`."""

    def of_block(block: int) -> Floats:
        return banks[block].recalled(("least throughput", sizes[block].tobytes()), lambda: solve(block))

    def solve(block: int) -> Floats:
        bank = banks[block]
        if market := bank.market(sizes[block]):
            return market.bills()
        compiled = bank.compiled
        operation = bank.operation(np.arange(bank.buildings)[None, :], sizes[block], dispatches=True)
        operation.solve(sizes[[block]])
        if bank.block.unshared:
            return _shared_bills(bank, compiled.evened(operation.least_throughput()))
        costs = compiled.costs(private=bank.buildings == 1)
        return compiled.evened((costs.linear * operation.least_throughput()).sum(axis=1)) + costs.constant

    bills: Floats = np.sum(parallel_map(of_block, range(len(banks))), axis=0)
    return bills


def _shared_bills(bank: CutBank, columns: Floats) -> Floats:
    """The buildings' own bills. The LP lets any of those that tie take a kWh, so they are matched again."""
    block = bank.block
    values = bank.compiled.variables(np.arange(bank.buildings), columns)
    prices = block.prices_for(bank.buildings)
    running = block.shape.step_hours * (prices["discharge_cost"] * values["discharge"]).sum(axis=1)
    market = Market(block, values["imported"] - values["exported"], values["charge"])
    battery_kw = (values["charge"] - values["discharge"]).sum(axis=0) if block.shape.own_meter else None
    return np.asarray(market.bills(battery_kw) + running)


class StorageGame(ABC):
    """The cost of each coalition that shares a battery, with the floors that its solves have proved."""

    tighten_at_once: int
    solves_at_once: int
    bounds: Bounds

    def __init__(self, banks: Sequence[CutBank]) -> None:
        self.banks = banks
        self.size = banks[0].buildings
        self.names: Sequence[str] = banks[0].block.names
        self.tolerance = tolerance_for(banks)
        self.shares = any(bank.block.shape.shares for bank in banks)
        self.solved: dict[int, float] = {}
        self.caveats = caveats_of([bank.block for bank in banks])
        """Why the game is only approximate, if it is."""
        self.is_approximate = bool(self.caveats)

    def cost(self, coalition: int, *, learn: bool = True) -> float:
        """Without `learn` the outsiders are not priced, which is quicker and leaves no cut."""
        if coalition not in self.solved:
            grand = everyone(self.size)
            if coalition != grand:
                # Its prices are where every other solve starts from.
                self.cost(grand)
            if coalition.bit_count() == 1 and coalition != grand:
                self.single_costs()
            else:
                self.solved[coalition] = self._find(coalition, learn or coalition == grand)()
        return self.solved[coalition]

    def costs(self, coalitions: Sequence[int], *, learn: bool = True) -> dict[int, float]:
        """As `cost` of each, side by side if `solves_at_once` allows."""
        if self.solves_at_once > 1:
            self.cost(everyone(self.size))
            new = [c for c in coalitions if c not in self.solved and c.bit_count() > 1]
            for coalition, keep in zip(new, parallel_map(lambda c: self._find(c, learn), new), strict=True):
                self.solved[coalition] = keep()
        return {coalition: self.cost(coalition, learn=learn) for coalition in coalitions}

    def single_costs(self) -> Floats:
        if self.size == 1:
            return np.array([self.cost(1)])
        singles = [1 << building for building in range(self.size)]
        if singles[0] not in self.solved:
            self.solved.update(zip(singles, self._solve_singles().tolist(), strict=True))
        return np.array([self.solved[single] for single in singles])

    def probe(self, coalition: int) -> bool:
        """Learn about the coalition for less than a solve, if that is possible and has not been done."""
        return False

    @property
    def knowledge(self) -> int:
        return len(self.solved)

    @cached_property
    def no_storage_costs(self) -> Floats:
        return private_bills(self.banks, np.zeros((len(self.banks), self.size, 2)))

    def sharing_only_cost(self, coalition: int) -> float:
        """What the coalition would pay with no battery."""
        if not self.shares or coalition.bit_count() == 1:
            return total(self.no_storage_costs, coalition)
        # Not kept, since a solve at no size would become the warm start of all the others.
        return sum(
            parallel_map(lambda bank: bank.find(coalition, np.zeros(2), learn=False).bills, self.banks)
        )

    @abstractmethod
    def dual_price_shares(self) -> Floats: ...

    @abstractmethod
    def tighten(self, rows: Rows) -> Floats: ...

    @abstractmethod
    def _find(self, coalition: int, learn: bool) -> Callable[[], float]:
        """Solve. The function returned keeps what was learnt, and gives the cost."""

    @abstractmethod
    def _solve_singles(self) -> Floats: ...


class TakeShareGame(StorageGame):
    """A coalition runs the part of the battery that its members own, and pays that part of the capital."""

    tighten_at_once = 48

    def __init__(self, banks: Sequence[CutBank], holdings: Floats, capital: Floats) -> None:
        """`holdings` is kWh and kW by block and building, and `capital` is by building."""
        super().__init__(banks)
        self.holdings, self.capital = holdings, capital
        self.bounds = Bounds(self.size)
        self._padded = (-1, np.empty(0))
        self.solves_at_once = _SIDE_BY_SIDE if len(banks) <= 3 and is_long(banks[0].block) else 1

    def dual_price_shares(self) -> Floats:
        self.cost(everyone(self.size))
        cuts = np.array(
            [b.group_cut(held.sum(axis=0)) for b, held in zip(self.banks, self.holdings, strict=True)]
        )
        earned = np.einsum("dbk,dk->b", self.holdings, cuts[:, -2:])
        return rules.dual_price(cuts[:, :-2].sum(axis=0), self.capital, earned)

    def tighten(self, rows: Rows) -> Floats:
        cuts = self._additive_cuts()
        blocks, depth, size = cuts.shape
        best = (
            (rows.astype(float) @ cuts.reshape(-1, size).T).reshape(len(rows), blocks, depth).argmax(axis=2)
        )
        vectors = cuts[np.arange(blocks), best]
        for block, bank in enumerate(self.banks):
            if bank.splicer and len(bank.splicer) > 1:
                spliced = bank.splicer.best(rows, self.holdings[block])
                deeper = ((spliced - vectors[:, block]) * rows).sum(axis=1) > 0
                vectors[deeper, block] = spliced[deeper]
        return np.asarray(vectors.sum(axis=1) + self.capital)

    def _additive_cuts(self) -> Floats:
        """By block, cut and building: phi, less the rent that the building's holding earns."""
        count = sum(len(bank.cuts) for bank in self.banks)
        if self._padded[0] != count:
            depth = np.arange(max(len(bank.cuts) for bank in self.banks))
            cuts = np.array([bank.cuts[depth % len(bank.cuts)] for bank in self.banks])
            self._padded = (count, cuts[:, :, :-2] - cuts[:, :, -2:] @ self.holdings.transpose(0, 2, 1))
        return self._padded[1]

    def _find(self, coalition: int, learn: bool) -> Callable[[], float]:
        held = self.holdings if coalition == everyone(self.size) else self.holdings[:, players_in(coalition)]
        sizes = held.sum(axis=1)
        found = parallel_map(
            lambda d: self.banks[d].find(coalition, sizes[d], learn=learn), range(len(self.banks))
        )

        def keep() -> float:
            solves = zip(self.banks, sizes, found, strict=True)
            bills = sum(bank.keep(coalition, size, solved) for bank, size, solved in solves)
            if learn:
                self.bounds.add(self.tighten(as_rows([coalition], self.size)))
            return bills + total(self.capital, coalition)

        return keep

    def _solve_singles(self) -> Floats:
        return private_bills(self.banks, self.holdings) + self.capital


class RebuildGame(StorageGame):
    """A coalition buys the battery that suits it best, or none: the paper's game."""

    tighten_at_once = 1

    def __init__(
        self,
        banks: Sequence[CutBank],
        price: CapitalCost,
        installed: TakeShareGame | None = None,
        guess: Floats | None = None,
    ) -> None:
        """With `installed`, the whole group's cost is that of the battery it has, not of the best one.

        The search for the whole group's best size starts at `guess`.
        """
        banks = [bank.unshared for bank in banks] if banks[0].buildings == 1 else banks
        super().__init__(banks)
        self.price, self.installed = price, installed
        self._guess = installed.holdings.sum(axis=1).mean(axis=0) if installed else guess
        self.sizes: dict[int, Floats] = {}
        self.bounds = Bounds(self.size, price.lump_sum, self._idle_prices if price.lump_sum else None)
        peak_kw = np.max([bank.compiled.peaks_kw for bank in banks], axis=0).sum() or 1.0
        self._floors = LowerBounds(banks, price.per_unit, peak_kw, self.tolerance)
        self._probed: dict[int, list[BlockLP]] = {}
        self._sized_at_once = sized_at_once(banks, self.size, price.per_unit)
        self.solves_at_once = _SIDE_BY_SIDE if self._sized_at_once else 1

    def dual_price_shares(self) -> Floats:
        if self.installed:
            return self.installed.dual_price_shares()
        self.cost(everyone(self.size))
        if not self.sizes[everyone(self.size)].any():
            return self._idle_prices
        # At the best size the rents pay exactly for the capital, so that ownership drops out.
        renting = self._group_renting
        return renting + self.price.lump_sum * rules.parts_of(self._idle_prices - renting, self.tolerance)

    def tighten(self, rows: Rows) -> Floats:
        return np.array([self._floors.best(row)[1] for row in rows])

    def probe(self, coalition: int) -> bool:
        """Solve each block once, at the size that the cuts suggest. That clears most suspects."""
        if coalition in self._probed or self._sized_at_once:
            return False
        row = as_rows([coalition], self.size)[0]
        size, members = self._floors.best(row)[0], np.flatnonzero(row)[None, :]

        def solve(bank: CutBank) -> BlockLP:
            operation = bank.operation(members, size)
            outcome = operation.solve(size[None, :])
            operation.release(keep_basis=True)
            bank.enter(coalition, size, outcome)
            return operation

        self._probed[coalition] = parallel_map(solve, self.banks)
        return True

    @property
    def knowledge(self) -> int:
        return len(self.solved) + len(self._probed)

    def _find(self, coalition: int, learn: bool) -> Callable[[], float]:
        row = as_rows([coalition], self.size)[0]
        members, grand = np.flatnonzero(row), coalition == everyone(self.size)
        start, known = None if self._guess is None else self._guess[None, :], None
        if grand and self.installed:
            self.installed.cost(coalition)
        elif not grand and not self._sized_at_once:
            start = self._floors.best(row)[0][None, :]
            known = self._floors.nearest_cuts(row, start[0])
        (sizing,) = best_sizes(
            self.banks,
            members[None, :],
            self.price.per_unit,
            self.tolerance,
            start,
            known,
            keep_proof=learn,
            operations=self._probed.get(coalition),
        )
        if coalition in self._probed:
            self._probed[coalition] = []
        blocks = range(len(self.banks) if learn else 0)
        found = parallel_map(lambda block: self._priced(coalition, sizing, block), blocks)

        def keep() -> float:
            for bank, solved in zip(self.banks, found, strict=False):
                if solved:
                    bank.add(solved)
            if grand:
                cuts = [solved.cut for solved in found if solved and solved.cut is not None]
                self._group_renting: Floats = np.sum(cuts, axis=0)[:-2]
            if learn:
                self.bounds.add(self._group_renting if grand else self._floors.best(row)[1])
            cost = self._with_lump_sum(coalition, sizing)
            return self.installed.cost(coalition) if grand and self.installed else cost

        return keep

    def _priced(self, coalition: int, sizing: Sizing, block: int) -> Solved | None:
        """One cut from the block's solves, mixed as in the proof. Phi is concave, so its mix is a floor."""
        if not (mix := sizing.mixes[block]):
            return None
        weights = np.array([weight for weight, _ in mix])
        weights /= weights.sum()
        prices = weights @ np.array([outcome.prices[0] for _, outcome in mix])
        return self.banks[block].priced(
            coalition, prices, weights @ np.array([o.renting()[0] for _, o in mix])
        )

    @cached_property
    def _idle_prices(self) -> Floats:
        """The dual-price shares with no battery, which are a floor under every coalition that builds none."""
        if not self.shares:
            return self.no_storage_costs
        grand, nothing = everyone(self.size), np.zeros(2)
        found = parallel_map(lambda bank: bank.find(grand, nothing, learn=True), self.banks)
        return np.asarray(np.sum([solved.cut for solved in found if solved.cut is not None], axis=0)[:-2])

    def _solve_singles(self) -> Floats:
        costs = []
        for batch in in_batches(np.arange(self.size)):
            sizings = best_sizes(self.banks, batch[:, None], self.price.per_unit, self.tolerance)
            costs += [self._with_lump_sum(1 << int(b), s) for b, s in zip(batch, sizings, strict=True)]
        return np.array(costs)

    def _with_lump_sum(self, coalition: int, sizing: Sizing) -> float:
        without = self.sharing_only_cost(coalition)
        builds = sizing.cost + self.price.lump_sum < without - self.tolerance
        self.sizes[coalition] = sizing.size if builds else np.zeros(2)
        return sizing.cost + self.price.lump_sum if builds else without
