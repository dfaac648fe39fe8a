"""Deeper cuts for a block of many linked days, spliced from the solves made so far.

Only the stored energy ties one segment of such a block to the next. So the duals of one solve may be followed
up to a *seam*, and those of another after it, if the rent of capacity at the seam covers any rise in a kWh's
worth. The result is dual feasible again, and so is a floor under every coalition.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from ces_sim.game.coalitions import Rows
from ces_sim.optimisation.formulation.template import Indices, Sparse, Template
from ces_sim.optimisation.solvers.certificate import Certificate, floor_terms
from ces_sim.optimisation.solvers.compiled import Compiled
from ces_sim.timeseries.series import Floats

# A shorter block has cuts of its own that are deep enough.
_FEWEST_HOURS = 72
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 3, 200
# The work of a splice grows with the square of this.
_MOST_SOLVES_KEPT = 32


@dataclass(frozen=True, eq=False)
class Seams:
    """A template in segments. Each ends in a seam, and the last seam leads back to the first segment."""

    own_rows: Sparse
    columns: Sparse
    shared_rows: Sparse
    """These three add up by segment. They leave out the seams' columns and shared rows."""
    crossing: Indices
    """By seam: the one column that also stands in a row of the next segment."""
    onward: Sparse
    """By seam and own row: that column's coefficients in the next segment."""
    capacity_rows: Indices
    """By seam: the shared row that holds that column alone."""


@dataclass(frozen=True)
class Pieces:
    """One cut, by segment."""

    renting: Floats
    """By building."""
    rents: Floats
    """Of one kWh and one kW."""
    kept_worth: Floats
    """By building: what it costs to hand the next segment a kWh, with no rent."""
    received_worth: Floats
    """By building: what that kWh is worth to the next segment."""


def seams_of(compiled: Compiled) -> Seams | None:
    """None where a splice would not pay, or where more than stored energy ties the days together."""
    shape = compiled.block.shape
    is_worthwhile = compiled.is_long and shape.steps * shape.step_hours >= _FEWEST_HOURS
    return _seams(compiled.template) if is_worthwhile and len(compiled.block.names) > 2 else None


@lru_cache(maxsize=48)
def _seams(template: Template) -> Seams | None:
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
    return Seams(
        own_rows=_adding(rows[:own], count, crossing[:0]),
        columns=_adding(columns, count, crossing),
        shared_rows=_adding(rows[own:], count, holding.indices),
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
    """By step. No segment begins within a span from `firsts` to `lasts`."""
    may_begin = np.ones(steps, bool)
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        may_begin[first + 1 : last + 1] = False
    beginnings = np.flatnonzero(may_begin)
    spaced = beginnings[np.unique(beginnings * _MOST_SEGMENTS // steps, return_index=True)[1]]
    return np.searchsorted(spaced, np.arange(steps), side="right") - 1


def _adding(segments: Indices, count: int, left_out: Indices) -> Sparse:
    places = np.delete(np.arange(len(segments)), left_out)
    return sparse.csr_array((np.ones(len(places)), (segments[places], places)), shape=(count, len(segments)))


def in_pieces(compiled: Compiled, seams: Seams, proofs: Sequence[tuple[Indices, Certificate]]) -> Pieces:
    """From proofs at the same prices, each with its members, that between them cover all the buildings."""
    renting, kept, received = np.empty((3, len(seams.crossing), len(compiled.block.names)))
    prices = proofs[0][1].prices
    for members, proof in proofs:
        by_row, by_column = floor_terms(compiled, members, proof.columns, proof.duals, proof.reduced_costs)
        renting[:, members] = seams.own_rows @ by_row.T + seams.columns @ by_column.T
        received[:, members] = seams.onward @ proof.duals.T
        unrented = proof.reduced_costs[:, seams.crossing] - prices[seams.capacity_rows]
        kept[:, members] = unrented.T + received[:, members]
    renting[0] += compiled.costs(private=False).constant
    return Pieces(renting, seams.shared_rows @ (prices[:, None] * compiled.template.supply), kept, received)


class Splicer:
    """The pieces of a block's first solve and of its latest ones."""

    def __init__(self, compiled: Compiled, seams: Seams) -> None:
        self._supply = compiled.template.supply[seams.capacity_rows]
        self._solves: list[Pieces] = []
        self._seam_rents = np.empty((len(self._supply), 0, 0))
        """By seam, the solve before it and the solve after it."""

    def __len__(self) -> int:
        return len(self._solves)

    def add(self, pieces: Pieces) -> None:
        if len(self._solves) == _MOST_SOLVES_KEPT:
            del self._solves[1]
            self._seam_rents = np.delete(np.delete(self._seam_rents, 1, axis=1), 1, axis=2)
        self._solves.append(pieces)
        self._seam_rents = np.pad(self._seam_rents, ((0, 0), (0, 1), (0, 1)))
        for place, other in enumerate(self._solves):
            self._seam_rents[:, place, -1] = _seam_rent(other, pieces)
            self._seam_rents[:, -1, place] = _seam_rent(pieces, other)

    def best(self, rows: Rows, holdings: Floats) -> Floats:
        """For each coalition, a vector that bounds the bills of all who keep their `holdings`, and its best.

        It is the best path through the solves that begins and ends with the coalition's best whole one.
        """
        rents, members = self._seam_rents, rows.T.astype(float)
        values = np.stack([s.renting - s.rents @ holdings.T for s in self._solves], axis=1)
        capacities = self._supply @ holdings.T
        gains, held = values @ members, capacities @ members
        first = (gains.sum(axis=0) - np.einsum("skk,sr->kr", rents, held)).argmax(axis=0)

        reached = [gains[0] + np.where(np.arange(len(self))[:, None] == first, 0.0, -np.inf)]
        for seam in range(len(rents) - 1):
            onward = reached[-1][:, None] - rents[seam][:, :, None] * held[seam]
            reached.append(onward.max(axis=0) + gains[seam + 1])

        vectors, after = np.zeros(rows.shape), first
        for seam in reversed(range(len(rents))):
            before = (reached[seam] - rents[seam][:, after] * held[seam]).argmax(axis=0)
            vectors += values[seam, before] - rents[seam, before, after][:, None] * capacities[seam]
            after = before
        return vectors


def _seam_rent(before: Pieces, after: Pieces) -> Floats:
    """By seam: the least rent at which no building could gain without end by storing across it."""
    return np.asarray(np.maximum(after.received_worth - before.kept_worth, 0).max(axis=1))
