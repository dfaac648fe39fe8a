"""The hot loop: one block's LP in highspy, for any groups of its buildings and any battery size."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from ces_sim.data.series import Floats
from ces_sim.game.highs import Highs, Status, new_highs, not_optimal, solve, try_solve
from ces_sim.storage.block import Block
from ces_sim.storage.template import Indices, Sparse, template_for

_ZERO_DUAL = 1e-9
_BASIC, _AT_UPPER = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper
# No battery is sought with more power than this many times the buildings' summed peaks.
LARGEST_POWER = 1000.0


class Compiled:
    """A block's costs and bounds by building, in units near 1 so that HiGHS's tolerances fit any input."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.template = template = template_for(block.shape)
        flows = np.abs(block.given["load"]) + block.given["generation"]
        self.peaks_kw = flows.max(axis=1)
        self.kw_unit = 2.0 ** np.round(np.log2(flows.mean() or 1.0))
        self.cost = self._costs(block.prices)
        self.private_cost = self._costs(block.private_prices) if block.private_prices else self.cost
        self.price_unit = float(np.abs(self.cost[:, template.columns["imported"]]).max()) or 1.0
        data = np.hstack([block.given[name] for name in block.shape.given_lengths]).T
        sides = (template.constants - (template.own_data @ data).T) / self.kw_unit
        self.row_lower = np.where(template.senses <= 0, sides, -np.inf)
        self.row_upper = np.where(template.senses >= 0, sides, np.inf)
        upper = np.full((len(template.lower), len(flows)), np.inf)
        np.minimum.at(upper, template.bounded, template.bound_data @ data / self.kw_unit)
        self.upper = upper.T.copy()
        # Which of many equally cheap optima HiGHS finds depends on the order of the columns.
        # Ordering the buildings by their data keeps that apart from the order in the scenario.
        self.rank = np.argsort(np.lexsort((block.names, flows.sum(axis=1), block.given["load"].sum(axis=1))))

    def evened(self, values: Floats) -> Floats:
        """`values` by building, averaged among buildings with the same data. A mean of optima is one too."""
        twins: dict[bytes, list[int]] = {}
        for building, data in enumerate(np.hstack([self.cost, self.upper, self.row_upper])):
            twins.setdefault(data.tobytes(), []).append(building)
        evened = values.copy()
        for group in twins.values():
            if len(group) > 1:
                evened[group] = values[group].mean(axis=0)
        return evened

    def _costs(self, prices: dict[str, Floats]) -> Floats:
        stacked = np.hstack([prices[name] for name in self.template.priced])
        return np.ascontiguousarray((self.template.quantities @ stacked.T).T)

    def load(self, matrix: Sparse, members: Indices, costs: Floats, more_rows: int = 0) -> Highs:
        """A solver with these buildings. Further columns are fixed at 0, and further rows are free."""
        rows, columns = matrix.shape
        fixed, free = np.zeros(columns - len(members) * len(self.template.lower)), np.full(more_rows, np.inf)
        highs = new_highs()
        highs.passModel(
            columns, rows, matrix.nnz, 1, 1, 0.0,
            # Rounding makes the LP, and so its choice among ties, the same at any scale of prices.
            np.round(costs / self.price_unit, 13),
            np.concatenate([np.tile(self.template.lower, len(members)), fixed]),
            np.concatenate([self.upper[members].ravel(), fixed]),
            np.concatenate([self.row_lower[members].ravel(), -free]),
            np.concatenate([self.row_upper[members].ravel(), free]),
            matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, dtype=np.int32),
        )  # fmt: skip
        return highs


class WarmStart:
    """Each building's own optimal basis when it rents capacity at one set of prices.

    Side by side, with the renting columns basic, they form a dual feasible basis for *any* coalition at
    *any* size. The dual simplex method then only has to drive the renting out.
    """

    def __init__(self, compiled: Compiled, prices: Floats) -> None:
        self.prices = prices
        self.columns: list[list[Any]] = []
        self.rows: list[list[Any]] = []
        height, width = compiled.template.own.shape
        for members in in_batches(np.arange(len(compiled.cost))):
            basis = _rent(compiled, members, prices, None)[0].getBasis()
            columns, rows = basis.col_status, basis.row_status
            self.columns += [columns[i * width : (i + 1) * width] for i in range(len(members))]
            self.rows += [rows[i * height : (i + 1) * height] for i in range(len(members))]

    def basis(self, members: Indices, shared_rows: int = 0) -> Any:
        columns: list[Any] = []
        rows: list[Any] = []
        for member in members.tolist():
            columns += self.columns[member]
            rows += self.rows[member]
        basis = highspy.HighsBasis()
        basis.col_status = columns + [_BASIC] * shared_rows
        basis.row_status = rows + [_AT_UPPER] * shared_rows
        basis.valid, basis.alien = True, False
        return basis


