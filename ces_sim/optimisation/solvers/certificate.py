"""Check a primal and dual solution of a block's LP, whichever solver found it.

By weak duality the duals give a lower bound on the bills, and the dispatch gives an upper bound. Both are
computed here from the template's own matrices, so they do not rely on the solver.
"""

from dataclasses import dataclass, replace

import numpy as np

from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.compiled import CompiledBlock
from ces_sim.timeseries.series import Floats

# A solve is accepted when its two bounds differ by at most this fraction of the block's money scale.
CERTIFIED_GAP = 2e-10
# The feasibility tolerances, as for HiGHS: of a row, in typical powers, and of a reduced cost, in prices.
PRIMAL_TOLERANCE, DUAL_TOLERANCE = 1e-8, 1e-9


@dataclass(frozen=True)
class Certificate:
    """A solution, with its bounds and infeasibilities. Arrays are by member, in kW and money."""

    columns: Floats
    activities: Floats
    """The left-hand side of each own row."""
    duals: Floats
    reduced_costs: Floats
    shadow_prices: Floats
    """By shared row."""
    intercepts: Floats
    """A lower bound on each member's least cost, when it pays `shadow_prices` for the shared rows."""
    bills: float
    """The dispatch's bills, plus each own row's violation times its dual."""
    use: Floats
    """The left-hand side of each shared row."""
    primal_error: float
    dual_error: float

    def of(self, members: Indices) -> "Certificate":
        """The certificate of these members, in this order."""
        by_member = ("columns", "activities", "duals", "reduced_costs", "intercepts")
        return replace(self, **{name: getattr(self, name)[members] for name in by_member})


def certify(
    compiled: CompiledBlock,
    members: Indices,
    columns: Floats,
    duals: Floats,
    shadow_prices: Floats,
    *,
    private: bool,
) -> Certificate:
    template, costs = compiled.template, compiled.costs(private=private)
    upper, row_lower, row_upper = compiled.bounds_kw(members)
    linear, constant = costs.linear[members], costs.constant[members]
    shadow_prices = np.maximum(shadow_prices, 0)
    duals = np.where(np.isfinite(np.where(duals > 0, row_lower, row_upper)), duals, 0.0)
    reduced = linear + template.use_transposed @ shadow_prices - (template.own_transposed @ duals.T).T
    columns = np.clip(columns, template.lower, upper)
    unbounded = np.isinf(np.where(reduced > 0, template.lower, upper))
    by_row, by_column = dual_objective_terms(compiled, members, columns, duals, reduced)
    activities = (template.own @ columns.T).T
    violation = np.maximum(np.maximum(row_lower - activities, activities - row_upper), 0)
    return Certificate(
        columns=columns,
        activities=activities,
        duals=duals,
        reduced_costs=reduced,
        shadow_prices=shadow_prices,
        intercepts=by_row.sum(axis=1) + by_column.sum(axis=1) + constant,
        bills=float((linear * columns).sum() + (np.abs(duals) * violation).sum() + constant.sum()),
        use=template.use @ columns.sum(axis=0),
        primal_error=float(violation.max(initial=0.0)),
        dual_error=float(np.abs(reduced[unbounded]).max(initial=0.0)),
    )


def dual_objective_terms(
    compiled: CompiledBlock, members: Indices, columns: Floats, duals: Floats, reduced: Floats
) -> tuple[Floats, Floats]:
    """By member: what each own row and each column adds to the dual objective."""
    upper, row_lower, row_upper = compiled.bounds_kw(members)
    sides = np.where(duals > 0, row_lower, row_upper)
    # Each column goes to the bound that its reduced cost favours. Where there is none, that cost is an error.
    ends = np.where(reduced > 0, compiled.template.lower, upper)
    ends = np.where(np.isinf(ends), -np.sign(reduced) * np.abs(columns), ends)
    return duals * np.where(np.isfinite(sides), sides, 0.0), reduced * ends
