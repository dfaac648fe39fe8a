"""Private: the optimisation. Formulation, solver kernel, cuts, sizing, and a battery's games."""

from ces_sim.optimisation.startup import import_pyomo_lightly

import_pyomo_lightly()
