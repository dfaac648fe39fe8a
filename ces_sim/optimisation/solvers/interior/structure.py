"""Symbolic analysis of one building's Newton system, from the template's matrices alone.

The system has a *node* for each row, and one for each *border* column, which spans many steps, as a peak
does. Rows within one step are eliminated first, by the same arithmetic at every step and for every building.
That arithmetic is recorded as *programs* of *runs*: one operation on consecutive numbers, which vectorises.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ces_sim.optimisation.formulation.template import Indices, Sparse, Template
from ces_sim.timeseries.series import Floats

SUBTRACT_PRODUCT, QUOTIENT, DIVIDE = 0, 1, 2
# The diagonal is raised by this part, which keeps the pivots positive where rounding cancels them.
_DIAGONAL = 1 + 2e-15


@dataclass(frozen=True)
class Runs:
    """A sparse matrix by its diagonals. Each run is a first row, a first column and a length."""

    places: Indices
    values: Floats

    @classmethod
    def of(cls, rows: Indices, columns: Indices, values: Floats) -> "Runs":
        kinds = np.unique(values, return_inverse=True)[1]
        firsts, lengths = _runs(kinds, rows, columns)
        return cls(np.column_stack([rows[firsts], columns[firsts], lengths]), values[firsts])


@dataclass(frozen=True, eq=False)
class Structure:
    """One building's LP in standard form. All columns are at least 0, except the first `free` of them."""

    matrix: Sparse
    """Own rows, and then the `shared` ones."""
    shared: int
    free: int
    order: Indices
    """For each column, its place among the templates' columns, the slacks and the size."""
    slack_rows: Indices
    """The row of each slack."""
    supply: Floats
    """What a kWh and a kW add to each shared row, where a group shares a battery of free size."""
    border: Indices
    """The columns with a node. Nodes run: own rows, these columns, shared rows."""
    node_steps: Indices
    product: Runs
    """From columns to nodes."""
    assembly: Runs
    """From the columns' weights to the entries of the Newton matrix."""
    entries: int
    constants: tuple[Indices, Floats]
    border_entries: Indices
    factoring: Indices
    forward: Indices
    backward: Indices
    """Programs. Each line is an operation, the starts of its result and its two arguments, and a length."""
    kept: Indices
    """The nodes that those programs leave for the frontal method."""
    kept_entries: Indices
    """Each entry among them, with its two nodes."""
    layouts: dict[int, Any] = field(default_factory=dict)

    @property
    def own(self) -> int:
        return int(self.matrix.shape[0]) - self.shared


