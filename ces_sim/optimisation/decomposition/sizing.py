"""The best battery size: by Benders' cuts on the blocks, or for long blocks from one LP over them all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ces_sim.errors import SolverError, UnboundedSizeError
from ces_sim.game.highs import new_highs, solve
from ces_sim.optimisation.decomposition.cuts import CutBank, sample_of
from ces_sim.optimisation.formulation.block import Block
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.block_lp import BlockLP, BlockSolution
from ces_sim.optimisation.solvers.long_blocks import best_size_at_once
from ces_sim.optimisation.solvers.threads import parallel_map
from ces_sim.optimisation.solvers.warm_start import LARGEST_POWER
from ces_sim.timeseries.series import Floats

# Past this many buildings, every change of size takes many slow pivots, so a sample shows where to start.
HUGE_GROUP = 200
_MOST_ROUNDS = 500
# Past this many columns in all, solvers are freed between rounds and restarted from their basis.
_MOST_COLUMNS_KEPT = 400_000
# One LP is used while buildings squared times steps stay below this. Its factor then takes about 500 MB.
_MOST_WORK_AT_ONCE = 2e7
_TYPICAL_HOURS_AND_POWER = np.array([1.0, 0.25])
# From a blind start the first cuts overshoot, and a solve takes pivots in proportion to its change of size.
_BLIND_REACH, _HALF_STEPS = 0.5, 3
# Sizes are chosen at prices this much higher, so that the smallest of those that tie is found.
_SURCHARGE = 1e-6


class SizeModel:
    """min price @ size + sum of bills[block], where each cut says bills[block] >= level - rents @ size."""

    def __init__(self, price: Floats, blocks: int, kw_unit: float, tolerance: float) -> None:
        self._kw_unit, self._money_unit = kw_unit, tolerance * 1e8 / blocks
        self._highs = new_highs()
        self._highs.addVars(
            2 + blocks, np.append([0, 0], np.full(blocks, -np.inf)), np.full(2 + blocks, np.inf)
        )
        self._highs.changeColsCost(blocks, np.arange(2, 2 + blocks, dtype=np.int32), np.ones(blocks))
        self.set_price(price)
        self.cuts = 0

    def set_price(self, price: Floats) -> None:
        self._highs.changeColsCost(2, np.arange(2, dtype=np.int32), price * self._kw_unit / self._money_unit)

    def add(self, blocks: Indices, levels: Floats, rents: Floats) -> None:
        count = len(blocks)
        columns = np.column_stack([np.zeros(count), np.ones(count), 2 + blocks]).astype(np.int32)
        values = np.column_stack([rents * self._kw_unit / self._money_unit, np.ones(count)])
        starts = np.arange(0, 3 * count, 3, dtype=np.int32)
        lower, upper = levels / self._money_unit, np.full(count, np.inf)
        self._highs.addRows(count, lower, upper, 3 * count, starts, columns.ravel(), values.ravel())
        self.cuts += count

    def confine(self, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(
            2, np.arange(2, dtype=np.int32), lower / self._kw_unit, upper / self._kw_unit
        )

    def solve(self) -> tuple[Floats, float]:
        """The best size, and its cost as far as the cuts know."""
        solve(self._highs, "the sizing")
        self._solution = self._highs.getSolution()
        size = np.array(self._solution.col_value[:2])
        return np.where(
            size > 1e-11, size, 0.0
        ) * self._kw_unit, self._highs.getObjectiveValue() * self._money_unit

    @property
    def weights(self) -> Floats:
        """Each cut's dual. They add up to 1 in each block."""
        return np.asarray(np.maximum(self._solution.row_dual, 0.0))

    @property
    def slopes(self) -> Floats:
        """Not 0 where a bound holds the size back: negative for the upper one."""
        slopes = np.array(self._solution.col_dual[:2])
        return np.where(np.abs(slopes) > 1e-9, slopes, 0.0)


@dataclass(frozen=True)
class Sizing:
    """The best size for one group, before any lump sum."""

    size: Floats
    cost: float
    mixes: list[list[tuple[float, BlockSolution]]]
    """For each block, the solves whose cuts prove the cost least, with their duals."""


