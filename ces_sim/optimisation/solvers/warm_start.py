"""The Lagrangian relaxation of a block, and the warm starts that it gives.

With the shared rows dropped and charged for at shadow prices, each building has an LP of its own.
"""

from typing import Any

import highspy
import numpy as np

from ces_sim.game.highs import Highs, Status, not_optimal, recycle, try_solve
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.timeseries.series import Floats

_BASIC, _AT_UPPER = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper
# No battery is sought with more power than this many times the buildings' summed peaks.
LARGEST_POWER = 1000.0


def in_batches(members: Indices, most: int = 24) -> list[Indices]:
    """Split independent buildings into batches, one for each LP, to save overhead but keep LPs small."""
    if len(members) <= most:
        return [members] if len(members) else []
    return np.array_split(members, -(-len(members) // most))


class WarmStart:
    """Each building's optimal basis in the relaxation at one set of shadow prices.

    Side by side, with the artificial columns that `load` adds as basic, they form a dual feasible basis for
    *any* coalition at *any* size. The dual simplex method then only has to drive those columns out.
    """

    def __init__(self, compiled: CompiledBlock, shadow_prices: Floats, buildings: Indices) -> None:
        self.shadow_prices = shadow_prices
        self._columns: dict[int, list[Any]] = {}
        self._rows: dict[int, list[Any]] = {}
        self._shared = [_AT_UPPER if price else _BASIC for price in shadow_prices.tolist()]
        self._artificial = [_BASIC] * np.count_nonzero(shadow_prices)
        height, width = compiled.template.own.shape
        for members in in_batches(compiled.ranked(buildings)):
            highs, _ = _solve_relaxed(compiled, members, shadow_prices, None)
            basis = highs.getBasis()
            recycle(highs)
            columns, rows = _interned(basis.col_status), _interned(basis.row_status)
            for i, member in enumerate(members.tolist()):
                self._columns[member] = columns[i * width : (i + 1) * width]
                self._rows[member] = rows[i * height : (i + 1) * height]

    def basis(self, members: Indices, groups: int = 0) -> Any:
        """The basis for the members' own rows, followed by the shared rows of so many groups."""
        columns: list[Any] = []
        rows: list[Any] = []
        for member in members.tolist():
            columns += self._columns[member]
            rows += self._rows[member]
        basis = highspy.HighsBasis()
        basis.col_status = columns + self._artificial * groups
        basis.row_status = rows + self._shared * groups
        basis.valid, basis.alien = True, False
        return basis


_STATUSES = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}


def _interned(statuses: list[Any]) -> list[Any]:
    """Replace highspy's status objects by shared ones, which take a twentieth of the memory."""
    return [_STATUSES[code] for code in map(int, statuses)]


def relaxed_costs(
    compiled: CompiledBlock, members: Indices, shadow_prices: Floats, start: WarmStart | None
) -> Floats:
    """Each building's least cost when it may use any capacity, and pays `shadow_prices` for it."""
    costs = []
    for batch in in_batches(members):
        highs, priced = _solve_relaxed(compiled, batch, shadow_prices, start)
        flows = np.fromiter(highs.getSolution().col_value, float, priced.size).reshape(priced.shape)
        recycle(highs)
        costs.append((priced * flows).sum(axis=1) * compiled.kw_unit)
    return np.asarray(np.concatenate(costs) + compiled.costs(private=False).constant[members])


def _solve_relaxed(
    compiled: CompiledBlock, members: Indices, shadow_prices: Floats, start: WarmStart | None
) -> tuple[Highs, Floats]:
    priced = compiled.costs(private=False).linear[members] + compiled.template.use_transposed @ shadow_prices
    highs = compiled.load(members, 0, priced)
    if start:
        highs.setBasis(start.basis(members))
    status = try_solve(highs)
    if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
        _bound_flows(highs, compiled, members)
        status = try_solve(highs)
    if status != Status.kOptimal:
        raise not_optimal(highs, f"the pricing of {compiled.block.label}")
    return highs, priced


def _bound_flows(highs: Highs, compiled: CompiledBlock, members: Indices) -> None:
    """Bound the flows, since a building on a better tariff may be unbounded at the coalition's prices.

    No battery considered exceeds these bounds, so the cut stays valid.
    """
    shape, template = compiled.block.shape, compiled.template
    power = LARGEST_POWER * max(compiled.peaks_kw.sum() / compiled.kw_unit, 1.0)
    energy = 2 * power * shape.steps * shape.step_hours / shape.discharge_efficiency
    if shape.boundary != "opening" and shape.retention < 1:
        energy /= 1 - shape.retention ** min(shape.stretches)
    most = np.full(len(template.lower), np.inf)
    for name, bound in {"charge": power, "discharge": power, "stored": energy}.items():
        most[template.variables[name]] = bound
    for name in template.variables.keys() & {"taken", "given", "peak_part"}:
        most[template.variables[name]] = 2 * power
    lower = np.tile(np.maximum(template.lower, -most), len(members))
    upper = np.minimum(compiled.upper[members], most).ravel()
    highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
