"""One group's LP over one or more blocks, solved by the interior-point method and then certified."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ces_sim.optimisation.formulation.template import Indices, Template
from ces_sim.optimisation.solvers.certificate import (
    CERTIFIED_GAP,
    DUAL_TOLERANCE,
    PRIMAL_TOLERANCE,
    Certificate,
    certify,
)
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.optimisation.solvers.interior.factors import Factors
from ces_sim.optimisation.solvers.interior.layout import layout_for
from ces_sim.optimisation.solvers.interior.steps import (
    CONVERGED,
    UNFINISHED,
    PrimalDual,
    Problem,
    Workspace,
    iterate,
)
from ces_sim.optimisation.solvers.interior.structure import Structure, analyse
from ces_sim.optimisation.solvers.threads import stop_if_cancelled
from ces_sim.timeseries.series import Floats

MOST_AGGRESSIVE_ITERATIONS, MOST_ITERATIONS = 100, 400
# The compiled code returns after about so many multiplications, so that Ctrl-C is seen.
_WORK_AT_ONCE = 1e8
_STARTING_HOURS, _STARTING_PRICE = 4.0, 0.3
# A warm start adds these fractions of the cold start's primal and dual values, to stay in the interior.
_COLD_PARTS = 0.1, 0.03
_ANALYSING = threading.Lock()


class Certified(NamedTuple):
    size: Floats
    certificates: list[Certificate]
    """By block, with the members in the caller's order."""


@lru_cache(maxsize=64)
def _structure(templates: tuple[Template, ...], joined: bool, limited: bool, sized: bool) -> Structure:
    return analyse(templates, joined=joined, limited=limited, sized=sized)