class _Search:
    """One group's cutting planes, inside a box that grows until it no longer binds."""

    def __init__(self, model: SizeModel, price: Floats, start: Floats, reach: float, peak_kw: float) -> None:
        self.model, self.price, self.size = model, price, start
        self._peak_kw = peak_kw
        self._reach = np.full((2, 2), reach) * np.where(start > 0, start, _TYPICAL_HOURS_AND_POWER * peak_kw)
        self._start = start
        self._half_steps = _HALF_STEPS if reach == _BLIND_REACH else 0
        self.earlier_cuts = model.cuts
        self.best_size, self.best_cost, self.done = start, np.inf, False
        self._tried: list[Floats] = []

    @property
    def is_endless(self) -> bool:
        return bool((self.size > LARGEST_POWER * self._peak_kw * np.array([24, 1])).any())

    def advance(self, bills: Floats, rents: Floats, tolerance: float) -> None:
        """Take in each block's solve at `self.size`, and pick the next size."""
        cost = float(self.price @ self.size + bills.sum())
        if cost < self.best_cost:
            self.best_size, self.best_cost = self.size, cost
        self._tried.append(self.size)
        self.model.add(np.arange(len(bills)), bills + rents @ self.size, rents)
        while True:
            lower, upper = np.maximum(self._start - self._reach[0], 0), self._start + self._reach[1]
            self.model.confine(lower, upper)
            self.size, floor = self.model.solve()
            held = np.array([(self.model.slopes > 0) & (lower > 0), self.model.slopes < 0])
            self._reach[held] *= 3
            # A size already tried has its own cuts, so the floor there is exact but for rounding.
            closed = self.best_cost - floor <= tolerance or any((self.size == s).all() for s in self._tried)
            if not (closed and held.any()) or self._reach.max() > 100 * LARGEST_POWER * self._peak_kw:
                self.done = closed and not held.any()
                break
        if not (self.done or self.is_endless) and len(self._tried) <= self._half_steps:
            self.size = (self.size + self.best_size) / 2


def best_sizes(
    banks: Sequence[CutBank],
    groups: Indices,
    price: Floats,
    tolerance: float,
    starts: Floats | None = None,
    known_cuts: tuple[Indices, Floats, Floats] | None = None,
    *,
    operations: Sequence[BlockLP] | None = None,
    close_within: float | None = None,
    keep_proof: bool = False,
) -> list[Sizing]:
    """For each of some equally large groups, the size at which capital plus bills is least.

    `known_cuts` holds blocks, levels and rents for a single group, and `operations` its LPs if they have
    been solved before. `close_within` ends the search early, when the cost is within that fraction of the
    battery's capital of the least. A building by itself puts its battery behind its own meter.
    """
    if groups.shape[1] == 1:
        banks = [bank.unshared for bank in banks]
    if sized_at_once(banks, groups.shape[1], price):
        sizings = parallel_map(lambda members: _at_once(banks, members, price, tolerance), list(groups))
        if all(sizings):
            return [sizing for sizing in sizings if sizing]
    peaks = np.max([bank.compiled.peaks_kw for bank in banks], axis=0)
    peak_kw = np.maximum(peaks[groups].sum(axis=1), 1e-3 * peaks.max() or 1.0)
    reach = _BLIND_REACH if starts is None else 0.15
    if starts is None and groups.shape[1] > HUGE_GROUP:
        sample, part = sample_of(banks[0].compiled.ranked(groups[0]), peaks)
        starts, reach = best_sizes(banks, sample[None, :], price, tolerance)[0].size[None, :] / part, 0.01
    starts = np.outer(peak_kw, _TYPICAL_HOURS_AND_POWER) if starts is None else starts
    searches = []
    for start, peak in zip(starts, peak_kw, strict=True):
        # The second term, near a hundredth of the turnover, is for a kWh or a kW that is free.
        raised = price + _SURCHARGE * (price + 1e8 * tolerance / peak * np.array([1 / np.pi, 1.0]))
        model = SizeModel(raised, len(banks), peak, tolerance)
        if known_cuts:
            model.add(*known_cuts)
        searches.append(_Search(model, raised, start, reach, peak))

    begun = operations or parallel_map(lambda bank: bank.operation(groups, starts[0]), banks)
    roomy = sum(operation.columns for operation in begun) <= _MOST_COLUMNS_KEPT
    sizes = starts.copy()

    def evaluate(block: int) -> BlockSolution:
        outcome = begun[block].solve(sizes)
        if not roomy:
            begun[block].release(keep_basis=True)
        return outcome

    history: list[list[BlockSolution]] = []
    for _ in range(_MOST_ROUNDS):
        outcomes = parallel_map(evaluate, range(len(banks)))
        if keep_proof:
            history.append(outcomes)
        bills, rents = np.array([o.bills for o in outcomes]), np.array([o.rents for o in outcomes])
        for group, search in enumerate(searches):
            if not search.done:
                enough = max(tolerance / 4, (close_within or 0.0) * float(price @ search.size))
                search.advance(bills[:, group], rents[:, group], enough)
                if search.is_endless:
                    raise UnboundedSizeError(_endless([bank.block for bank in banks], groups[group]))
                sizes[group] = sizes[group] if search.done else search.size
        if all(search.done for search in searches):
            for operation in begun:
                operation.release()
            return [
                Sizing(
                    s.best_size,
                    s.best_cost - float((s.price - price) @ s.best_size),
                    _mixes(s, price, history, len(banks)),
                )
                for s in searches
            ]
    raise SolverError(f"The sizing did not converge in {_MOST_ROUNDS} rounds, so there is no result.")


