"""Model predictive control: the dispatch LP, solved again from its last basis as the day unfolds."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ces_sim.control.reserves import Reserve
from ces_sim.game.highs import recycle, solve
from ces_sim.optimisation.formulation.block import Block
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.optimisation.solvers.shadow_prices import account_rows
from ces_sim.optimisation.solvers.tie_breaking import net_import
from ces_sim.timeseries.series import Floats

# The penalty on a kWh left where the day must end empty, as a multiple of the highest price.
_LEFTOVER_PRICE = 100.0
# The size of the cost perturbation that breaks ties for capacity. Left to the simplex method's pivots, a
# rounding error would move money between members.
_TIE_BREAK = 1e-5
# The token price of a kW of peak, as a multiple of the highest price per kWh. It must outweigh the tilt
# towards later purchases (`reactive._TILT`).
_PEAK_PRICE = 0.005


@dataclass(frozen=True, eq=False)
class StepPlan:
    """The first step of a plan. Arrays are by member."""

    flow_kw: Floats
    """Charge less discharge."""
    meter_kw: Floats
    """Import less export."""
    shadow_price: Floats
    """The value of one more kWh in the account."""
    peak_kw: Floats
    """The highest power that the plan pays for in this step. Infinite where no demand charge applies."""


class RecedingHorizon:
    """The LP of one day's plans. Steps that have passed are fixed at 0, so that it keeps its shape."""

    def __init__(
        self, groups: Indices, sizes: Floats, reserves: Sequence[Reserve], *, ends_empty: bool
    ) -> None:
        """`groups` holds the members of each battery, and `sizes` its kWh and kW."""
        self._groups, self._members, self._sizes, self._ends_empty = groups, groups.ravel(), sizes, ends_empty
        self._reserves = reserves
        self._loaded: CompiledBlock | None = None
        self._peak_rows: Indices | None = None
        # The values last passed to the solver, so that only changes are sent.
        self._prices: dict[str, Floats]
        self._upper: Floats

    def plan(self, block: Block, now: int, accounts: Floats) -> StepPlan:
        """Solve from step `now` on, starting from `accounts`. The block's earlier steps are ignored."""
        open_steps = np.arange(block.shape.steps) >= now
        zeroed = ("load", "generation", "curtailable", "charge_limit", "discharge_limit")
        inputs = {name: np.where(open_steps, block.inputs[name], 0.0) for name in zeroed}
        block = replace(
            block, inputs=block.inputs | inputs | {"opening": 0 * block.inputs["opening"]}
        ).convex()
        compiled, members = CompiledBlock(block), self._members
        template = compiled.template
        rows, signs = account_rows(template)
        upper, row_lower, row_upper = compiled.bounds_kw(members)
        for side in (row_lower, row_upper):
            side[:, rows[now]] += signs[now] * block.shape.retention * accounts[members]
        units = self._solve(compiled, upper, row_lower, row_upper)
        solution = self._highs.getSolution()
        columns = np.fromiter(solution.col_value, float, upper.size).reshape(upper.shape) * units.kw_unit
        duals = (
            np.array(solution.row_dual[rows[now] : row_lower.size : row_lower.shape[1]]) * units.price_unit
        )
        values = compiled.variables(members, columns)
        windows = [w for w, steps in enumerate(block.shape.windows) if now in steps]
        peaks = (block.inputs["peak_so_far"][members] + values["peak_rise"])[:, windows]
        charged = block.prices["demand_charge"][members][:, windows] > 0
        return StepPlan(
            flow_kw=(values["charge"] - values["discharge"])[:, now],
            meter_kw=(values["imported"] - values["exported"])[:, now],
            shadow_price=-signs[now] * duals,
            peak_kw=np.where(charged, peaks, np.inf).min(axis=1, initial=np.inf),
        )

    def release(self) -> None:
        if self._loaded:
            recycle(self._highs)
            self._loaded = None

    def _solve(
        self, compiled: CompiledBlock, upper: Floats, row_lower: Floats, row_upper: Floats
    ) -> CompiledBlock:
        """Update the solver's costs and bounds, and solve. Returns the block whose units it works in."""
        if self._loaded is None or self._loaded.template is not compiled.template:
            self._load(compiled)
        assert self._loaded is not None
        highs, unit = self._highs, self._loaded.kw_unit
        if compiled.block.prices is not self._prices:
            self._prices, costs = compiled.block.prices, self._costs(compiled).ravel()
            highs.changeColsCost(
                len(costs), np.arange(len(costs), dtype=np.int32), costs / self._loaded.price_unit
            )
        upper = upper.ravel() / unit
        changed, self._upper = np.flatnonzero(upper != self._upper).astype(np.int32), upper
        lower = compiled.template.lower
        highs.changeColsBounds(len(changed), changed, lower[changed % len(lower)], upper[changed])
        own = np.arange(row_lower.size, dtype=np.int32)
        highs.changeRowsBounds(len(own), own, row_lower.ravel() / unit, row_upper.ravel() / unit)
        if (rows := self._peak_rows) is not None:
            inputs = compiled.block.inputs
            idle = (inputs["load"] - inputs["generation"])[self._members].sum(axis=0) / unit
            highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), max(idle.max(), 0) - idle)
        solve(highs, f"the plan for {compiled.block.label}")
        return self._loaded

    def _load(self, compiled: CompiledBlock) -> None:
        self.release()
        self._highs = compiled.load(self._members, len(self._groups), self._costs(compiled))
        self._loaded, self._prices, template = compiled, compiled.block.prices, compiled.template
        self._upper = compiled.upper[self._members].ravel()
        supplied = compiled.supplied(self._sizes)
        shared = len(self._members) * template.own.shape[0] + np.arange(len(supplied), dtype=np.int32)
        self._highs.changeRowsBounds(len(shared), shared, np.full(len(shared), -np.inf), supplied)
        for reserve in self._reserves:
            self._add_reserve(compiled, reserve)
        # Under a demand charge, or with self-discharge, no two hours are equally cheap to charge in.
        shape = compiled.block.shape
        if len(self._groups) == 1 and not shape.windows and shape.retention == 1:
            self._price_the_peak(compiled)

    def _price_the_peak(self, compiled: CompiledBlock) -> None:
        """Put a token price on imports above the loads' peak, to spread charging over equal-price hours."""
        highs, shape = self._highs, compiled.block.shape
        flows, _ = net_import(compiled, self._groups)
        first, peak = highs.getNumRow(), highs.getNumCol()
        highs.addCol(_PEAK_PRICE / shape.step_hours, 0, np.inf, 0, np.empty(0, np.int32), np.empty(0))
        free, ends = np.full(shape.steps, np.inf), flows.indptr[1:]
        highs.addRows(
            shape.steps, -free, free, flows.nnz + shape.steps,
            (flows.indptr[:-1] + np.arange(shape.steps)).astype(np.int32),
            np.insert(flows.indices, ends, peak).astype(np.int32), np.insert(flows.data, ends, -1.0),
        )  # fmt: skip
        self._peak_rows = first + np.arange(shape.steps, dtype=np.int32)

    def _add_reserve(self, compiled: CompiledBlock, reserve: Reserve) -> None:
        """Add the soft constraints `stored + shortfall >= reserve`, with a price on each shortfall."""
        template, highs = compiled.template, self._highs
        stored = len(template.lower) * np.arange(len(self._members))[:, None] + template.variables["stored"]
        is_pooled = len(reserve.kwh) == 1
        kwh, price = (each if is_pooled else each[self._members] for each in (reserve.kwh, reserve.price))
        held = kwh > 0
        count, shortfalls = int(held.sum()), highs.getNumCol() + np.arange(held.sum())
        highs.addVars(count, np.zeros(count), np.full(count, np.inf))
        highs.changeColsCost(count, shortfalls.astype(np.int32), price[held] / compiled.price_unit)
        columns = np.column_stack([stored.T[held[0]] if is_pooled else stored[held], shortfalls])
        starts = columns.shape[1] * np.arange(count, dtype=np.int32)
        entries = columns.size, starts, columns.ravel().astype(np.int32), np.ones(columns.size)
        highs.addRows(count, kwh[held] / compiled.kw_unit, np.full(count, np.inf), *entries)

    def _costs(self, compiled: CompiledBlock) -> Floats:
        costs = compiled.costs(private=self._groups.shape[1] == 1).linear[self._members]
        stored = compiled.template.variables["stored"]
        hashes = np.array(
            [zlib.crc32(compiled.block.names[member].encode()) % 9973 for member in self._members]
        )
        perturbation = 1e3 * np.sqrt(np.pi * np.outer(1 + hashes, np.arange(1, len(stored) + 1))) % 1
        costs[:, stored] += _TIE_BREAK * compiled.price_unit * perturbation
        if self._ends_empty:
            # A price and not a bound, since a grid limit may leave no way to empty the battery.
            highest = max(compiled.price_unit / compiled.block.shape.step_hours, np.abs(costs).max())
            costs[:, stored[-1]] += _LEFTOVER_PRICE * highest
        return costs