class InteriorSolve:
    """One LP, with powers and prices scaled to about 1.

    Exactly one is given of a fixed `size`, the `price` of a free size, and `shadow_prices` for a relaxation.
    """

    def __init__(
        self,
        blocks: Sequence[CompiledBlock],
        members: Indices,
        *,
        size: Floats | None = None,
        price: Floats | None = None,
        shadow_prices: Floats | None = None,
    ) -> None:
        order = np.argsort(blocks[0].rank[members])
        self._blocks, self._members, self._callers_order = blocks, members[order], np.argsort(order)
        self._size, self._price, self._shadow_prices = size, price, shadow_prices
        count = len(members)
        self._private = count == 1 and shadow_prices is None
        templates = tuple(block.template for block in blocks)
        with _ANALYSING:
            self._structure = _structure(templates, count > 1, shadow_prices is None, price is not None)
            self._layout, self._front = layout_for(self._structure, count)
        powers = np.mean([block.typical_kw[self._members] for block in blocks], axis=0)
        powers = np.maximum(powers, 0.0 if size is None else size[1] / count / 4)
        self._kw = float(powers.mean()) or blocks[0].kw_unit
        self._money = max(block.price_unit for block in blocks)
        self._problem = self._scaled_problem()
        self._powers = np.maximum(powers / self._kw, 0.01)

    def certified(self, gap: float, warm_start: Certificate | None = None) -> Certified | None:
        """A solution within the relative `gap`, or None if none can be certified.

        It tries aggressive steps from `warm_start`, which is a solve of all the buildings, then from cold,
        and then plain steps.
        """
        attempts: list[tuple[Certificate | None, int, bool]]
        attempts = [(warm_start, MOST_AGGRESSIVE_ITERATIONS // 2, True)] if warm_start else []
        attempts += [(None, MOST_AGGRESSIVE_ITERATIONS, True), (None, MOST_ITERATIONS, False)]
        for start, most, aggressive in attempts:
            point = self._warm_start(start.of(self._members)) if start else self._cold_start()
            if solution := self._attempt(point, gap, most, aggressive=aggressive):
                return Certified(solution.size, [c.of(self._callers_order) for c in solution.certificates])
        return None

    def _attempt(self, point: PrimalDual, gap: float, left: int, *, aggressive: bool) -> Certified | None:
        layout, front = self._layout, self._front
        work, factors = Workspace.allocate(layout, len(point.x)), Factors.allocate(front)
        money_scale = sum(block.block.money_scale for block in self._blocks) or self._kw * self._money
        # A cut needs no dispatch, so primal infeasibility matters only through the gap.
        rows = PRIMAL_TOLERANCE if self._shadow_prices is None else 1.0
        tolerances = np.array([gap * money_scale / self._kw / self._money, rows, DUAL_TOLERANCE]) / 2
        at_once = max(1, int(_WORK_AT_ONCE / (len(front.nodes) * front.width**2 + 100 * len(point.x))))
        while left > 0:
            stop_if_cancelled()
            status, made = iterate(
                layout, front, self._problem, point, work, factors, tolerances, min(at_once, left), aggressive
            )
            left -= max(made, 1)
            if status == UNFINISHED and left > 0:
                continue
            # A solve that missed its own tolerances may still pass the certificate's.
            if np.isfinite(point.x.sum() + point.y.sum()):
                solution = self._solution(point)
                if self._is_certified(solution, max(gap, CERTIFIED_GAP) * money_scale):
                    return solution
            if status != CONVERGED:
                break
            tolerances /= 4
        return None

    def _is_certified(self, solution: Certified, gap: float) -> bool:
        dual_bound = primal_bound = primal_error = 0.0
        size_duals = np.zeros(2)
        for block, certificate in zip(self._blocks, solution.certificates, strict=True):
            dual_bound += float(certificate.intercepts.sum())
            primal_bound += certificate.bills
            if self._shadow_prices is None:
                overused = np.maximum(certificate.use - block.template.supply @ solution.size, 0)
                primal_bound += float(certificate.shadow_prices @ overused)
                size_duals += certificate.shadow_prices @ block.template.supply
                primal_error = max(primal_error, certificate.primal_error, float(overused.max()))
            else:
                primal_bound += float(certificate.shadow_prices @ certificate.use)
        dual_error = max(certificate.dual_error for certificate in solution.certificates)
        if self._price is not None:
            primal_bound += float(self._price @ solution.size)
            size_duals = np.maximum(size_duals - self._price, 0)
            dual_error = max(dual_error, float((size_duals * self._money / self._price).max()))
        dual_bound -= float(size_duals @ solution.size)
        is_feasible = (
            primal_error <= PRIMAL_TOLERANCE * self._kw and dual_error <= DUAL_TOLERANCE * self._money
        )
        return is_feasible and abs(primal_bound - dual_bound) <= gap

    def _scaled_problem(self) -> Problem:
        structure, layout = self._structure, self._layout
        linear = np.hstack(
            [block.costs(private=self._private).linear[self._members] for block in self._blocks]
        )
        if self._shadow_prices is not None:
            linear += self._blocks[0].template.use_transposed @ self._shadow_prices
        bounds = [block.bounds_kw(self._members) for block in self._blocks]
        upper, row_lower, row_upper = (np.hstack(part) for part in zip(*bounds, strict=True))
        signs = np.concatenate([block.template.slack_signs for block in self._blocks])
        costs, sides = self._by_column(linear, 0.0), np.zeros(layout.nodes)
        sides[: row_lower.size] = np.where(signs > 0, row_upper, row_lower).T.ravel()
        if self._size is not None:
            sides[self._shared_nodes] = self._blocks[0].template.supply @ self._size
        if self._price is not None:
            costs[-2:] = self._price
        own_slacks = structure.slack_rows[structure.slack_rows < len(signs)]
        upper = self._by_column(np.hstack([upper, (row_upper - row_lower)[:, own_slacks]]), np.inf)
        bounded = np.flatnonzero(np.isfinite(upper))
        return Problem(
            costs / self._money, sides / self._kw, bounded.astype(np.uint32), upper[bounded] / self._kw
        )

    def _cold_start(self) -> PrimalDual:
        problem, layout, powers = self._problem, self._layout, self._powers
        hours = np.concatenate([_starting_values(block.template) for block in self._blocks])
        padded = np.append(hours, np.ones(len(self._structure.order) - len(hours)))
        x = self._by_column(np.outer(powers, padded), float(len(powers)))
        x[: layout.free] = 0.0
        z = np.maximum(np.abs(problem.costs), _STARTING_PRICE)
        z[: layout.free] = 0.0
        # A far bound starts with a small dual, so that all products are alike.
        values = x[problem.bounded]
        room = np.maximum(problem.upper - values, values)
        return PrimalDual(
            np.append(x, room), np.zeros(layout.nodes), np.append(z, _STARTING_PRICE * values / room)
        )

    def _warm_start(self, known: Certificate) -> PrimalDual:
        """A start from these members' solution in a larger group. It saves a fifth of the iterations."""
        (block,), problem, layout, cold = self._blocks, self._problem, self._layout, self._cold_start()
        assert self._size is not None
        template, (_, row_lower, row_upper) = block.template, block.bounds_kw(self._members)
        signs, slacks = template.slack_signs, self._structure.slack_rows
        room = np.abs(np.where(signs > 0, row_upper, row_lower) - known.activities)
        x = self._by_column(np.hstack([known.columns, room[:, slacks]]), 0.0)
        reduced = self._by_column(np.hstack([known.reduced_costs, (-signs * known.duals)[:, slacks]]), 0.0)
        unused = template.supply @ self._size - template.use @ known.columns.sum(axis=0)
        x[-layout.shared :], reduced[-layout.shared :] = np.maximum(unused, 0), known.shadow_prices
        x, reduced, y = x / self._kw, reduced / self._money, np.zeros(layout.nodes)
        y[: known.duals.size] = known.duals.T.ravel()
        y[layout.first_copy :] = -np.append(
            np.repeat(known.shadow_prices, layout.buildings), known.shadow_prices
        )
        x = np.append(x, np.maximum(problem.upper - x[problem.bounded], 0))
        z = np.maximum(np.append(reduced, -reduced[problem.bounded]), 0) * (cold.z > 0)
        return PrimalDual(x + _COLD_PARTS[0] * cold.x, y / self._money, z + _COLD_PARTS[1] * cold.z)

    def _by_column(self, values: Floats, otherwise: float) -> Floats:
        """From values by member, for the templates' columns and then the slacks, to the layout's order."""
        order, count = self._structure.order, len(self._members)
        flat = np.full(self._layout.columns, otherwise)
        known = np.flatnonzero(order < values.shape[1])
        flat[: len(order) * count].reshape(-1, count)[known] = values.T[order[known]]
        return flat

    @property
    def _shared_nodes(self) -> slice:
        count = sum(len(block.template.supply) for block in self._blocks)
        own = sum(block.template.own.shape[0] for block in self._blocks)
        first = self._layout.first_copy + count * len(self._members) if self._structure.shared else own
        return slice(first, first + count)

    def _solution(self, point: PrimalDual) -> Certified:
        order, count = self._structure.order, len(self._members)
        x, y = point.x * self._kw, point.y * self._money
        columns = np.empty((len(order), count))
        columns[order] = x[: columns.size].reshape(-1, count)
        duals = y[: self._structure.own * count].reshape(-1, count)
        shadow_prices = -y[self._shared_nodes] if self._shadow_prices is None else self._shadow_prices
        certificates = []
        for block in self._blocks:
            (height, width), shared = block.template.own.shape, len(block.template.supply)
            found = (columns[:width].T, duals[:height].T, shadow_prices[:shared])
            certificates.append(certify(block, self._members, *found, private=self._private))
            columns, duals, shadow_prices = columns[width:], duals[height:], shadow_prices[shared:]
        if self._price is not None:
            return Certified(x[self._layout.columns - 2 : self._layout.columns], certificates)
        return Certified(np.zeros(2) if self._size is None else self._size, certificates)


def _starting_values(template: Template) -> Floats:
    values = np.ones(len(template.lower))
    values[template.variables["stored"]] = _STARTING_HOURS
    return values