def sized_at_once(banks: Sequence[CutBank], members: int, price: Floats) -> bool:
    """Whether one LP finds the size. Where kWh or kW are free, it would add them without end."""
    work = members**2 * sum(bank.block.shape.steps for bank in banks)
    fits = work <= _MOST_WORK_AT_ONCE or len(banks) == 1
    return fits and bool(price.all()) and any(bank.compiled.is_long for bank in banks)


def _at_once(banks: Sequence[CutBank], members: Indices, price: Floats, tolerance: float) -> Sizing | None:
    if not (found := best_size_at_once([bank.compiled for bank in banks], members, price)):
        return None
    size, outcomes = found
    cost = float(price @ size + sum(outcome.bills[0] for outcome in outcomes))
    # An interior point only nears a size of 0.
    return Sizing(size * (price @ size > tolerance), cost, [[(1.0, outcome)] for outcome in outcomes])


def _endless(blocks: Sequence[Block], members: Indices) -> str:
    """Why there is no best size for these buildings, and what would give them one."""
    cause = (
        "A larger battery always pays: the tariff rewards buying to sell again, or to waste, by more than "
        "the battery costs."
    )
    if any(block.shape.own_meter for block in blocks):
        return (
            f"{cause} [limits] bind the buildings' meters, and not a battery on its own. Set "
            'storage.grid_charging = false, or storage.connection = "members" with limits.import_kw and '
            "export_kw. A run can also be given storage.energy_kwh and power_kw."
        )
    lacking = {
        f"limits.{flow}_kw": [
            f'"{blocks[0].names[member]}"'
            for member in members
            if any(np.isinf(block.given[f"{flow}ed_limit"][member]).any() for block in blocks)
        ]
        for flow in ("import", "export")
    }
    wanted = [
        key if len(names) == len(blocks[0].names) else f"{key} for {', '.join(names)}"
        for key, names in lacking.items()
        if names
    ]
    if wanted:
        return f"{cause} Set {' and '.join(wanted)}."
    return f"{cause} The grid limits are too high to end that. Lower limits.import_kw and limits.export_kw."


def _mixes(
    search: _Search, price: Floats, history: list[list[BlockSolution]], blocks: int
) -> list[list[tuple[float, BlockSolution]]]:
    if not history:
        return []
    search.model.set_price(price)
    search.model.solve()
    weights = search.model.weights[search.earlier_cuts :].reshape(-1, blocks)
    return [
        [(float(weights[turn, block]), history[turn][block]) for turn in np.flatnonzero(weights[:, block])]
        for block in range(blocks)
    ]