def analyse(templates: Sequence[Template], *, joined: bool, limited: bool, sized: bool) -> Structure:
    """The structure of one LP over the blocks of `templates`.

    With `limited`, it includes the shared rows: with other buildings if `joined`, or else to itself. With
    `sized`, the battery's kWh and kW are variables.
    """
    offsets = np.cumsum([0, *(template.steps.max() + 1 for template in templates)])
    steps = np.concatenate(
        [np.where(t.steps < 0, -1, t.steps + first) for t, first in zip(templates, offsets, strict=False)]
    )
    free = np.concatenate([np.isinf(template.lower) for template in templates])
    signs = np.concatenate([template.slack_signs for template in templates])
    matrix = sparse.block_diag([template.own for template in templates], format="csr")
    supply = np.vstack([template.supply for template in templates])
    if limited:
        use = sparse.block_diag([template.use for template in templates], format="csr")
        matrix = sparse.vstack([matrix, use], format="csr")
        signs = np.append(signs, np.full(len(supply), 0 if joined else 1))
    last, first = _step_range(matrix, steps)
    slack_rows = np.flatnonzero(signs)
    places = (slack_rows, np.arange(len(slack_rows)))
    parts = [matrix, sparse.csr_array((signs[slack_rows], places), (len(signs), len(slack_rows)), float)]
    steps = np.append(steps, last[slack_rows])
    if sized and not joined:
        parts.append(sparse.csr_array(np.vstack([np.zeros((len(signs) - len(supply), 2)), -supply])))
        steps = np.append(steps, [-1, -1])
    order = np.argsort(np.append(~free, np.ones(len(steps) - len(free), bool)), kind="stable")
    matrix = sparse.csc_array(sparse.hstack(parts, format="csc")[:, order])
    matrix.eliminate_zeros()
    shared = len(supply) if joined else 0
    own = matrix.shape[0] - shared

    border = np.flatnonzero((steps[order] < 0) & (np.diff(matrix.indptr) > 3))
    cells = sparse.coo_array(matrix)
    rows, columns, values = cells.row.astype(np.intp), cells.col.astype(np.intp), cells.data
    nodes = np.where(rows < own, rows, rows + len(border))
    node_steps = np.concatenate([last[:own], _step_range(matrix[:, border].T, last)[0], last[own:]])
    in_border = np.isin(columns, border)
    # A row can go first only if no column ties it to another such row at a different step.
    is_local = np.zeros(len(node_steps), bool)
    is_local[:own] = (first == last)[:own]
    is_local[nodes[~in_border & (steps[order][columns] < 0)]] = False

    left, right = _pairs(columns[~in_border])
    inner, weights = nodes[~in_border], values[~in_border]
    border_nodes = own + np.arange(len(border))
    border_pairs = (nodes[in_border], own + np.searchsorted(border, columns[in_border]))
    all_nodes = np.arange(len(node_steps))
    pattern = _Pattern(len(node_steps), border_nodes)
    pattern.add((inner[left], inner[right]), border_pairs, (all_nodes, all_nodes))
    waves = pattern.eliminate(np.flatnonzero(is_local), node_steps)
    factoring, forward, backward, entries = _programs(pattern, waves)
    coefficients = weights[left] * weights[right] * np.where(left == right, _DIAGONAL, 1.0)
    lower, higher = pattern.nodes
    remaining = np.flatnonzero(~is_local[lower] & ~is_local[higher])
    return Structure(
        matrix=matrix,
        shared=shared,
        free=int(free.sum()),
        order=order,
        slack_rows=slack_rows,
        supply=supply if sized and joined else np.empty((shared, 0)),
        border=border,
        node_steps=node_steps,
        product=Runs.of(nodes, columns, values),
        assembly=Runs.of(pattern.entry(inner[left], inner[right]), columns[~in_border][left], coefficients),
        entries=entries,
        constants=(pattern.entry(*border_pairs), values[in_border]),
        border_entries=pattern.entry(border_nodes, border_nodes),
        factoring=factoring,
        forward=forward,
        backward=backward,
        kept=np.flatnonzero(~is_local),
        kept_entries=np.column_stack([remaining, lower[remaining], higher[remaining]]),
    )


class _Pattern:
    """The entries of a symmetric matrix, numbered along its diagonals so that they form runs."""

    def __init__(self, size: int, border: Indices) -> None:
        self._size = size
        self._is_border = np.isin(np.arange(size), border)
        self._keys = np.empty(0, np.int64)

    def add(self, *pairs: tuple[Indices, Indices]) -> None:
        keys = np.sort(np.concatenate([self._keys, *(self._key(*pair) for pair in pairs)]))
        self._keys = keys[np.diff(keys, prepend=-1) > 0]

    def entry(self, one: Indices, other: Indices) -> Indices:
        return np.searchsorted(self._keys, self._key(one, other))

    @property
    def nodes(self) -> tuple[Indices, Indices]:
        line, node = np.divmod(self._keys, self._size)
        return node, np.where(line < self._size, node + line, line - self._size)

    def eliminate(self, local: Indices, steps: Indices) -> list[tuple[Indices, Indices, Indices]]:
        """Add the fill from eliminating the `local` nodes, in waves of at most one pivot a step.

        Returns each wave's nodes, and its pivots paired with their neighbours.
        """
        degrees = np.bincount(np.concatenate(self.nodes), minlength=self._size)
        local = local[np.lexsort((-degrees[local], steps[local]))]
        from_last = np.arange(len(local)) - np.searchsorted(steps[local], steps[local])
        eliminated, waves = np.zeros(self._size, bool), []
        for rank in range(from_last.max(initial=-1), -1, -1):
            wave = np.sort(local[from_last == rank])
            eliminated[wave] = True
            one, other = (np.concatenate(ends) for ends in (self.nodes, self.nodes[::-1]))
            adjacent = np.flatnonzero(np.isin(one, wave, kind="table") & ~eliminated[other])
            adjacent = adjacent[np.argsort(one[adjacent], kind="stable")]
            pivots, neighbours = one[adjacent], other[adjacent]
            left, right = _pairs(pivots)
            self.add((neighbours[left], neighbours[right]))
            waves.append((wave, pivots, neighbours))
        return waves

    def _key(self, one: Indices, other: Indices) -> NDArray[np.int64]:
        low, high = np.minimum(one, other), np.maximum(one, other)
        swap = self._is_border[low] & ~self._is_border[high]
        low, high = np.where(swap, high, low), np.where(swap, low, high)
        line = np.where(self._is_border[high], self._size + high, high - low)
        return np.asarray(line.astype(np.int64) * self._size + low)


