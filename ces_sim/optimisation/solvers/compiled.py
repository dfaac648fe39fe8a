"""A block's data, turned into the costs and bounds of its template's columns and rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ces_sim.game.highs import Highs, spare_highs
from ces_sim.optimisation.formulation.block import Block
from ces_sim.optimisation.formulation.template import Indices, template_for
from ces_sim.timeseries.series import Floats

# Costs are rounded to this grid, so that the LP picks the same among ties at any scale of prices.
_COST_GRID = 2.0**44
# Sizes are rounded too: a planned size lies on a kink, where its last bit would choose among the duals.
_SIZE_GRID = 2.0**36
_NO_SHADOW_PRICES = np.empty(0)
# The interior-point method is the faster from so many steps on, and so many buildings times steps.
LONG_STEPS, LONG_WORK = 72, 900


def is_long(block: Block) -> bool:
    """Whether the block is large enough to be solved by the interior-point method."""
    return block.shape.steps >= LONG_STEPS and block.inputs["load"].size >= LONG_WORK


def to_digits(sizes: Floats, digits: int) -> Floats:
    """Rounded to so many significant digits, so that a solver's noise breaks no tie."""
    return np.reshape([float(f"{value:.{digits}g}") for value in sizes.ravel()], sizes.shape)


@dataclass(frozen=True)
class Costs:
    """A building's bill is `linear @ x + constant`, with its columns x in kW."""

    linear: Floats
    constant: Floats


