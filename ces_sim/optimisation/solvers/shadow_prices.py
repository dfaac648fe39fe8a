"""The marginal value of stored energy, from the duals of the accounts' rows."""

from functools import lru_cache

import numpy as np

from ces_sim.optimisation.formulation.template import Indices, Template
from ces_sim.timeseries.series import Floats


@lru_cache(maxsize=48)
def account_rows(template: Template) -> tuple[Indices, Floats]:
    """By step: the own row that balances the account, and the sign of an inflow on its right-hand side."""
    stored, charge = (template.own[:, template.variables[name]] for name in ("stored", "charge"))
    in_both = abs(stored.multiply(charge))
    rows = np.asarray(in_both.argmax(axis=0)).ravel()
    return rows, -np.sign(np.asarray(charge[rows, np.arange(len(rows))]).ravel())


def opening_values(template: Template, duals: Floats) -> Floats:
    """By member, from the duals of its own rows: what a kWh brought into the first step would save."""
    rows, signs = account_rows(template)
    return np.asarray(-signs[0] * duals[:, rows[0]])
