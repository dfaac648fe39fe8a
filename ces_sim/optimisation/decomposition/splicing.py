"""Deeper cuts for a block of many linked days, spliced from the solves made so far.

Only the stored energy links one segment of such a block to the next. So one solve's duals can be used up to a
*junction* between segments, and another's after it, if the shadow price of capacity there covers any rise in
the value of a stored kWh. The result is dual feasible again, and so is a valid cut.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from ces_sim.game.coalitions import Rows
from ces_sim.optimisation.formulation.template import Indices, Sparse, Template
from ces_sim.optimisation.solvers.certificate import Certificate, dual_objective_terms
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.timeseries.series import Floats

# A shorter block has cuts of its own that are deep enough.
_FEWEST_HOURS = 72
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 3, 200
# The work of a splice grows with the square of this.
_MOST_SOLVES_KEPT = 32


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A template divided into segments. Each ends in a junction, and the last leads back to the first."""

    own_rows: Sparse
    columns: Sparse
    shared_rows: Sparse
    """These three matrices sum by segment. They leave out the junctions' columns and shared rows."""
    crossing: Indices
    """By junction: the one column that also stands in a row of the next segment."""
    onward: Sparse
    """By junction and own row: that column's coefficients in the next segment."""
    capacity_rows: Indices
    """By junction: the shared row that holds that column alone."""


@dataclass(frozen=True)
class SegmentedCut:
    """One cut, broken down by segment. Arrays are by segment first."""

    intercepts: Floats
    size_duals: Floats
    carry_cost: Floats
    """By building: the marginal cost of carrying a kWh into the next segment, capacity aside."""
    carry_value: Floats
    """By building: the marginal value of that kWh in the next segment."""


def segmentation_of(compiled: CompiledBlock) -> Segmentation | None:
    """The block's segments, or None if splicing would not pay or more than stored energy links them."""
    shape = compiled.block.shape
    is_worthwhile = compiled.is_long and shape.steps * shape.step_hours >= _FEWEST_HOURS
    return _segment_template(compiled.template) if is_worthwhile and len(compiled.block.names) > 2 else None


@lru_cache(maxsize=48)
def _segment_template(template: Template) -> Segmentation | None:
    own = template.own.shape[0]
    cells = sparse.coo_array(sparse.vstack([template.own, template.use]))
    row_steps = _middle_steps(cells, template.steps)
    if (row_steps < 0).any():
        return None
    # A column such as a peak keeps all its rows in one segment.
    first, last = np.full(len(template.steps), row_steps.max()), np.zeros(len(template.steps), np.intp)
    np.minimum.at(first, cells.col, row_steps[cells.row])
    np.maximum.at(last, cells.col, row_steps[cells.row])
    spans = template.steps < 0
    by_step = _segments(int(template.steps.max()) + 1, first[spans], last[spans])
    rows, columns = by_step[row_steps], by_step[np.where(spans, first, template.steps)]
    count = int(by_step[-1]) + 1

    crosses = rows[cells.row] != columns[cells.col]
    row, column = cells.row[crosses], cells.col[crosses]
    crossing = np.unique(column)
    holding = sparse.csc_array(template.use[:, crossing])
    if not (
        count >= _FEWEST_SEGMENTS
        and np.array_equal(columns[crossing], np.arange(count))
        and (row < own).all()
        and (rows[row] == (columns[column] + 1) % count).all()
        and (template.lower[crossing] == 0).all()
        and (np.diff(holding.indptr) == 1).all()
        and (holding.data == 1).all()
        and template.use[holding.indices].nnz == count
    ):
        return None
    return Segmentation(
        own_rows=_summing_matrix(rows[:own], count, crossing[:0]),
        columns=_summing_matrix(columns, count, crossing),
        shared_rows=_summing_matrix(rows[own:], count, holding.indices),
        crossing=crossing,
        onward=sparse.csr_array((cells.data[crosses], (columns[column], row)), shape=(count, own)),
        capacity_rows=holding.indices,
    )


