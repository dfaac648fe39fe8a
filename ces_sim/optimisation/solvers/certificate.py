"""What a dispatch and a set of duals prove about a block, whichever solver found them.

Any duals give a floor, by weak duality, and a dispatch gives a ceiling. Both are worked out here from the
template's own matrices, so they rest on nothing that the solver did.
"""

from dataclasses import dataclass, replace

import numpy as np

from ces_sim.optimisation.formulation.template import Indices
from ces_sim.optimisation.solvers.compiled import Compiled
from ces_sim.timeseries.series import Floats

# A solve counts when its floor and ceiling meet within this part of the turnover.
CERTIFIED_GAP = 2e-10
# As for HiGHS: how far a row may be missed, in typical powers, and a reduced cost, in typical prices.
ROW_ERROR, PRICE_ERROR = 1e-8, 1e-9


@dataclass(frozen=True)
class Certificate:
    """Arrays are by member, in kW and money."""

    columns: Floats
    activities: Floats
    """Of the own rows."""
    duals: Floats
    reduced_costs: Floats
    prices: Floats
    """The shadow price of each shared row."""
    renting: Floats
    """A floor under each member's least cost when it rents capacity at `prices`."""
    bills: float
    """Of the dispatch, with what it misses of any own row charged at that row's dual."""
    use: Floats
    """Of each shared row."""
    row_error: float
    price_error: float

    def of(self, members: Indices) -> "Certificate":
        """With the members in another order."""
        by_member = ("columns", "activities", "duals", "reduced_costs", "renting")
        return replace(self, **{name: getattr(self, name)[members] for name in by_member})


def certify(
    compiled: Compiled, members: Indices, columns: Floats, duals: Floats, prices: Floats, *, private: bool
) -> Certificate:
    template, costs = compiled.template, compiled.costs(private=private)
    upper, row_lower, row_upper = compiled.bounds_kw(members)
    linear, constant = costs.linear[members], costs.constant[members]
    prices = np.maximum(prices, 0)
    duals = np.where(np.isfinite(np.where(duals > 0, row_lower, row_upper)), duals, 0.0)
    reduced = linear + template.use_transposed @ prices - (template.own_transposed @ duals.T).T
    columns = np.clip(columns, template.lower, upper)
    endless = np.isinf(np.where(reduced > 0, template.lower, upper))
    by_row, by_column = floor_terms(compiled, members, columns, duals, reduced)
    activities = (template.own @ columns.T).T
    missed = np.maximum(np.maximum(row_lower - activities, activities - row_upper), 0)
    return Certificate(
        columns=columns,
        activities=activities,
        duals=duals,
        reduced_costs=reduced,
        prices=prices,
        renting=by_row.sum(axis=1) + by_column.sum(axis=1) + constant,
        bills=float((linear * columns).sum() + (np.abs(duals) * missed).sum() + constant.sum()),
        use=template.use @ columns.sum(axis=0),
        row_error=float(missed.max(initial=0.0)),
        price_error=float(np.abs(reduced[endless]).max(initial=0.0)),
    )


def floor_terms(
    compiled: Compiled, members: Indices, columns: Floats, duals: Floats, reduced: Floats
) -> tuple[Floats, Floats]:
    """What each own row and each column adds to each member's floor."""
    upper, row_lower, row_upper = compiled.bounds_kw(members)
    sides = np.where(duals > 0, row_lower, row_upper)
    # Each column goes to the bound that its reduced cost favours. Where there is none, that cost is an error.
    ends = np.where(reduced > 0, compiled.template.lower, upper)
    ends = np.where(np.isinf(ends), -np.sign(reduced) * np.abs(columns), ends)
    return duals * np.where(np.isfinite(sides), sides, 0.0), reduced * ends