def _programs(
    pattern: _Pattern, waves: list[tuple[Indices, Indices, Indices]]
) -> tuple[Indices, Indices, Indices, int]:
    """The factorisation of the waves, its two substitutions, and the count of entries with the factor's."""
    nothing = np.empty((0, 5), np.intp)
    factoring, forward, backward = [nothing], [nothing], [nothing]
    count = len(pattern.nodes[0])
    for wave, pivots, neighbours in waves:
        entries = pattern.entry(pivots, neighbours)
        factors = count + np.argsort(np.argsort(entries))
        count += len(entries)
        left, right = _pairs(pivots)
        updated = pattern.entry(neighbours[left], neighbours[right])
        factoring += [
            _program(QUOTIENT, factors, pattern.entry(pivots, pivots), entries),
            _program(SUBTRACT_PRODUCT, updated, factors[left], entries[right]),
        ]
        forward += [
            _program(SUBTRACT_PRODUCT, neighbours, factors, pivots),
            _program(DIVIDE, wave, pattern.entry(wave, wave), wave),
        ]
        backward.insert(0, _program(SUBTRACT_PRODUCT, pivots, factors, neighbours))
    return np.vstack(factoring), np.vstack(forward), np.vstack(backward), count


def _program(operation: int, result: Indices, first: Indices, second: Indices) -> Indices:
    firsts, lengths = _runs(second - result, result, first)
    return np.column_stack(
        [np.full(len(firsts), operation), result[firsts], first[firsts], second[firsts], lengths]
    )


def _runs(kinds: Indices, one: Indices, other: Indices) -> tuple[Indices, Indices]:
    """The first item and the length of each stretch of one kind in which both numbers rise by 1."""
    order = np.lexsort((one, other - one, kinds))
    follows = (np.diff(one[order]) == 1) & (np.diff(other[order]) == 1) & (np.diff(kinds[order]) == 0)
    starts = np.flatnonzero(np.append(True, ~follows))[: len(order)]
    firsts, lengths = order[starts], np.diff(starts, append=len(order))
    by_place = np.argsort(one[firsts], kind="stable")
    return firsts[by_place], lengths[by_place]


def _pairs(groups: Indices) -> tuple[Indices, Indices]:
    """Every pair of places, a place with itself included, that hold the same value of sorted `groups`."""
    places = np.arange(len(groups))
    counts = places - np.searchsorted(groups, groups) + 1
    left = np.repeat(places, counts)
    return left, left - (np.arange(len(left)) - np.repeat(np.cumsum(counts) - counts, counts))


def _step_range(matrix: Sparse, steps: Indices) -> tuple[Indices, Indices]:
    """The last and the first step among each row's columns."""
    cells = sparse.coo_array(matrix)
    timed = steps[cells.col] >= 0
    last, first = np.zeros(matrix.shape[0], np.intp), np.full(matrix.shape[0], steps.max(initial=0))
    np.maximum.at(last, cells.row[timed], steps[cells.col[timed]])
    np.minimum.at(first, cells.row[timed], steps[cells.col[timed]])
    return last, first
