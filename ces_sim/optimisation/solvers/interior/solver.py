"""One group's LP over one or more blocks, solved by the interior-point method and then certified."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ces_sim.optimisation.formulation.template import Indices, Template
from ces_sim.optimisation.solvers.certificate import (
    CERTIFIED_GAP,
    PRICE_ERROR,
    ROW_ERROR,
    Certificate,
    certify,
)
from ces_sim.optimisation.solvers.compiled import Compiled
from ces_sim.optimisation.solvers.interior.factors import Factors
from ces_sim.optimisation.solvers.interior.layout import layout_for
from ces_sim.optimisation.solvers.interior.steps import REACHED, UNFINISHED, Point, Problem, Work, iterate
from ces_sim.optimisation.solvers.interior.structure import Structure, analyse
from ces_sim.optimisation.solvers.threads import stop_if_cancelled
from ces_sim.timeseries.series import Floats

MOST_BOLD_ITERATIONS, MOST_ITERATIONS = 100, 400
# The compiled code hands back after about so many multiplications, so that Ctrl-C is seen.
_WORK_AT_ONCE = 1e8
_STARTING_HOURS, _STARTING_PRICE = 4.0, 0.3
# A start beside a like solution keeps these parts of the cold start's primal and dual values, to stay inside.
_COLD_PARTS = 0.1, 0.03
_ANALYSING = threading.Lock()


def with_size(
    compiled: Compiled, members: Indices, size: Floats, gap: float, near: Certificate | None = None
) -> Certificate | None:
    """The least bills with this battery, within `gap` of the turnover. None if that cannot be certified.

    `near` is a solve of all the buildings, which two or more of them may start beside.
    """
    order = np.argsort(compiled.rank[members])
    solution = _Search([compiled], members[order], size=size).certified(gap, near)
    return solution.blocks[0].of(np.argsort(order)) if solution else None


def with_best_size(
    blocks: Sequence[Compiled], members: Indices, price: Floats
) -> tuple[Floats, list[Certificate]] | None:
    """The battery for all the blocks at which bills and capital are least, at `price` a kWh and a kW."""
    order = np.argsort(blocks[0].rank[members])
    solution = _Search(blocks, members[order], price=price).certified(CERTIFIED_GAP)
    return (solution.size, [proof.of(np.argsort(order)) for proof in solution.blocks]) if solution else None


def when_renting(compiled: Compiled, member: int, rents: Floats, gap: float) -> Certificate | None:
    """One building's least cost when it may rent any capacity at `rents`."""
    solution = _Search([compiled], np.array([member]), rents=rents).certified(gap)
    return solution.blocks[0] if solution else None


@dataclass(frozen=True)
class _Solution:
    blocks: list[Certificate]
    size: Floats


@lru_cache(maxsize=64)
def _structure(templates: tuple[Template, ...], joined: bool, limited: bool, sized: bool) -> Structure:
    return analyse(templates, joined=joined, limited=limited, sized=sized)


