"""Private: the optimisation. Formulation, solver kernel, cuts, sizing, and a battery's games."""

from ces_sim.storage.startup import import_pyomo_lightly

import_pyomo_lightly()
