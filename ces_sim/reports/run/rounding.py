"""Round amounts to cents so that the rows and columns of a table add up as they are shown."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ces_sim.results.model import BuildingTotals
from ces_sim.settlement.ledger import split_cents, to_cents
from ces_sim.timeseries.series import Floats

FEES = ["exit_fees", "switching_costs", "account_payments"]
"""The costs of changing community. They are paid in whole cents."""


def rounded(amounts: Iterable[float], total: float | None = None, bias: Floats | float = 0.0) -> Floats:
    """Each amount rounded up or down to a cent, so that together they make their rounded sum, or `total`.

    The largest remainders are rounded up, after `bias` is added to them.
    """
    exact = np.fromiter(amounts, float)
    cents = split_cents(exact, to_cents(exact.sum() if total is None else total), behind=100 * bias)
    return np.array([cent / 100 for cent in cents])


def member_amounts(buildings: Mapping[str, BuildingTotals]) -> pd.DataFrame:
    """Each member's totals in whole cents, with its `gain` over being alone.

    The savings are rounded first. The costs follow from them, so a saving of 0 is never shown as a cent.
    The cost with an own battery is NaN where that comparison is missing.
    """
    totals = buildings.values()
    figures = (*FEES, "saving", "debt_on_scrap", "own_battery_debt_on_scrap")
    shown = {figure: rounded(getattr(each, figure) for each in totals) for figure in figures}
    # Two amounts that are rounded the same way keep their difference within a cent.
    error = shown["saving"] - [each.saving for each in totals]
    shown["no_storage_cost"] = rounded((each.no_storage_cost for each in totals), bias=error)
    own = [each.own_battery_saving for each in totals if each.own_battery_saving is not None]
    own_saving = rounded(own, bias=error) if own else np.nan
    shown["share"] = shown["no_storage_cost"] - sum(shown[key] for key in (*FEES, "debt_on_scrap", "saving"))
    shown["own_battery_cost"] = shown["no_storage_cost"] - shown["own_battery_debt_on_scrap"] - own_saving
    shown["gain"] = shown["saving"] - np.fmax(own_saving, 0)
    return pd.DataFrame(shown, index=list(buildings))