def _middle_steps(cells: Sparse, steps: Indices) -> Indices:
    """By row: the step that most of its columns share, or -1 if none has a step."""
    stepped = steps[cells.col] >= 0
    rows, at = cells.row[stepped], steps[cells.col[stepped]]
    counts = np.bincount(rows, minlength=cells.shape[0])
    ordered = np.append(at[np.lexsort((at, rows))], -1)
    return np.asarray(ordered[np.where(counts > 0, np.cumsum(counts) - counts + counts // 2, -1)])


def _segments(steps: int, firsts: Indices, lasts: Indices) -> Indices:
    """Each step's segment number. No segment begins inside a span from `firsts` to `lasts`."""
    may_begin = np.ones(steps, bool)
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        may_begin[first + 1 : last + 1] = False
    beginnings = np.flatnonzero(may_begin)
    spaced = beginnings[np.unique(beginnings * _MOST_SEGMENTS // steps, return_index=True)[1]]
    return np.searchsorted(spaced, np.arange(steps), side="right") - 1


def _summing_matrix(segments: Indices, count: int, left_out: Indices) -> Sparse:
    places = np.delete(np.arange(len(segments)), left_out)
    return sparse.csr_array((np.ones(len(places)), (segments[places], places)), shape=(count, len(segments)))


def segmented_cut(
    compiled: CompiledBlock, segmentation: Segmentation, certificates: Sequence[tuple[Indices, Certificate]]
) -> SegmentedCut:
    """The cut of certificates at the same shadow prices, whose members together are all the buildings."""
    intercepts, carry_cost, carry_value = np.empty((3, len(segmentation.crossing), len(compiled.block.names)))
    shadow_prices = certificates[0][1].shadow_prices
    for members, certificate in certificates:
        by_row, by_column = dual_objective_terms(
            compiled, members, certificate.columns, certificate.duals, certificate.reduced_costs
        )
        intercepts[:, members] = segmentation.own_rows @ by_row.T + segmentation.columns @ by_column.T
        carry_value[:, members] = segmentation.onward @ certificate.duals.T
        reduced_costs = certificate.reduced_costs[:, segmentation.crossing]
        unpriced = reduced_costs - shadow_prices[segmentation.capacity_rows]
        carry_cost[:, members] = unpriced.T + carry_value[:, members]
    intercepts[0] += compiled.costs(private=False).constant
    size_duals = segmentation.shared_rows @ (shadow_prices[:, None] * compiled.template.supply)
    return SegmentedCut(intercepts, size_duals, carry_cost, carry_value)


class CutSplicer:
    """Splices the cuts of a block's first solve and of its latest ones."""

    def __init__(self, compiled: CompiledBlock, segmentation: Segmentation) -> None:
        self._supply = compiled.template.supply[segmentation.capacity_rows]
        self._cuts: list[SegmentedCut] = []
        self._junction_prices = np.empty((len(self._supply), 0, 0))
        """By junction, the solve before it and the solve after it."""

    def __len__(self) -> int:
        return len(self._cuts)

    def add(self, segmented: SegmentedCut) -> None:
        if len(self._cuts) == _MOST_SOLVES_KEPT:
            del self._cuts[1]
            self._junction_prices = np.delete(np.delete(self._junction_prices, 1, axis=1), 1, axis=2)
        self._cuts.append(segmented)
        self._junction_prices = np.pad(self._junction_prices, ((0, 0), (0, 1), (0, 1)))
        for place, other in enumerate(self._cuts):
            self._junction_prices[:, place, -1] = _junction_price(other, segmented)
            self._junction_prices[:, -1, place] = _junction_price(segmented, other)

    def best(self, rows: Rows, holdings: Floats) -> Floats:
        """For each coalition, the spliced cut that bounds its bills best, with these `holdings` of battery.

        Dynamic programming picks a solve for each segment. The path begins and ends with the coalition's best
        unspliced cut.
        """
        prices, members = self._junction_prices, rows.T.astype(float)
        values = np.stack([s.intercepts - s.size_duals @ holdings.T for s in self._cuts], axis=1)
        capacities = self._supply @ holdings.T
        gains, held = values @ members, capacities @ members
        first = (gains.sum(axis=0) - np.einsum("skk,sr->kr", prices, held)).argmax(axis=0)

        best_to = [gains[0] + np.where(np.arange(len(self))[:, None] == first, 0.0, -np.inf)]
        for junction in range(len(prices) - 1):
            onward = best_to[-1][:, None] - prices[junction][:, :, None] * held[junction]
            best_to.append(onward.max(axis=0) + gains[junction + 1])

        cuts, after = np.zeros(rows.shape), first
        for junction in reversed(range(len(prices))):
            before = (best_to[junction] - prices[junction][:, after] * held[junction]).argmax(axis=0)
            cuts += values[junction, before] - prices[junction, before, after][:, None] * capacities[junction]
            after = before
        return cuts


def _junction_price(before: SegmentedCut, after: SegmentedCut) -> Floats:
    """By junction: the least shadow price of capacity at which carrying energy across it gains nothing."""
    return np.asarray(np.maximum(after.carry_value - before.carry_cost, 0).max(axis=1))
