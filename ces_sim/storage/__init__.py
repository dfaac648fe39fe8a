"""Private: the optimisation. Formulation, solver kernel, cuts, sizing, and a battery's games."""
