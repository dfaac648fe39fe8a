"""Each building by itself, when it may rent any capacity at given prices."""

from typing import Any

import highspy
import numpy as np

from ces_sim.game.highs import Highs, Status, give_back, not_optimal, try_solve
from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.compiled import Compiled
from ces_sim.timeseries.series import Floats

_BASIC, _AT_UPPER = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper
# No battery is sought with more power than this many times the buildings' summed peaks.
LARGEST_POWER = 1000.0


def in_batches(members: Indices, most: int = 24) -> list[Indices]:
    """Independent buildings are solved a few to an LP: alone the overhead rules, and all at once the size."""
    if len(members) <= most:
        return [members] if len(members) else []
    return np.array_split(members, -(-len(members) // most))


class WarmStart:
    """Each building's own optimal basis at one set of prices.

    Side by side, with the columns for renting basic, they form a dual feasible basis for *any* coalition
    at *any* size. The dual simplex method then only has to drive the renting out.
    """

    def __init__(self, compiled: Compiled, prices: Floats, buildings: Indices) -> None:
        self.prices = prices
        self._columns: dict[int, list[Any]] = {}
        self._rows: dict[int, list[Any]] = {}
        self._shared = [_AT_UPPER if price else _BASIC for price in prices.tolist()]
        self._renting = [_BASIC] * np.count_nonzero(prices)
        height, width = compiled.template.own.shape
        for members in in_batches(compiled.ranked(buildings)):
            highs, _ = _rent(compiled, members, prices, None)
            basis = highs.getBasis()
            give_back(highs)
            columns, rows = _interned(basis.col_status), _interned(basis.row_status)
            for i, member in enumerate(members.tolist()):
                self._columns[member] = columns[i * width : (i + 1) * width]
                self._rows[member] = rows[i * height : (i + 1) * height]

    def basis(self, members: Indices, groups: int = 0) -> Any:
        """For the members' own rows, followed by the shared rows of so many groups."""
        columns: list[Any] = []
        rows: list[Any] = []
        for member in members.tolist():
            columns += self._columns[member]
            rows += self._rows[member]
        basis = highspy.HighsBasis()
        basis.col_status = columns + self._renting * groups
        basis.row_status = rows + self._shared * groups
        basis.valid, basis.alien = True, False
        return basis


_STATUSES = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}


def _interned(statuses: list[Any]) -> list[Any]:
    """highspy makes a new object for every entry, which takes twenty times the memory."""
    return [_STATUSES[code] for code in map(int, statuses)]


def renting_costs(compiled: Compiled, members: Indices, prices: Floats, start: WarmStart | None) -> Floats:
    """Each building's least cost at `prices`."""
    costs = []
    for batch in in_batches(members):
        highs, priced = _rent(compiled, batch, prices, start)
        flows = np.fromiter(highs.getSolution().col_value, float, priced.size).reshape(priced.shape)
        give_back(highs)
        costs.append((priced * flows).sum(axis=1) * compiled.kw_unit)
    return np.asarray(np.concatenate(costs) + compiled.costs(private=False).constant[members])


def _rent(
    compiled: Compiled, members: Indices, prices: Floats, start: WarmStart | None
) -> tuple[Highs, Floats]:
    priced = compiled.costs(private=False).linear[members] + compiled.template.use_transposed @ prices
    highs = compiled.load(members, 0, priced)
    if start:
        highs.setBasis(start.basis(members))
    status = try_solve(highs)
    if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
        _confine(highs, compiled, members)
        status = try_solve(highs)
    if status != Status.kOptimal:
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
        most[template.variables[name]] = bound
    for name in template.variables.keys() & {"taken", "given", "peak_part"}:
        most[template.variables[name]] = 2 * power
    lower = np.tile(np.maximum(template.lower, -most), len(members))
    upper = np.minimum(compiled.upper[members], most).ravel()
    highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