class CompiledBlock:
    """One block's LP arrays, by building. Bounds are scaled to about 1, to suit HiGHS's tolerances."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.template = template = template_for(block.shape, curtails=block.may_curtail)
        flows = np.abs(block.inputs["load"]) + block.inputs["generation"]
        self.is_long = is_long(block)
        self.peaks_kw = flows.max(axis=1)
        self.typical_kw = flows.mean(axis=1)
        self.kw_unit = float(2.0 ** np.round(np.log2(flows.mean() or 1.0)))
        width, slacks = len(template.lower), template.slack_rows
        data = np.hstack([block.data[name] for name in block.shape.data_lengths]).T
        sides = (template.constants - (template.own_data @ data).T) / self.kw_unit
        upper = np.full((width + len(slacks), len(flows)), np.inf)
        np.minimum.at(upper, template.bounded, template.bound_data @ data / self.kw_unit)
        self.upper = upper[:width].T.copy()
        self._lower = np.tile(template.lower, len(flows))
        self._row_lower = np.where(template.senses <= 0, sides, -np.inf)
        self._row_upper = np.where(template.senses >= 0, sides, np.inf)
        self._row_upper[:, slacks] += upper[width:].T

    @cached_property
    def price_unit(self) -> float:
        block, template = self.block, self.template
        # An import costs buy less sell here, which says nothing of the scale where the two are equal.
        spread = float(np.abs(self._shared.linear[:, template.variables["imported"]]).max())
        sell = float(np.abs(block.prices["sell"]).max()) * block.shape.step_hours
        return (spread if spread > sell / 64 else sell) or 1.0

    @cached_property
    def rank(self) -> Indices:
        # Which of many equally cheap optima HiGHS finds depends on the order of the columns.
        # Ordering the buildings by their data keeps that apart from the order in the scenario.
        load, generation = self.block.inputs["load"], self.block.inputs["generation"]
        keys = zip(
            load.sum(axis=1),
            (row.tobytes() for row in np.hstack([load, generation])),
            self.block.names,
            strict=True,
        )
        return np.argsort([key[-1] for key in sorted((*key, row) for row, key in enumerate(keys))])

    def ranked(self, members: Indices) -> Indices:
        """The members in canonical order, which depends only on their data."""
        return members[np.argsort(self.rank[members])]

    @cached_property
    def twins(self) -> list[list[int]]:
        """The sets of two or more buildings with identical data."""
        alike: dict[bytes, list[int]] = {}
        rows = np.hstack([self._shared.linear, self.upper, self._row_lower, self._row_upper])
        for building, row in enumerate(rows):
            alike.setdefault(row.tobytes(), []).append(building)
        return [group for group in alike.values() if len(group) > 1]

    def costs(self, *, private: bool) -> Costs:
        return self._private if private else self._shared

    def supplied(self, sizes: Floats) -> Floats:
        """The right-hand sides of the shared rows, given each group's kWh and kW."""
        on_grid = np.rint(sizes * (_SIZE_GRID / self.kw_unit)) / _SIZE_GRID
        return np.asarray(on_grid @ self.template.supply.T).ravel()

    def bounds_kw(self, members: Indices) -> tuple[Floats, Floats, Floats]:
        """The members' upper bounds by column, and their lower and upper bounds by own row."""
        unit = self.kw_unit
        return self.upper[members] * unit, self._row_lower[members] * unit, self._row_upper[members] * unit

    def variables(self, members: Indices, columns: Floats) -> dict[str, Floats]:
        """The formulation's variables by name. `imported` and `exported` are all that the meter sees."""
        template = self.template
        slacks = (template.slack_of_columns @ columns.T).T - self._slack_sides[members]
        values = np.hstack([columns, slacks])
        named = {name: values[:, where] for name, where in template.variables.items()}
        if self.block.shape.has_sharing:
            named["imported"] = named["imported"] + named["taken"]
            named["exported"] = named["exported"] + named["given"]
        return {"curtailed": np.zeros_like(named["imported"])} | named

    def evened(self, values: Floats) -> Floats:
        """`values` by building, averaged among twins. A mean of optima is an optimum too."""
        evened = values.copy()
        for group in self.twins:
            evened[group] = values[group].mean(axis=0)
        return evened

    def load(
        self, members: Indices, groups: int, costs: Floats, shadow_prices: Floats = _NO_SHADOW_PRICES
    ) -> Highs:
        """A solver loaded with these buildings, and with the shared rows of so many groups, unbounded.

        Each shared row with a shadow price also gets an artificial column of that cost, fixed at 0. With
        those columns basic, a `WarmStart` is dual feasible.
        """
        matrix = self.template.stack(len(members), groups)
        rows, columns = matrix.shape
        free = np.full(groups * len(self.template.supply), np.inf)
        priced = np.flatnonzero(shadow_prices)
        count, fixed = len(priced), np.zeros(len(priced))
        all_costs = np.concatenate([costs.ravel(), shadow_prices[priced]])
        highs = spare_highs()
        highs.passModel(
            columns + count, rows, matrix.nnz + count, 1, 1, 0.0,
            np.rint(all_costs * (_COST_GRID / self.price_unit)) / _COST_GRID,
            np.concatenate([self._lower[:columns], fixed]),
            np.concatenate([self.upper[members].ravel(), fixed]),
            np.concatenate([self._row_lower[members].ravel(), -free]),
            np.concatenate([self._row_upper[members].ravel(), free]),
            np.concatenate([matrix.indptr, matrix.nnz + 1 + np.arange(count)], dtype=np.int32),
            np.concatenate([matrix.indices, rows - len(free) + priced], dtype=np.int32),
            np.concatenate([matrix.data, fixed - 1]),
            np.zeros(columns + count, dtype=np.int32),
        )  # fmt: skip
        return highs

    @cached_property
    def _shared(self) -> Costs:
        return self._costs(self.block.prices)

    @cached_property
    def _private(self) -> Costs:
        return self._costs(self.block.private_prices) if self.block.private_prices else self._shared

    @property
    def _slack_sides(self) -> Floats:
        return self._row_lower[:, self.template.slack_rows] * self.kw_unit

    def _costs(self, prices: dict[str, Floats]) -> Costs:
        template = self.template
        costs = template.quantities @ np.hstack([prices[name] for name in template.priced]).T
        of_columns, of_slacks = np.split(costs, [len(template.lower)])
        linear = np.ascontiguousarray((of_columns + template.slack_of_columns.T @ of_slacks).T)
        return Costs(linear, self.block.fixed_charges - (of_slacks.T * self._slack_sides).sum(axis=1))