class _Search:
    """Exactly one of `size`, `price` and `rents` is given. Powers and prices are scaled to about 1."""

    def __init__(
        self,
        blocks: Sequence[Compiled],
        members: Indices,
        *,
        size: Floats | None = None,
        price: Floats | None = None,
        rents: Floats | None = None,
    ) -> None:
        self._blocks, self._members, self._size, self._price, self._rents = (
            blocks,
            members,
            size,
            price,
            rents,
        )
        count = len(members)
        self._private = count == 1 and rents is None
        templates = tuple(block.template for block in blocks)
        with _ANALYSING:
            self._structure = _structure(templates, count > 1, rents is None, price is not None)
            self._layout, self._front = layout_for(self._structure, count)
        powers = np.mean([block.typical_kw[members] for block in blocks], axis=0)
        powers = np.maximum(powers, 0.0 if size is None else size[1] / count / 4)
        self._kw = float(powers.mean()) or blocks[0].kw_unit
        self._money = max(block.price_unit for block in blocks)
        self._problem = self._pose()
        self._powers = np.maximum(powers / self._kw, 0.01)

    def certified(self, gap: float, near: Certificate | None = None) -> _Solution | None:
        attempts: list[tuple[Certificate | None, int, bool]]
        attempts = [(near, MOST_BOLD_ITERATIONS // 2, True)] if near else []
        attempts += [(None, MOST_BOLD_ITERATIONS, True), (None, MOST_ITERATIONS, False)]
        for beside, most, bold in attempts:
            point = self._start_beside(beside.of(self._members)) if beside else self._start()
            if solution := self._attempt(point, gap, most, bold=bold):
                return solution
        return None

    def _attempt(self, point: Point, gap: float, left: int, *, bold: bool) -> _Solution | None:
        layout, front = self._layout, self._front
        work, factors = Work.room_for(layout, len(point.x)), Factors.room_for(front)
        turnover = sum(block.block.turnover for block in self._blocks) or self._kw * self._money
        # A cut needs no dispatch, so the rows' errors matter only through the gap.
        rows = ROW_ERROR if self._rents is None else 1.0
        goal = np.array([gap * turnover / self._kw / self._money, rows, PRICE_ERROR]) / 2
        at_once = max(1, int(_WORK_AT_ONCE / (len(front.nodes) * front.width**2 + 100 * len(point.x))))
        while left > 0:
            stop_if_cancelled()
            end, made = iterate(
                layout, front, self._problem, point, work, factors, goal, min(at_once, left), bold
            )
            left -= max(made, 1)
            if end == UNFINISHED and left > 0:
                continue
            # A solve that was asked for more than it could give may still be good enough.
            if np.isfinite(point.x.sum() + point.y.sum()):
                solution = self._solution(point)
                if self._holds(solution, max(gap, CERTIFIED_GAP) * turnover):
                    return solution
            if end != REACHED:
                break
            goal /= 4
        return None

    def _holds(self, solution: _Solution, gap: float) -> bool:
        floor = ceiling = row_error = 0.0
        earned = np.zeros(2)
        for block, proof in zip(self._blocks, solution.blocks, strict=True):
            floor += float(proof.renting.sum())
            ceiling += proof.bills
            if self._rents is None:
                overused = np.maximum(proof.use - block.template.supply @ solution.size, 0)
                ceiling += float(proof.prices @ overused)
                earned += proof.prices @ block.template.supply
                row_error = max(row_error, proof.row_error, float(overused.max()))
            else:
                ceiling += float(proof.prices @ proof.use)
        price_error = max(proof.price_error for proof in solution.blocks)
        if self._price is not None:
            ceiling += float(self._price @ solution.size)
            earned = np.maximum(earned - self._price, 0)
            price_error = max(price_error, float((earned * self._money / self._price).max()))
        floor -= float(earned @ solution.size)
        is_feasible = row_error <= ROW_ERROR * self._kw and price_error <= PRICE_ERROR * self._money
        return is_feasible and abs(ceiling - floor) <= gap

    def _pose(self) -> Problem:
        structure, layout = self._structure, self._layout
        linear = np.hstack(
            [block.costs(private=self._private).linear[self._members] for block in self._blocks]
        )
        if self._rents is not None:
            linear += self._blocks[0].template.use_transposed @ self._rents
        bounds = [block.bounds_kw(self._members) for block in self._blocks]
        upper, row_lower, row_upper = (np.hstack(part) for part in zip(*bounds, strict=True))
        signs = np.concatenate([block.template.slack_signs for block in self._blocks])
        costs, sides = self._by_column(linear, 0.0), np.zeros(layout.nodes)
        sides[: row_lower.size] = np.where(signs > 0, row_upper, row_lower).T.ravel()
        if self._size is not None:
            supplied = self._blocks[0].template.supply @ self._size
            sides[self._shared_nodes] = supplied
        if self._price is not None:
            costs[-2:] = self._price
        own_slacks = structure.slack_rows[structure.slack_rows < len(signs)]
        upper = self._by_column(np.hstack([upper, (row_upper - row_lower)[:, own_slacks]]), np.inf)
        bounded = np.flatnonzero(np.isfinite(upper))
        return Problem(
            costs / self._money, sides / self._kw, bounded.astype(np.uint32), upper[bounded] / self._kw
        )

    def _start(self) -> Point:
        problem, layout, powers = self._problem, self._layout, self._powers
        hours = np.concatenate([_starting_levels(block.template) for block in self._blocks])
        padded = np.append(hours, np.ones(len(self._structure.order) - len(hours)))
        x = self._by_column(np.outer(powers, padded), float(len(powers)))
        x[: layout.free] = 0.0
        z = np.maximum(np.abs(problem.costs), _STARTING_PRICE)
        z[: layout.free] = 0.0
        # A far bound starts with a small dual, so that all products are alike.
        near = x[problem.bounded]
        room = np.maximum(problem.upper - near, near)
        return Point(np.append(x, room), np.zeros(layout.nodes), np.append(z, _STARTING_PRICE * near / room))

    def _start_beside(self, near: Certificate) -> Point:
        """From what these members did in a larger group. It saves about a fifth of the iterations."""
        (block,), problem, layout, cold = self._blocks, self._problem, self._layout, self._start()
        assert self._size is not None
        template, (_, row_lower, row_upper) = block.template, block.bounds_kw(self._members)
        signs, slacks = template.slack_signs, self._structure.slack_rows
        room = np.abs(np.where(signs > 0, row_upper, row_lower) - near.activities)
        x = self._by_column(np.hstack([near.columns, room[:, slacks]]), 0.0)
        reduced = self._by_column(np.hstack([near.reduced_costs, (-signs * near.duals)[:, slacks]]), 0.0)
        unused = template.supply @ self._size - template.use @ near.columns.sum(axis=0)
        x[-layout.shared :], reduced[-layout.shared :] = np.maximum(unused, 0), near.prices
        x, reduced, y = x / self._kw, reduced / self._money, np.zeros(layout.nodes)
        y[: near.duals.size] = near.duals.T.ravel()
        y[layout.first_copy :] = -np.append(np.repeat(near.prices, layout.buildings), near.prices)
        x = np.append(x, np.maximum(problem.upper - x[problem.bounded], 0))
        z = np.maximum(np.append(reduced, -reduced[problem.bounded]), 0) * (cold.z > 0)
        return Point(x + _COLD_PARTS[0] * cold.x, y / self._money, z + _COLD_PARTS[1] * cold.z)

    def _by_column(self, values: Floats, otherwise: float) -> Floats:
        """From values by member, for the templates' columns and then the slacks, to the layout's order."""
        order, count = self._structure.order, len(self._members)
        flat = np.full(self._layout.columns, otherwise)
        given = np.flatnonzero(order < values.shape[1])
        flat[: len(order) * count].reshape(-1, count)[given] = values.T[order[given]]
        return flat

    @property
    def _shared_nodes(self) -> slice:
        count = sum(len(block.template.supply) for block in self._blocks)
        own = sum(block.template.own.shape[0] for block in self._blocks)
        first = self._layout.first_copy + count * len(self._members) if self._structure.shared else own
        return slice(first, first + count)

    def _solution(self, point: Point) -> _Solution:
        order, count = self._structure.order, len(self._members)
        x, y = point.x * self._kw, point.y * self._money
        columns = np.empty((len(order), count))
        columns[order] = x[: columns.size].reshape(-1, count)
        duals = y[: self._structure.own * count].reshape(-1, count)
        prices = -y[self._shared_nodes] if self._rents is None else self._rents
        proofs = []
        for block in self._blocks:
            (height, width), shared = block.template.own.shape, len(block.template.supply)
            found = (columns[:width].T, duals[:height].T, prices[:shared])
            proofs.append(certify(block, self._members, *found, private=self._private))
            columns, duals, prices = columns[width:], duals[height:], prices[shared:]
        if self._price is not None:
            return _Solution(proofs, x[self._layout.columns - 2 : self._layout.columns])
        return _Solution(proofs, np.zeros(2) if self._size is None else self._size)


def _starting_levels(template: Template) -> Floats:
    levels = np.ones(len(template.lower))
    levels[template.variables["stored"]] = _STARTING_HOURS
    return levels