def in_batches(members: Indices, most: int = 24) -> list[Indices]:
    """Independent buildings are solved a few to an LP: alone the overhead rules, and all at once the size."""
    return np.array_split(members, -(-len(members) // most)) if len(members) else []


def renting_costs(compiled: Compiled, members: Indices, prices: Floats, start: WarmStart | None) -> Floats:
    """Each building's least cost when it may rent any capacity at `prices`."""
    costs = []
    for batch in in_batches(members):
        highs, priced = _rent(compiled, batch, prices, start)
        flows = np.array(highs.getSolution().col_value).reshape(priced.shape)
        costs.append((priced * flows).sum(axis=1) * compiled.kw_unit + compiled.block.fixed_charges[batch])
    return np.concatenate(costs)


def _rent(
    compiled: Compiled, members: Indices, prices: Floats, start: WarmStart | None
) -> tuple[Highs, Floats]:
    template = compiled.template
    priced = compiled.cost[members] + template.use_transposed @ prices
    highs = compiled.load(template.stack(len(members), 1, "apart"), members, priced.ravel())
    if start:
        highs.setBasis(start.basis(members))
    if try_solve(highs) in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
        _confine(highs, compiled, members)
        try_solve(highs)
    if highs.getModelStatus() != Status.kOptimal:
        raise not_optimal(highs, f"the pricing of {compiled.block.label}")
    return highs, priced


def _confine(highs: Highs, compiled: Compiled, members: Indices) -> None:
    """An outsider on a better tariff may profit without end at the insiders' rents.

    No battery considered exceeds these bounds, so the cut stays valid.
    """
    shape, template = compiled.block.shape, compiled.template
    power = LARGEST_POWER * max(compiled.peaks_kw.sum() / compiled.kw_unit, 1.0)
    energy = 2 * power * shape.steps * shape.step_hours / shape.discharge_efficiency
    if shape.boundary != "opening" and shape.retention < 1:
        energy /= 1 - shape.retention ** min(shape.stretches)
    most = np.full(len(template.lower), np.inf)
    for name, bound in {"charge": power, "discharge": power, "stored": energy}.items():
        most[template.columns[name]] = bound
    lower = np.tile(np.maximum(template.lower, -most), len(members))
    upper = np.minimum(compiled.upper[members], most).ravel()
    highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)


@dataclass(frozen=True)
class Outcome:
    """One solve, by group."""

    bills: Floats
    prices: Floats
    """The shadow price of each shared row."""
    rents: Floats
    """What those prices make of one kWh and one kW of battery."""
    renting: Floats
    """Each member's least cost at those prices."""


class Operation:
    """The least bills of each of some equally large groups, each with a battery to itself."""

    def __init__(self, compiled: Compiled, groups: Indices, start: WarmStart | None = None) -> None:
        self._compiled = compiled
        count, members = groups.shape
        order = np.argsort(compiled.rank[groups], axis=1)
        self._members = np.take_along_axis(groups, order, axis=1).ravel()
        self._given_order = (np.argsort(order, axis=1) + members * np.arange(count)[:, None]).ravel()
        self._cost = (compiled.private_cost if members == 1 else compiled.cost)[self._members]
        self._start = start if members > 2 else None
        self._matrix = compiled.template.stack(count, members, "rented" if self._start else "shared")
        self._count = count
        height = self._matrix.shape[0]
        self._shared = np.arange(height - count * len(compiled.template.supply), height, dtype=np.int32)
        self._highs: Highs | None = None
        self._basis = self._start.basis(self._members, len(self._shared)) if self._start else None

    @property
    def columns(self) -> int:
        return int(self._matrix.shape[1])

    def solve(self, sizes: Floats) -> Outcome:
        """`sizes` holds each group's kWh and kW. A second solve starts from the first."""
        compiled, template = self._compiled, self._compiled.template
        if self._highs is None:
            rents = np.tile(self._start.prices, self._count) if self._start else np.empty(0)
            self._highs = compiled.load(
                self._matrix, self._members, np.append(self._cost, rents), len(self._shared)
            )
        supply = (sizes @ template.supply.T).ravel() / compiled.kw_unit
        self._highs.changeRowsBounds(len(supply), self._shared, np.full(len(supply), -np.inf), supply)
        if self._basis is not None:
            self._highs.setBasis(self._basis)
            self._basis = None
        solve(self._highs, f"the dispatch of {compiled.block.label}")
        solution = self._highs.getSolution()
        flows = self._flows(solution).reshape(self._count, -1, len(template.lower))
        duals = np.array(solution.row_dual[-len(supply) :]).reshape(self._count, -1)
        prices = np.maximum(-duals, 0) * compiled.price_unit
        bills = np.einsum("gbc,gbc->gb", flows, self._cost.reshape(flows.shape))
        bills += compiled.block.fixed_charges[self._members].reshape(bills.shape)
        renting = bills + np.einsum("gbc,cg->gb", flows, template.use_transposed @ prices.T)
        return Outcome(
            bills.sum(axis=1),
            prices,
            prices @ template.supply,
            renting.ravel()[self._given_order].reshape(bills.shape),
        )

    def release(self) -> None:
        """Free the solver's memory, and keep only the basis for the next solve."""
        if self._highs is not None:
            self._basis, self._highs = self._highs.getBasis(), None

    def least_throughput(self) -> Floats:
        """After `solve`, each member's columns in the equally cheap dispatch that uses the battery least.

        The optimal dispatches are those that keep every row and column with a dual at its bound.
        """
        highs, template = self._highs, self._compiled.template
        assert highs is not None
        solution = highs.getSolution()
        for duals, values, change in (
            (solution.col_dual, solution.col_value, highs.changeColsBounds),
            (solution.row_dual, solution.row_value, highs.changeRowsBounds),
        ):
            held = np.flatnonzero(np.abs(duals) > _ZERO_DUAL).astype(np.int32)
            at = np.array(values)[held]
            change(len(held), held, at, at)
        effort = np.zeros(len(template.lower))
        # Curtailing ties with exporting for nothing. The small weight prefers to export.
        for name, weight in {"charge": 1.0, "discharge": 1.0, "curtailed": 1e-4}.items():
            effort[template.columns[name]] = weight
        costs = np.tile(effort, len(self._members))
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        solve(highs, f"the least throughput of {self._compiled.block.label}")
        flows: Floats = self._flows(highs.getSolution())[self._given_order]
        self._highs = None
        return flows

    def _flows(self, solution: Any) -> Floats:
        flows: Floats = np.array(solution.col_value)[: self._cost.size] * self._compiled.kw_unit
        return flows.reshape(self._cost.shape)
